"""A preset and a stopping rule from outside the library: one class and one registration each."""

from dataclasses import dataclass

import numpy as np
import pytest

from policy.problems.thresholding import Thresholding
from policy.registry import PRESETS, STOPPING


class AllAbove(Thresholding):
    """Thresholding whose answer only says whether every control is above the level."""

    kind = "all_above"

    def __init__(self, models, controls, level: float):
        super().__init__(models, controls, level=level, tolerance=0.0, space="mean")
        self.options = {"level": level}

    def answer(self, code):
        return "yes" if np.all(code) else "no"

    def is_answer(self, answer):
        return answer in ("yes", "no")

    def judge(self, truth, answers):
        return answers & {self.answer(truth.means > self.options["level"])}


@dataclass(frozen=True)
class ConstantThreshold:
    height: float = 5.0

    def threshold(self, samples, controls, log_alpha):
        return np.full(len(samples), self.height)


@pytest.fixture
def toys():
    PRESETS.register("all_above", AllAbove)
    STOPPING.register("constant", ConstantThreshold)
    yield
    del PRESETS._makers["all_above"], STOPPING._makers["constant"]
