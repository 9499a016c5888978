"""The names under which the first release pickled its classes. Nothing else imports this.

A problem is built again from the arguments in its pickle, and its other contents are discarded.
"""

import sys
from types import ModuleType
from typing import Any

from policy.models.exponential_family import Space
from policy.pieces.convex import Convex
from policy.pieces.shapes import Box, Polyhedron
from policy.problems.lower_bound import LowerBound
from policy.problems.problem import Problem
from policy.registry import preset

__path__: list[str] = []


class _PickledState:
    """Any internal object, as its attributes alone."""

    def __new__(cls, *fields: Any) -> "_PickledState":
        return super().__new__(cls)


class _PickledSpace(_PickledState):
    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__class__, self.__dict__ = Space, vars(Space(state["families"]))  # type: ignore[assignment]


class _PickledProblem(_PickledState):
    def __setstate__(self, state: dict[str, Any]) -> None:
        old = vars(state["_geometry"])
        families, controls = old["space"].families, old["controls"]
        if "hypotheses" in old:
            problem = Problem(families, old["hypotheses"], controls)
        elif "level" in old:
            problem = preset("thresholding", families, controls, level=old["level"])
        elif "k" not in old:
            problem = preset("anomaly", families, controls)
        else:
            kind, option = ("best_arm", "tolerance") if old["single"] else ("top_k", "k")
            problem = preset(
                kind, families, controls, lowest=old["lowest"], **{option: old[option]}
            )
        self.__class__, self.__dict__ = Problem, vars(problem)  # type: ignore[assignment]


_KEPT: dict[str, type] = {kept.__name__: kept for kept in (Box, Polyhedron, Convex, LowerBound)}
_KEPT |= {"Problem": _PickledProblem, "Space": _PickledSpace}


class _ReleasedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return _KEPT.get(name, _PickledState)


for _name in (
    *("anomaly", "barrier", "body", "bound", "convex", "pairs", "pieces", "problem", "questions"),
    *("ranking", "regions", "space", "stacks", "thresholding"),
):
    sys.modules[f"{__name__}.{_name}"] = _ReleasedModule(f"{__name__}.{_name}")
