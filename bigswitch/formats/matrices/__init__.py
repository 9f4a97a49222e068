"""Readers for the matrices of linear modes, from JSON, NumPy and MATLAB files and from Python objects.

`system_arrays` is the entry point. It opens a source as named variables (`matrix_sources`, `mat_file`), finds the
structure that holds the modes (`nested_variables`), decides which variable is A, B, C and so on (`variable_roles`),
and converts each to an array of doubles (`real_arrays`).
"""
