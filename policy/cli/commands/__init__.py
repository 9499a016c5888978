"""One module per command, each with `SUMMARY`, `EXAMPLE`, `configure(parser)` and `run(arguments)`.

A module imports NumPy, sympy and the library only inside its functions.
"""
