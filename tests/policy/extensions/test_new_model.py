"""The bets of the model in ``laplace.py``. ``test_every_model.py`` has its public calls."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from expfam import gaussian
from policy import Problem, best_arm, simulate
from policy.models.base import model_of
from policy.models.tally import Tally
from tests.policy.extensions.laplace import Laplace


@pytest.mark.parametrize("stake", [-0.4, 0.01, 0.3])
def test_each_bet_has_a_mean_payoff_of_one(stake):
    model = model_of(Laplace(2.0))

    def paid(y):
        tally = Tally(model.law, 1, 0)
        tally.add(1.0, y, 0.0, 0.0)
        model.summarise(tally)
        return math.exp(model.log_payoff(tally, 7.0, stake) + stats.laplace.logpdf(y, 7, 2))

    assert integrate.quad(paid, -400, 400, points=[7])[0] == pytest.approx(1)


def contrast(model):
    return Problem(model, {"yes": "a + b > 2*c", "no": "otherwise"}, list("abc"))


@pytest.mark.parametrize("question", [lambda model: best_arm(model, 3), contrast])
def test_it_takes_about_the_samples_of_a_gaussian_with_its_variance(question):
    options = {"mean": [0.8, 0, 0], "alpha": 0.05, "runs": 60, "seed": 0, "stopping": "betting"}
    own, usual = (simulate(question(m), **options) for m in (Laplace(1.0), gaussian(np.sqrt(2))))
    assert own.error_interval(0.99)[0] < 0.05
    error = math.hypot(own.standard_error, usual.standard_error)
    assert abs(own.mean_stopping_time - 1.1 * usual.mean_stopping_time) < 3 * error


def test_it_seldom_errs_near_a_tie():
    options = {"alpha": 0.3, "runs": 100, "seed": 0, "max_samples": 200}
    result = simulate(best_arm(Laplace(1.0), 2), mean=[0.001, 0], **options)
    assert result.error_interval(0.99)[1] < 0.3
