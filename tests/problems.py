"""The reference problems, shared by tests and benchmarks."""

import itertools
import json
from pathlib import Path

import numpy as np
import sympy as sp

import expfam
from policy import Box, Convex, Polyhedron, Problem, anomaly, best_arm, thresholding, top_k

RATES = {
    row["name"]: row
    for row in json.loads((Path(__file__).parent / "reference" / "rates.json").read_text())
}
FOUR_COINS = RATES["four coins"]["mean"]
FIVE_COINS = RATES["five coins"]["mean"]
EXAMPLE = "paper example as printed"


def ball(centre, radius):
    axes = sp.symbols(f"t:{len(centre)}")
    squares = sum((t - float(c)) ** 2 for t, c in zip(axes, centre, strict=True))
    return Convex([squares <= float(radius) ** 2], variables=axes)


def piece(spec):
    if "radius" in spec:
        return ball(**spec)
    return Box(**spec) if "lower" in spec else Polyhedron(**spec)


def reference(name):
    """Return a reference problem and its true means."""
    row = RATES[name]
    families = [getattr(expfam, family)() for family in row["families"]]
    size = len(families)
    build = {
        "best_arm": lambda: best_arm(families, size),
        "top_k": lambda: top_k(families, size, row["k"]),
        "thresholding": lambda: thresholding(families, size, row["level"]),
        "anomaly": lambda: anomaly(families[0], size),
        "regions": lambda: Problem(
            families, {key: [piece(p) for p in union] for key, union in row["hypotheses"].items()}
        ),
    }
    return build[row["problem"]](), row["mean"]


def best_as_formulas(model, size):
    others = [", ".join(f"`{v}`" for v in range(size) if v != u) for u in range(size)]
    return Problem(model, {u: f"`{u}` > max({others[u]})" for u in range(size)}, size)


def best_as_polyhedra(model, size):
    rows = [np.delete(np.eye(size) - np.eye(size)[u], u, axis=0) for u in range(size)]
    return Problem(model, {u: Polyhedron(rows[u], np.zeros(size - 1)) for u in range(size)})


def levels_as_formulas(model, size, level):
    def formula(sides):
        return " and ".join(f"`{u}` {side} {level}" for u, side in enumerate(sides))

    every = itertools.product("<>", repeat=size)
    return Problem(model, {"".join(sides): formula(sides) for sides in every}, size)
