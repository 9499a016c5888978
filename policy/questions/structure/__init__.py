"""What is known beforehand: ``given``, ``unknowns`` and ``features``.

`knowledge` checks those arguments, `coordinates` solves their equalities, `rows` reads formulas as
polyhedra, and `models` holds the result as controls whose estimate obeys it.
"""
