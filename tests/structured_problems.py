"""Problems with known structure, each with a true state, shared by tests and benchmarks."""

import itertools

import numpy as np

from expfam import bernoulli, gaussian
from policy import Problem, best_arm, thresholding

DOSES = [f"d{number}" for number in range(1, 7)]
RISING = " <= ".join(DOSES)
RESPONSES = [0.5, 1.1, 1.2, 1.3, 1.4, 5]
TOXICITIES = [0.05, 0.1, 0.2, 0.4, 0.5, 0.6]
SWITCHES = np.array([(1, *setting) for setting in itertools.product([0, 1], repeat=5)], float)
EFFECTS = np.array([0, 0.3, -0.25, 0.2, 0.4, -0.2])
AXES = np.vstack([np.eye(5), [np.cos(0.1), np.sin(0.1), 0, 0, 0]])
PARABOLA = np.vander(np.linspace(0, 1, 9), 3, increasing=True)


def items(number=30, ability=0.5):
    """Is an ability above 0? The items' difficulties run from -2 to 2."""
    difficulties = {f"item{i}": d for i, d in enumerate(np.linspace(-2, 2, number).tolist())}
    given = [f"natural({name}) == ability - ({d!r})" for name, d in difficulties.items()]
    hypotheses = {"pass": "ability > 0", "fail": "ability < 0"}
    problem = Problem(bernoulli(), hypotheses, difficulties, unknowns=["ability"], given=given)
    return problem, {"natural": [ability - d for d in difficulties.values()]}


def best(family, features, coefficients, known=True):
    problem = best_arm(family, len(features), features=features if known else None)
    return problem, {"natural": features @ coefficients}


def switches(family=None, known=True):
    return best(family or gaussian(), SWITCHES, EFFECTS, known)


def near_copy(known=True):
    return best(gaussian(), AXES, [2, 0, 0, 0, 0], known)


def parabola(known=True):
    return best(gaussian(), PARABOLA, [0, 5, -4], known)


def closest_dose(known=True):
    hypotheses = {
        dose: " and ".join(
            f"abs({dose} - 1) < abs({other} - 1)" for other in DOSES if other != dose
        )
        for dose in DOSES
    }
    return Problem(gaussian(), hypotheses, DOSES, given=RISING if known else None), {
        "mean": RESPONSES
    }


def doses_above(known=True):
    return thresholding(gaussian(), DOSES, 1, given=RISING if known else None), {"mean": RESPONSES}


def toxic_doses(known=True):
    return thresholding(bernoulli(), DOSES, 0.3, given=RISING if known else None), {
        "mean": TOXICITIES
    }
