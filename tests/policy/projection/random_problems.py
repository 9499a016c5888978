"""Random problems whose pieces the general solver can state too."""

import numpy as np
import pytest

import expfam
from policy import Problem
from tests import oracles
from tests.problems import piece

KINDS = ("polyhedron", "flat", "ball", "box", "point")


def random_spec(rng, kind, centre):
    """A piece that holds ``centre`` and stays within 0.5 of it along the first axis."""
    size = len(centre)
    if kind == "ball":
        return {"centre": centre, "radius": rng.uniform(0.1, 0.5)}
    if kind == "point":
        return {"A_eq": np.eye(size), "b_eq": centre}
    if kind == "box":
        reach = rng.uniform(0.1, 0.5, (2, size))
        reach[:, 1:][rng.random((2, size - 1)) < 0.4] = np.inf
        return {"lower": centre - reach[0], "upper": centre + reach[1]}
    rows = np.vstack(
        [np.eye(size)[:1], -np.eye(size)[:1], rng.normal(size=(rng.integers(4), size))]
    )
    spec = {"A_ub": rows, "b_ub": rows @ centre + rng.uniform(0.1, 0.5, len(rows))}
    if kind == "flat":
        plane = rng.normal(size=(1, size))
        spec |= {"A_eq": plane, "b_eq": plane @ centre}
    return spec


def random_problem(seed):
    rng = np.random.default_rng(seed)
    names = rng.choice(sorted(oracles.MEAN), rng.integers(2, 5)).tolist()
    centres = rng.uniform(-1.5, 1.5, (4, len(names)))
    centres[:, 0] = rng.permutation([-1.65, -0.55, 0.55, 1.65])
    centres -= 2.2 * (np.array(names) == "exponential")
    specs = [random_spec(rng, rng.choice(KINDS), centre) for centre in centres]
    unions = {"true": specs[:1], "one": specs[1:2], "two": specs[2:]}
    families = [getattr(expfam, name)() for name in names]
    problem = Problem(families, {key: [*map(piece, union)] for key, union in unions.items()})
    means = np.array([oracles.MEAN[n](t) for n, t in zip(names, centres[0], strict=True)])
    return problem, names, unions, means, rng


def seeds(quick, total):
    """Parameters for a seeded test, of which all but the first few are slow."""
    return [pytest.param(s, marks=[pytest.mark.slow] * (s >= quick)) for s in range(total)]
