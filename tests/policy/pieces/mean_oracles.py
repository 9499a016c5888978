"""Divergences to polyhedra of means, stated for a general conic solver."""

import cvxpy as cp

import expfam
from expfam import bernoulli, gaussian, poisson
from policy import Polyhedron

# Each family, a range of means, a draw of a sample mean, and scale * KL(m, z / scale).
LAWS = {
    "gaussian": (
        gaussian(2),
        (-2, 2),
        lambda rng, m, n: rng.normal(m, 2 / n**0.5),
        lambda m, z, scale: cp.quad_over_lin(z - m * scale, scale) / 8,
    ),
    "bernoulli": (
        bernoulli(),
        (0.1, 0.9),
        lambda rng, m, n: rng.binomial(n, m) / n,
        lambda m, z, scale: cp.kl_div(m * scale, z) + cp.kl_div((1 - m) * scale, scale - z),
    ),
    "binomial": (
        expfam.binomial(3),
        (0.3, 2.7),
        lambda rng, m, n: rng.binomial(3 * n, m / 3) / n,
        lambda m, z, scale: cp.kl_div(m * scale, z) + cp.kl_div((3 - m) * scale, 3 * scale - z),
    ),
    "poisson": (
        poisson(),
        (0.1, 3),
        lambda rng, m, n: rng.poisson(n * m) / n,
        lambda m, z, scale: cp.kl_div(m * scale, z),
    ),
}


def of_means(*arguments, **more):
    return Polyhedron(*arguments, **more, space="mean")


def divergences(names, means, piece, scale, constraints):
    z = cp.Variable(len(names))
    constraints.append(piece.A_ub @ z <= scale * piece.b_ub)
    if len(piece.b_eq):
        constraints.append(piece.A_eq @ z == scale * piece.b_eq)
    return cp.hstack([LAWS[name][3](means[u], z[u], scale) for u, name in enumerate(names)])
