"""The file format of a saved test. Every version ever released must keep loading."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from expfam import Family
from policy.arguments import Floats, real_array, whole_number
from policy.engine import State
from policy.errors import SavedFileError
from policy.live.run import LiveRun
from policy.live.watcher import Watcher
from policy.models.base import Sums
from policy.models.rows import MOST_SAMPLES
from policy.pieces.file_format import (
    describe_piece,
    read_piece,
    with_float_infinities,
    with_text_infinities,
)
from policy.problems.geometry import Geometry
from policy.problems.problem import Problem
from policy.registry import MODELS, PRESETS, STOPPING, TRACKING, Registry, preset
from policy.tracking.base import Targets
from policy.tracking.weights import OwnTracking

FORMAT = "expfam.TrackAndStop"
VERSION = 2
_LARGEST_FILE = 2**28


def write(path: str | os.PathLike[str], run: LiveRun, watcher: Watcher) -> None:
    """Replace the file at ``path`` in one step."""
    engine, state, decision = run.engine, run.state(), run.decision
    if isinstance(decision, frozenset):
        decision = tuple(control for control in engine.geometry.controls if control in decision)
    tracker, costs, scatters = engine.tracker, engine.setting.costs, state.sums.scatters
    document = {
        "format": FORMAT,
        "version": VERSION,
        "problem": _describe_problem(engine.geometry),
        "log_alpha": engine.setting.log_alpha,
        "stopping": _describe(engine.stopper.rule, STOPPING),
        "tracking": _describe(
            tracker.rule if isinstance(tracker, OwnTracking) else tracker, TRACKING
        ),
        "max_samples": run.max_samples,
        "costs": None if costs is None else costs[:, 0],
        "status": run.status,
        "decision": decision,
        "counts": state.sums.counts[:, 0].astype(np.int64),
        "totals": state.sums.totals[:, 0],
        "remainders": state.remainders[:, 0],
        "scatters": None if scatters is None else scatters[:, 0],
        "established": {"claims": np.flatnonzero(state.memory.established)},
        "pending": run.pending,
        "weights": state.targets.weights[:, 0],
        "credit": state.targets.credit[:, 0],
        "credited": state.targets.credited,
        "refresh_at": state.targets.refresh_at,
        "monitoring": watcher.to_dict(),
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


def _describe(made: object, registry: Registry) -> dict[str, Any]:
    described = registry.describe(made)
    if described is None:
        raise SavedFileError(
            f"the {registry.role} {type(made).__name__} is your own code, which a file cannot hold"
        )
    return with_text_infinities(described)


def _made(described: Any, registry: Registry) -> Any:
    options = {key: with_float_infinities(value) for key, value in dict(described).items()}
    return registry.maker(options.pop("name"))(**options)


def _describe_problem(geometry: Geometry) -> dict[str, Any]:
    options = dict(geometry.options)
    if geometry.kind == "regions":
        for name in options["hypotheses"]:
            if not isinstance(name, str | int | np.integer):
                raise SavedFileError(f"to be saved, the name {name!r} must be text or an integer")
        options["hypotheses"] = [
            {"name": name, "pieces": [describe_piece(piece) for piece in pieces]}
            for name, pieces in options["hypotheses"].items()
        ]
    elif geometry.kind not in PRESETS:
        raise SavedFileError(
            f"the kind {geometry.kind!r} is not registered, so no file can hold it"
        )
    each = geometry.models.each
    described = {
        key: model.to_dict() if isinstance(model, Family) else {"model": _describe(model, MODELS)}
        for key, model in {id(model): model for model in each}.items()
    }
    families = [described[id(model)] for model in each]
    shared = all(family == families[0] for family in families)
    return {
        "kind": geometry.kind,
        **options,
        "controls": geometry.controls,
        "families": families[0] if shared else families,
    }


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


def read_setup(document: dict[str, Any]) -> dict[str, Any]:
    """Rebuild the arguments of a test."""
    return {
        "problem": _read_problem(dict(document["problem"])),
        "stopping": _made(document["stopping"], STOPPING),
        "tracking": _made(document["tracking"], TRACKING),
        "max_samples": document["max_samples"],
        "log_alpha": document["log_alpha"],
        "costs": document["costs"] if document["version"] > 1 else None,
    }


def _read_model(spec: Any) -> Any:
    return _made(spec["model"], MODELS) if "model" in spec else Family.from_dict(spec)


def _read_problem(description: dict[str, Any]) -> Problem:
    kind, controls, specs = (description.pop(key) for key in ("kind", "controls", "families"))
    controls = list(controls)
    families = [*map(_read_model, specs)] if isinstance(specs, list) else _read_model(specs)
    if kind != "regions":
        return preset(kind, families, controls, **description)
    listed = description["hypotheses"]
    hypotheses = {item["name"]: [read_piece(dict(p)) for p in item["pieces"]] for item in listed}
    if len(hypotheses) != len(listed):
        raise ValueError("two hypotheses have the same name")
    return Problem(families, hypotheses, controls)


def read_progress(document: dict[str, Any], run: LiveRun, watcher: Watcher) -> None:
    """Put a file's state into a new run, checking that observations could have led to it."""
    geometry, start, new = run.engine.geometry, run.state(), document["version"] > 1

    def column(key: str) -> Floats:
        values = real_array(document[key], key)
        if values.shape != (geometry.space.size,) or not np.isfinite(values).all():
            raise ValueError(f"{key} must have one finite number for each control")
        if key not in ("totals", "remainders") and (values < 0).any():
            raise ValueError(f"{key} must not be negative")
        if key in ("counts", "pending") and ((values % 1).any() or values.sum() > MOST_SAMPLES):
            raise ValueError(f"{key} must be whole numbers that sum to at most 2**53")
        if abs(values).max() > (1e300 if key == "scatters" else 1e150):
            raise ValueError(f"{key} are too large to compute with")
        return values[:, None]

    def clock(key: str, least: int) -> int:
        if (value := whole_number(document[key], key, least=least)) > 4 * MOST_SAMPLES:
            raise ValueError(f"{key} is beyond any number of samples")
        return value

    counts, totals, weights = column("counts"), column("totals"), column("weights")
    # A running sum of version 1 drifts by rounding, so only its range can be checked.
    means, slack = totals / np.maximum(counts, 1), 1e-6 * abs(totals) / np.maximum(counts, 1)
    models = geometry.models
    inside = (means >= models.mean_low - slack) & (means <= models.mean_high + slack)
    remainders = column("remainders") if new else start.remainders
    if not (
        np.where(counts > 0, inside, totals == 0) & (abs(remainders) <= 1e-15 * abs(totals))
    ).all():
        raise ValueError("the totals are impossible for these counts")
    if abs(weights.sum() - 1) > 1e-4:
        raise ValueError("the weights do not sum to 1")
    claims = real_array(document["established"]["claims"], "claims") if new else np.zeros(0)
    if not np.isin(claims, np.arange(geometry.claims * run.engine.stopper.remembers)).all():
        raise ValueError("the established claims are not this test's")
    start.memory.established[claims.astype(int)] = True
    if new and not models.any_free and document["scatters"] is not None:
        raise ValueError("a family has no scatters")

    status, decision = document["status"], document["decision"]
    decision = frozenset(decision) if isinstance(decision, list) else decision
    if status not in ("running", "decided", "no_fit", "exhausted"):
        raise ValueError(f"the status {status!r:.40} is unknown")
    if not (geometry.is_answer(decision) if status == "decided" else decision is None):
        raise ValueError(f"the decision {decision!r:.80} does not go with the status {status!r}")
    if status == "running" and geometry.verdict(start.memory.established).done[0]:
        raise ValueError("the established claims do not go with the status 'running'")
    sums = Sums(counts, totals, column("scatters") if models.any_free else None)
    targets = Targets(weights, column("credit"), clock("credited", 0), clock("refresh_at", 1))
    run.resume(
        State(sums, remainders, targets, start.memory), column("pending")[:, 0].astype(int).tolist()
    )
    run.status, run.decision = status, decision
    if new:
        watcher.restore(document["monitoring"])
