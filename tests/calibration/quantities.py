"""Near ties in one quantity, between controls whose other parameters are very different."""

from expfam import beta, gamma, normal
from policy import Quantity, best_arm, thresholding
from tests.calibration.cases import Case


class QuantityCase(Case):
    """Its ``means`` hold both parameters of each control."""

    @property
    def truth(self):
        return {"parameter": self.means}


def best(family, formula):
    return lambda: best_arm(Quantity(family(), formula), 2)


QUANTITY_CASES = [
    QuantityCase(question, build, truth, [-1, 1][: len(truth)], 500, runs=300)
    for question, build, truth in [
        ("gamma means, shapes 0.3 and 30", best(gamma, "shape*scale"), [[0.3, 10.01], [30, 0.1]]),
        ("gamma means, shapes 30 and 0.3", best(gamma, "shape*scale"), [[30, 0.1001], [0.3, 10]]),
        ("normal sds, means 1,000 and 0", best(normal, "sigma"), [[1000, 1.001], [0, 1]]),
        ("beta means, a + b of 2 and 100", best(beta, "a/(a + b)"), [[0.401, 1.6], [20, 80]]),
        (
            "gamma shape, near a level",
            lambda: thresholding(Quantity(gamma(), "shape"), 1, 1),
            [[1.001, 500]],
        ),
    ]
]
