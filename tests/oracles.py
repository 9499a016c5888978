"""Independent answers: four families written out by hand, and a general conic solver."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import stats
from scipy.special import expit, xlogy

MEAN = {
    "gaussian": lambda t: t,
    "bernoulli": expit,
    "poisson": np.exp,
    "exponential": lambda t: -1 / t,
}
CONJUGATE = {
    "gaussian": lambda m: m * m / 2,
    "bernoulli": lambda m: xlogy(m, m) + xlogy(1 - m, 1 - m),
    "poisson": lambda m: xlogy(m, m) - m,
    "exponential": lambda m: -1 - np.log(m),
}
LOG_DENSITY = {
    "gaussian": lambda y, m: stats.norm.logpdf(y, m),
    "bernoulli": lambda y, m: stats.bernoulli.logpmf(y, m),
    "poisson": lambda y, m: stats.poisson.logpmf(y, m),
    "exponential": lambda y, m: stats.expon.logpdf(y, scale=m),
}
DRAW = {
    "gaussian": lambda rng, m, n: rng.normal(m, 1, n),
    "bernoulli": lambda rng, m, n: rng.binomial(1, m, n),
    "poisson": lambda rng, m, n: rng.poisson(m, n),
    "exponential": lambda rng, m, n: rng.exponential(m, n),
}


def _scaled_divergence(name, mean, z, scale, constraints):
    """Return scale * KL(mean, z / scale), which is jointly convex in z and scale."""
    if name == "gaussian":
        return cp.quad_over_lin(z - mean * scale, scale) / 2
    if name == "exponential":
        partition = cp.rel_entr(scale, -z)
    else:
        partition = cp.Variable()
        if name == "poisson":
            constraints.append(cp.ExpCone(z, scale, partition))
        else:
            first, second = cp.Variable(), cp.Variable()
            constraints.append(cp.ExpCone(-partition, scale, first))
            constraints.append(cp.ExpCone(z - partition, scale, second))
            constraints.append(first + second <= scale)
    return partition - mean * z + CONJUGATE[name](mean) * scale


def _divergences(names, means, spec, scale, constraints):
    z = cp.Variable(len(names))
    if "radius" in spec:
        constraints.append(cp.norm(z - scale * np.array(spec["centre"])) <= scale * spec["radius"])
    for side, sign in (("lower", -1), ("upper", 1)):
        for u, bound in enumerate(spec.get(side, ())):
            if np.isfinite(bound):
                constraints.append(sign * (z[u] - scale * bound) <= 0)
    if "A_ub" in spec:
        constraints.append(np.array(spec["A_ub"]) @ z <= scale * np.array(spec["b_ub"]))
    if "A_eq" in spec:
        constraints.append(np.array(spec["A_eq"]) @ z == scale * np.array(spec["b_eq"]))
    return cp.hstack(
        [_scaled_divergence(n, means[u], z[u], scale, constraints) for u, n in enumerate(names)]
    )


def _minimum(objective, constraints):
    # Evaluating the objective itself would divide by zero where a piece has no share in the mix.
    height = cp.Variable()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(height), [objective <= height, *constraints]).solve(
            "CLARABEL"
        )


def projection(names, weights, means, spec):
    """The least weighted divergence from the means to a piece."""
    constraints = []
    divergences = _divergences(names, means, spec, cp.Constant(1.0), constraints)
    return _minimum(np.asarray(weights, dtype=float) @ divergences, constraints)


def best_rate(names, means, rivals):
    """D* from the opponent's side: one point of each rival piece, and a mix of them."""
    mix = cp.Variable(len(rivals), nonneg=True)
    constraints = [cp.sum(mix) == 1]
    loads = sum(_divergences(names, means, s, mix[j], constraints) for j, s in enumerate(rivals))
    return _minimum(cp.max(loads), constraints)


def swap(size, high, low):
    """The piece in which control ``high`` is no higher than control ``low``."""
    row = np.zeros((1, size))
    row[0, high], row[0, low] = 1, -1
    return {"A_ub": row, "b_ub": [0.0]}
