"""The list of experiments. Reading it loads neither the kernels nor Matplotlib."""

from __future__ import annotations

#: For each experiment, the systems that it needs. It is `run` in the module of its name.
EXPERIMENTS = {
    "methods": ("double_integrator",),
    "closed-form": ("double_integrator", "quadrotor"),
    "facets": ("double_integrator",),
    "depth": ("double_integrator_deep",),
    "partitioners": ("double_integrator",),
    "quadrotor": ("quadrotor", "quadrotor_noise"),
    "duffing": ("duffing",),
    "space-station": ("iss",),
    "backprojection": ("double_integrator",),
}
