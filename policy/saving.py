"""The file format of a saved test. Every version ever released must keep loading."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from expfam import Family
from policy.arguments import Floats, real_array, whole_number
from policy.engine import Engine, State
from policy.errors import SavedFileError
from policy.pieces.convex import Convex, as_text
from policy.pieces.shapes import Box, Polyhedron
from policy.problems import presets
from policy.problems.geometry import Answer
from policy.problems.problem import Problem, geometry_of
from policy.stopping.likelihood_ratio import STOPPING_RULES
from policy.stopping.mixture import Mixture
from policy.tracking.weights import TRACKING_RULES

FORMAT = "expfam.TrackAndStop"
VERSION = 1
_LARGEST_FILE = 2**28
_PIECES: dict[str, Any] = {"box": Box, "polyhedron": Polyhedron, "convex": Convex}
_PRESETS: dict[str, Any] = {
    name: getattr(presets, name) for name in ("best_arm", "top_k", "thresholding", "anomaly")
}
_STOPPING = {name: type(rule) for name, rule in STOPPING_RULES.items()}


class Setup(NamedTuple):
    """The arguments that a test was made with."""

    problem: Problem
    stopping: Any
    tracking: Any
    max_samples: int | None
    log_alpha: float


class Progress(NamedTuple):
    """How far a test has come."""

    state: State
    pending: Floats
    status: Any
    decision: Answer


def write(path: str | os.PathLike[str], setup: Setup, progress: Progress) -> None:
    """Replace the file at ``path`` in one step."""
    state, decision = progress.state, progress.decision
    if isinstance(decision, frozenset):
        decision = tuple(control for control in setup.problem.controls if control in decision)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "problem": _describe_problem(setup.problem),
        "log_alpha": setup.log_alpha,
        "stopping": _describe_rule(setup.stopping, _STOPPING),
        "tracking": _describe_rule(setup.tracking, TRACKING_RULES),
        "max_samples": setup.max_samples,
        "status": progress.status,
        "decision": decision,
        "counts": state.counts[:, 0].astype(np.int64),
        "totals": state.totals[:, 0],
        "pending": progress.pending[:, 0].astype(np.int64),
        "weights": state.weights[:, 0],
        "credit": state.credit[:, 0],
        "credited": state.credited,
        "refresh_at": state.refresh_at,
    }
    text = json.dumps(document, indent=2, allow_nan=False, default=lambda array: array.tolist())
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: the folder {target.parent} does not exist")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _describe_rule(rule: Any, known: dict[str, Any]) -> dict[str, Any]:
    for name, kind in known.items():
        if type(rule) is kind:
            return {"name": name, **_with_text_infinities(asdict(rule))}
    raise SavedFileError(
        f"the rule {type(rule).__name__} is your own code, which a file cannot hold"
    )


def _describe_problem(problem: Problem) -> dict[str, Any]:
    description = geometry_of(problem).description()
    if description["kind"] == "regions":
        for name in description["hypotheses"]:
            if not isinstance(name, str | int | np.integer):
                raise SavedFileError(f"to be saved, the name {name!r} must be text or an integer")
        description["hypotheses"] = [
            {"name": name, "pieces": [_describe_piece(piece) for piece in pieces]}
            for name, pieces in description["hypotheses"].items()
        ]
    families = [family.to_dict() for family in problem.families]
    shared = all(family == families[0] for family in families)
    return {
        **description,
        "controls": problem.controls,
        "families": families[0] if shared else families,
    }


def _describe_piece(piece: Any) -> dict[str, Any]:
    if isinstance(piece, Box):
        sides = {"lower": piece.lower.tolist(), "upper": piece.upper.tolist()}
        return {"kind": "box", **_with_text_infinities(sides), "space": piece.space}
    if isinstance(piece, Polyhedron):
        parts = {name: getattr(piece, name) for name in ("A_ub", "b_ub", "A_eq", "b_eq")}
        return {"kind": "polyhedron", **{name: part for name, part in parts.items() if len(part)}}
    if isinstance(piece, Convex):
        return {"kind": "convex", **as_text(piece)}
    raise SavedFileError(
        f"the piece {type(piece).__name__} is your own code, which a file cannot hold. "
        "Keep the test's counts and totals, and resume with tell_totals."
    )


def _with_text_infinities(value: Any) -> Any:
    """JSON has no infinity, so bounds spell it out."""
    if isinstance(value, dict):
        return {key: _with_text_infinities(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text_infinities(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _with_float_infinities(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_float_infinities(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """Yield a file's contents, and report whatever is then found wrong with them as damage."""
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > _LARGEST_FILE:
            raise SavedFileError(f"{path} is not a saved test: it is larger than 256 MiB")
        content = file.read(_LARGEST_FILE)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise SavedFileError(
            f"{path} is truncated, damaged or not a saved test: it is not valid JSON ({error})"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise SavedFileError(f"{path} is not a saved test: it does not have the format {FORMAT!r}")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise SavedFileError(f"{path} is damaged: its version is {version!r:.40}")
    if version > VERSION:
        raise SavedFileError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            "reads. Upgrade expfam to open it."
        )
    try:
        yield document
    except KeyError as error:
        raise SavedFileError(f"{path} is damaged: {error} is missing or unknown") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise SavedFileError(f"{path} is damaged: {error}") from None


def read_setup(document: dict[str, Any]) -> Setup:
    """Rebuild the arguments of a test."""
    stopping, tracking = dict(document["stopping"]), dict(document["tracking"])
    kind = _STOPPING[stopping.pop("name")]
    if kind is Mixture:
        stopping["mean_range"] = _with_float_infinities(stopping["mean_range"])
    return Setup(
        _read_problem(dict(document["problem"])),
        kind(**stopping),
        TRACKING_RULES[tracking.pop("name")](**tracking),
        document["max_samples"],
        document["log_alpha"],
    )


def _read_problem(description: dict[str, Any]) -> Problem:
    kind, controls, specs = (description.pop(key) for key in ("kind", "controls", "families"))
    controls = list(controls)
    families = (
        [*map(Family.from_dict, specs)] if isinstance(specs, list) else Family.from_dict(specs)
    )
    if kind != "regions":
        return _PRESETS[kind](families, controls, **description)
    listed = description["hypotheses"]
    hypotheses = {item["name"]: [_read_piece(dict(p)) for p in item["pieces"]] for item in listed}
    if len(hypotheses) != len(listed):
        raise ValueError("two hypotheses have the same name")
    return Problem(families, hypotheses, controls)


def _read_piece(description: dict[str, Any]) -> Any:
    kind = _PIECES[description.pop("kind")]
    if kind is Box:
        description = {key: _with_float_infinities(item) for key, item in description.items()}
    return kind(**description)


def read_progress(document: dict[str, Any], engine: Engine) -> Progress:
    """Rebuild the state of a test, checking that observations could have led to it."""
    geometry = engine.geometry

    def column(key: str) -> Floats:
        values = real_array(document[key], key)
        if values.shape != (geometry.space.size,) or not np.isfinite(values).all():
            raise ValueError(f"{key} must have one finite number for each control")
        if key != "totals" and (values < 0).any():
            raise ValueError(f"{key} must not be negative")
        if key in ("counts", "pending") and (values % 1).any():
            raise ValueError(f"{key} must be whole numbers")
        return values[:, None]

    counts, totals, weights = column("counts"), column("totals"), column("weights")
    # A running sum drifts by rounding, so only its range can be checked.
    means, slack = totals / np.maximum(counts, 1), 1e-6 * abs(totals) / np.maximum(counts, 1)
    inside = (means >= geometry.space.mean_low - slack) & (
        means <= geometry.space.mean_high + slack
    )
    if not np.where(counts > 0, inside, totals == 0).all():
        raise ValueError("the totals are impossible for these counts")
    if abs(weights.sum() - 1) > 1e-4:
        raise ValueError("the weights do not sum to 1")
    state = engine.start(1)._replace(
        counts=counts,
        totals=totals,
        weights=weights,
        credit=column("credit"),
        credited=whole_number(document["credited"], "credited", least=0),
        refresh_at=whole_number(document["refresh_at"], "refresh_at"),
    )
    status, decision = document["status"], document["decision"]
    decision = frozenset(decision) if isinstance(decision, list) else decision
    if status not in ("running", "decided", "no_fit", "exhausted"):
        raise ValueError(f"the status {status!r:.40} is unknown")
    if not (geometry.is_answer(decision) if status == "decided" else decision is None):
        raise ValueError(f"the decision {decision!r:.80} does not go with the status {status!r}")
    return Progress(state, column("pending"), status, decision)
