"""Controllers with operations that the kernels do not take."""
