"""The file format of a saved test. Every version ever released must keep loading."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from expfam import Family, VectorFamily
from policy.arguments import Floats, real_array, whole_number
from policy.compat.formats import upgraded
from policy.errors import SavedFileError
from policy.files import replace_file
from policy.live.blocks import live_run
from policy.live.run import LiveRun
from policy.models.controls import Models
from policy.models.fisher_length import ARC_LIMIT
from policy.models.quantity import Quantity
from policy.models.rows import EXPOSURES, MOST_SAMPLES
from policy.models.tally import SUMS
from policy.pieces.file_format import (
    SavedFormula,
    describe_piece,
    read_piece,
    with_float_infinities,
    with_text_infinities,
)
from policy.questions.presets.options import flag
from policy.questions.problem import Problem, question_of
from policy.registry import MODELS, PRESETS, STOPPING, TRACKING, Registry, preset
from policy.run.options import setting_for
from policy.stopping.setting import Constants

FORMAT = "expfam.TrackAndStop"
VERSION = 4
#: The names of a run's statuses, in the order of their numbers.
STATUSES = "running", "decided", "no_fit", "exhausted"
_LARGEST_FILE = 2**28


def write(path: str | os.PathLike[str], problem: Problem, live: LiveRun) -> None:
    """Replace the file at ``path`` in one step, with one that is known to load."""
    run, setting, decision = live.run, live.run.setting, live.run.answer()
    if isinstance(decision, frozenset):
        decision = tuple(control for control in problem.controls if control in decision)
    models, tracker = setting.question.models, run.tracker
    each = zip(models.each, run.sample.tallies, strict=True)
    named = [dict(zip((*SUMS, *model.further), tally.sums(), strict=True)) for model, tally in each]
    # A third moment may overflow where the others do not.
    sums = {name: np.nan_to_num([own.get(name, 0.0) for own in named]) for name in _names(models)}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "problem": _describe_problem(problem),
        "log_alpha": setting.log_alpha,
        "stopping": _describe(run.rule.options, STOPPING),
        "constants": with_text_infinities(run.rule.constants()._asdict()),
        "tracking": _describe(setting.tracking, TRACKING),
        "seed": setting.seed,
        "max_samples": int(run.limit) if run.limit < math.inf else None,
        "costs": setting.costs,
        "status": STATUSES[run.status],
        "decision": decision,
        **sums,
        "counts": sums["counts"].astype(np.int64),
        "pending": live.pending(),
        "weights": tracker.weights,
        "credit": tracker.credit,
        "credited": int(tracker.credited),
        "refresh_at": int(tracker.refresh_at),
        **live.saved(),
    }
    with _blamed("the test cannot be saved, since its file would not load"):
        text = json.dumps(document, indent=2, allow_nan=False, default=lambda array: array.tolist())
        if len(text) >= _LARGEST_FILE:
            raise ValueError("it would be larger than 256 MiB")
        document, cache = json.loads(text), question_of(problem).cache
        # Building a problem takes long, and its description never changes.
        if "loads" not in cache:
            cache["loads"] = bool(_read_problem(dict(document["problem"])))
        _read_progress(document, live_run(setting, None))
    replace_file(path, f"{text}\n".encode())


def _names(models: Models) -> tuple[str, ...]:
    """Return the names of the sums that a file holds."""
    return *SUMS[: 2 + models.moments], *models.further


def _describe(made: object, registry: Registry) -> dict[str, Any]:
    described = registry.describe(made)
    if described is None:
        raise SavedFileError(
            f"the {registry.role} {type(getattr(made, 'rule', made)).__name__} is your own code, "
            "which a file cannot hold"
        )
    return with_text_infinities(described)


def _made(described: Any, registry: Registry) -> Any:
    options = {key: with_float_infinities(value) for key, value in dict(described).items()}
    return registry.maker(options.pop("name"))(**options)


def _describe_problem(problem: Problem) -> dict[str, Any]:
    options, models = problem.options, question_of(problem).models
    if "hypotheses" in options:
        for name in options["hypotheses"]:
            if not isinstance(name, str | int | np.integer):
                raise SavedFileError(f"to be saved, the name {name!r} must be text or an integer")
        options["hypotheses"] = [
            {"name": name, "pieces": [describe_piece(piece) for piece in pieces]}
            for name, pieces in options["hypotheses"].items()
        ]
    elif problem.kind not in PRESETS:
        raise SavedFileError(f"the kind {problem.kind!r} is not registered, so no file can hold it")
    described = {
        id(model): model.description() or {"model": _describe(model.stated, MODELS)}
        for model, _ in models.groups
    }
    families = [described[id(model)] for model in models.each]
    shared = all(family == families[0] for family in families)
    return {
        "kind": problem.kind,
        **options,
        "controls": problem.controls,
        "families": families[0] if shared else families,
    }


@contextmanager
def _blamed(words: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise SavedFileError(f"{words}: {error} is missing or unknown") from None
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise SavedFileError(f"{words}: {error}") from None


def read(path: str | os.PathLike[str]) -> tuple[Problem, LiveRun]:
    """Return the problem and the run in a file."""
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
    with _blamed(f"{path} is damaged"):
        problem = _read_problem(dict(document["problem"]))
        if _describe_problem(problem)["kind"] != document["problem"]["kind"]:
            raise ValueError(f"the kind of its problem must be {problem.kind!r}")
        document = upgraded(document, problem)
        rules = _made(document["stopping"], STOPPING), _made(document["tracking"], TRACKING)
        constants = Constants(
            *(with_float_infinities(document["constants"][n]) for n in Constants._fields)
        )
        options = {"costs": document["costs"], "blocked": document.get("blocked", False)}
        level = document["log_alpha"]
        setting = setting_for(problem, None, level, *rules, constants=constants, **options)
        setting = replace(setting, seed=whole_number(document["seed"], "seed", least=0))
        limit = document["max_samples"]
        live = live_run(setting, None if limit is None else whole_number(limit, "max_samples"))
        _check_constants(live)
        _read_progress(document, live)
    return problem, live


def _check_constants(live: LiveRun) -> None:
    """Refuse constants of the wrong shape, which the bets would come upon only later."""
    question, constants = live.run.setting.question, live.run.setting.constants
    flag(constants.whole_pieces, "whole_pieces")
    flag(constants.mirror, "mirror")
    if whole_number(constants.arc_limit, "arc_limit") > ARC_LIMIT:
        raise ValueError(f"arc_limit must be at most {ARC_LIMIT}")
    if constants.extents is not None:
        low, high = sides = real_array(constants.extents, "extents")
        shaped = question.pieces and sides.shape == question.pieces.extents.shape
        if not (
            shaped and (low <= high).all() and (question.pieces.in_domain(sides) == sides).all()
        ):
            raise ValueError(
                "extents must be a box around each piece, within the families' domains"
            )
    if constants.priors is not None:
        for _, (low, high, centre, *atoms) in zip(
            question.models.each, constants.priors, strict=True
        ):
            if not real_array([high, centre or 0, *atoms], "priors")[0] >= low:
                raise ValueError("each prior must have a range, from its low end to its high end")


def _read_model(spec: Any) -> Any:
    if "quantity" in spec:
        return Quantity(VectorFamily.from_dict(spec["family"]), spec["quantity"])
    return _made(spec["model"], MODELS) if "model" in spec else Family.from_dict(spec)


def _read_problem(description: dict[str, Any]) -> Problem:
    kind, controls, specs = (description.pop(key) for key in ("kind", "controls", "families"))
    controls = list(controls)
    families = [*map(_read_model, specs)] if isinstance(specs, list) else _read_model(specs)
    if "given" in description:
        description["given"] = [*map(SavedFormula, description["given"])]
    if "hypotheses" not in description:
        return preset(kind, families, controls, **description)
    listed = description.pop("hypotheses")
    hypotheses = {item["name"]: [read_piece(dict(p)) for p in item["pieces"]] for item in listed}
    if len(hypotheses) != len(listed):
        raise ValueError("two hypotheses have the same name")
    return Problem(families, hypotheses, controls, **description)


def _read_progress(document: dict[str, Any], live: LiveRun) -> None:
    """Put a file's state into a new run, checking that observations could have led to it."""
    run, question = live.run, live.run.setting.question
    models = question.models

    def column(key: str) -> Floats:
        values = real_array(document[key], key)
        if values.shape != (models.size,) or not np.isfinite(values).all():
            raise ValueError(f"{key} must have one finite number for each control")
        if key in ("counts", "pending", "scatters", "weights", "credit") and (values < 0).any():
            raise ValueError(f"{key} must not be negative")
        if key in ("counts", "pending") and ((values % 1).any() or values.sum() > MOST_SAMPLES):
            raise ValueError(f"{key} must be whole numbers that sum to at most 2**53")
        if abs(values).max() > {"scatters": 1e300, "cubes": np.inf}.get(key, 1e150):
            raise ValueError(f"{key} are too large to compute with")
        return values

    def clock(key: str, least: int) -> int:
        if (value := whole_number(document[key], key, least=least)) > 4 * MOST_SAMPLES:
            raise ValueError(f"{key} is beyond any number of samples")
        return value

    sums, weights = {name: column(name) for name in _names(models)}, column("weights")
    counts, totals, remainders = sums["counts"], sums["totals"], sums["remainders"]
    # A running sum of version 1 drifts by rounding, so only its range can be checked.
    means, slack = totals / np.maximum(counts, 1), 1e-6 * abs(totals) / np.maximum(counts, 1)
    inside = (means >= models.mean_low[:, 0] - slack) & (means <= models.mean_high[:, 0] + slack)
    inside |= [len(model.further) > 1 for model in models.each]
    if not (
        np.where(counts > 0, inside, totals == 0) & (abs(remainders) <= 1e-15 * abs(totals))
    ).all():
        raise ValueError("the totals are impossible for these counts")
    if EXPOSURES in sums and (np.sign(sums[EXPOSURES]) != np.sign(counts)).any():
        raise ValueError("the exposures are impossible for these counts")
    if abs(weights.sum() - 1) > 1e-4:
        raise ValueError("the weights do not sum to 1")
    progress = run.progress(())
    progress.planned, progress.weights = (counts + column("pending")).tolist(), weights.tolist()
    progress.credit, progress.credited = column("credit").tolist(), clock("credited", 0)
    progress.refresh_at = clock("refresh_at", 1)
    run.resume(progress)
    table = {name: values.tolist() for name, values in sums.items()}
    for row in np.flatnonzero(counts).tolist():
        names = *SUMS, *models.each[row].further
        run.sample.add(row, [table[name][row] if name in table else 0.0 for name in names])
    live.restore(document)

    status, decision = document["status"], document["decision"]
    decision = frozenset(decision) if isinstance(decision, list) else decision
    if status not in STATUSES:
        raise ValueError(f"the status {status!r:.40} is unknown")
    run.status, run.code = STATUSES.index(status), question.answers.code(decision)
    if not (run.code if status == "decided" else decision is None):
        raise ValueError(f"the decision {decision!r:.80} does not go with the status {status!r}")
    if status == "running" and run.evaluator.is_decided():
        raise ValueError("the established claims do not go with the status 'running'")
