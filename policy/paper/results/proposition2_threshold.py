"""Proposition 2: the closed form of the threshold, against the root that it should bound."""

import math
from itertools import product

import mpmath
import numpy as np

from policy.arguments import error_level, whole_number
from policy.paper.findings import Check
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.internals import Concentration, Paper
from policy.paper.harness.verdicts import Inequality, worst

_SAMPLES = (1, 10, 100, 10_000, 10**6, 10**9)
_LOG_ALPHAS = (math.log(0.5), math.log(0.1), math.log(0.05), math.log(1e-10), -1000.0)

_PRINTED = Inequality("printed", "the closed form bounds the root", documented=True, relation=">=")
_RESTORED = _PRINTED.variant("restored", "so it does with 2U log(2U) added to C")
_REPAIRED = Inequality("repaired", "the default threshold is the root with 2^U for 2", "variant")


def proposition2(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    samples: int | None = None,
    alpha: float | None = None,
) -> Check:
    """Check the printed threshold, and the repaired one, against roots by Lambert's W.

    Only the problem's number of controls matters. Unless they are given, ``samples`` runs from 1
    to 1e9 and ``alpha`` from 1/2 to :math:`e^{-1000}`. The other arguments are those of
    :func:`verify`.

    Examples
    --------
    >>> check = proposition2(samples=100, alpha=0.1)
    >>> check.verdict, round(check.measured, 3), round(check.bound, 3), check["repaired"].verdict
    ('false', 57.944, 59.106, 'holds')
    """
    case = case_of(problem, mean, natural, any_state=True)
    sizes = _SAMPLES if samples is None else (whole_number(samples, "samples"),)
    levels = _LOG_ALPHAS if alpha is None else (error_level(alpha, None),)
    size, rows = case.size, []
    for n, log_alpha in product(sizes, levels):
        where = f"at U = {size}, n = {n:,} and log alpha = {log_alpha:.4g}"
        printed, default = (
            rule.threshold(np.array([float(n)]), size, log_alpha)[0]
            for rule in (Paper(), Concentration())
        )
        root, needed = (_root(size, n, log_alpha, patterns) for patterns in (2, 2**size))
        restored = printed + 2 * size * math.log(2 * size)
        rows.append(
            (
                _PRINTED.judge(printed, root, 1e-13 * root, where),
                _RESTORED.judge(restored, root, 1e-13 * root, where),
                _REPAIRED.judge(abs(default / needed - 1), 1e-10, 1e-15, f"relative error {where}"),
            )
        )
    findings = tuple(worst(list(column)) for column in zip(*rows, strict=True))
    return Check("Proposition 2", case.name, findings)


def _root(size: int, samples: int, log_alpha: float, patterns: int) -> float:
    """Return the larger root of exp(beta) = scale * beta^(2U), in numbers that cannot underflow."""
    with mpmath.workdps(30):
        scale = 2 * patterns * mpmath.exp(size + 1 - mpmath.mpf(log_alpha)) / size**size
        scale *= samples * (1 + mpmath.log(samples)) ** (size + 2)
        argument = -1 / (2 * size * mpmath.root(scale, 2 * size))
        return float(-2 * size * mpmath.lambertw(argument, -1).real)
