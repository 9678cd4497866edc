"""The files that a scenario refers to, other than networks.

Read `matrix_files` first: `read_matrix` takes NumPy's and MATLAB's formats, and leaves CSV to
`csv_matrix` and `csv_labels`. `map_files` reads a map as Nav2's map server does.
"""
