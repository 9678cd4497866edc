"""Reads ONNX files.

`model.py` cuts a file down to the graph of one output, and `hidden_state.py` finds what a recurrent
policy feeds back. `graph.py` traces that graph with the tables of `operators.py`, `functions.py`,
`windows.py` and `recurrent.py`. `runtime.py` runs it for the self-check.

Read `graph.py` first.
"""
