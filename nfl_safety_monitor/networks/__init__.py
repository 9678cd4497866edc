"""The controller's network, the kernels that bound it, and the readers of model files.

A `Network` is a chain of `Layer`s, and a `RecurrentNetwork` wraps the chain of one step.
`compiled.py` lays a network out as a `CompiledNetwork` for the kernels. Those carry a zonotope
through it (`forward.py`), linear bounds back through it (`backward.py`), or a single point
(`points.py`). They share the lines of `relaxation.py`, which enclose an activation, and the planes
of `joins.py`, which enclose a product or a maximum.

`readers/` turns model files into networks, and `graphs/` holds the models that only the method
`lirpa` can bound.

Read `network.py` first, then `relaxation.py` and `forward.py`.
"""
