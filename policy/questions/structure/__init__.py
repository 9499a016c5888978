"""What is known beforehand: ``given``, ``unknowns`` and ``features``.

`knowledge` checks those arguments, `rows` reads formulas as linear inequalities, and `coordinates`
solves their equalities. `sample` fits the data within the result and poses constraints there.
"""
