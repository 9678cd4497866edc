"""The controller's network, the kernels that bound it, and the readers of model files.

Read `network` first: a `Network` is a chain of layers, and a `RecurrentNetwork` wraps the chain of
one step. `compiled` lays a network out for the kernels, which carry a zonotope `forward`, linear
bounds `backward`, or single `points`. They share the lines of `relaxation` and the planes of
`joins`. `readers` turns files into networks, and `graphs` holds what only `lirpa` can bound.
"""
