"""Reads Keras's files, without Keras.

`files.py` finds a model's architecture and weights, and `graph.py` traces the architecture with the
tables of `layers.py`, `operations.py` and `activations.py`. No runtime is at hand to check the
result, so every option that is not understood is refused.

Read `files.py` first.
"""
