"""The means that the kernels are written with: compilation, records and vector lanes."""
