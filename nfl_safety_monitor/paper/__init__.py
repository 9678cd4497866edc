"""The experiments of the paper, run again and set beside its printed figures."""
