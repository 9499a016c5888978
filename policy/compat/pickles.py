"""The classes that earlier releases pickled.

A problem is built again from the arguments in its pickle, and its other contents are discarded.
"""

from importlib import import_module
from typing import Any

from policy.models.space import Space
from policy.pieces.convex import Convex
from policy.pieces.shapes import Box, Polyhedron
from policy.questions.lower_bound import LowerBound
from policy.questions.problem import Problem
from policy.registry import preset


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
        families = old["models"].each if "models" in old else old["space"].families
        controls, options = old["controls"], old.get("options")
        if options is not None and "hypotheses" not in options:
            problem = preset(
                _KINDS[type(state["_geometry"]).__name__], families, controls, **options
            )
        elif "hypotheses" in (old := options or old):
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


_KINDS = {"BestArm": "best_arm", "Ranking": "top_k", "Thresholding": "thresholding"}
_KINDS |= {"VersusBaseline": "versus_baseline", "Anomaly": "anomaly"}
_KEPT: dict[str, type] = {kept.__name__: kept for kept in (Box, Polyhedron, Convex, LowerBound)}
_KEPT |= {"Problem": _PickledProblem, "Space": _PickledSpace}


def released(name: str) -> type:
    """Return what stands in for a class of an earlier release."""
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(name)
    return _KEPT.get(name) or type(name, (_PickledState,), {})


# These modules still exist, but have lost classes that the pickle of a problem names.
for _name in ("models.base", "models.exponential_family", "projection.pairwise"):
    vars(import_module(f"policy.{_name}"))["__getattr__"] = released
