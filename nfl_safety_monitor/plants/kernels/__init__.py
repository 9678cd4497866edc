"""Equations in the kernels: on points, on zonotopes, and integrated over time."""
