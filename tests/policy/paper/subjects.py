"""Problems to check, and ways to break what the checks rely on."""

from dataclasses import replace
from functools import cache

import numpy as np

from expfam import Family, bernoulli, gaussian, poisson
from policy import Box, Problem, best_arm


@cache
def gamma_shape():
    """A family whose conjugate has no closed form: its mean is the digamma function."""
    return Family(
        T="log(y)",
        h="exp(-y)",
        A="loggamma(theta + 1)",
        support="(0, oo)",
        domain="(-1, oo)",
        name="gamma shape",
    )


def uneven():
    """Two Gaussians with D* = 1/2 at weights (1/10, 9/10), where equal weights get 0.305."""
    return {"problem": best_arm([gaussian(1), gaussian(9)], 2), "mean": [10, 0]}


def mixed_boxes():
    hypotheses = {
        "calm": Box([None, 0, 0], [1, 0.5, 3], space="mean"),
        "hot": Box([1.5, 0, 0], [None, 1, 3], space="mean"),
        "busy": [
            Box([None, 0.8, 0], [1, 1, 3], space="mean"),
            Box([None, 0, 5], [None, 1, None], space="mean"),
        ],
    }
    problem = Problem([gaussian(), bernoulli(), poisson()], hypotheses, ["heat", "alarm", "calls"])
    return {"problem": problem, "mean": {"heat": 0, "alarm": 0.2, "calls": 2}}


def distort(monkeypatch, owner, name, change):
    """Pass every result of a method through ``change``."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **options: change(original(*args, **options)))


def scale_rate(monkeypatch, factor):
    distort(monkeypatch, Problem, "lower_bound", lambda b: replace(b, rate=b.rate * factor))


def shift_samples(monkeypatch, shift):
    distort(monkeypatch, Family, "sample_statistic", lambda values: values + shift)


class Stubborn:
    """A control law that never explores."""

    def choose(self, counts, weights, credit, samples):
        return np.zeros(counts.shape[1], dtype=int)


class Constant:
    """A threshold that ignores the sample size and alpha."""

    def __init__(self, level):
        self.level = level

    def threshold(self, samples, controls, log_alpha):
        return np.full(len(samples), self.level)
