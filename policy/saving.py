"""The file format of a saved test. Every version ever released must keep loading."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import add
from sys import float_info
from typing import Annotated, Any, Literal, NotRequired, TypedDict, get_args

import numpy as np
from msgspec import Meta, convert

from expfam import Family, VectorFamily
from policy.arguments import real_array
from policy.compat.formats import upgraded
from policy.errors import SavedFileError
from policy.files import replace_file
from policy.live.blocks import live_run
from policy.live.run import LiveRun
from policy.models.base import Model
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
from policy.questions.problem import Problem, question_of
from policy.questions.question import Question
from policy.registry import MODELS, PRESETS, STOPPING, TRACKING, Registry, preset
from policy.run.options import setting_for
from policy.stopping.setting import Constants

FORMAT = "expfam.TrackAndStop"
VERSION = 4
#: The names of a run's statuses, in the order of their numbers.
Status = Literal["running", "decided", "no_fit", "exhausted"]
STATUSES: tuple[Status, ...] = get_args(Status)
_LARGEST_FILE = 2**28

# The upper limits leave room to compute with the numbers. NaN passes no limit.
_Count = Annotated[float, Meta(ge=0, le=MOST_SAMPLES, multiple_of=1)]
_Sum = Annotated[float, Meta(ge=-1e150, le=1e150)]


class _ConstantFields(TypedDict):
    whole_pieces: bool
    priors: Any
    extents: Any
    arc_limit: Annotated[int, Meta(ge=1, le=ARC_LIMIT)]
    mirror: bool


class _Fields(TypedDict):
    """The fields that can be checked by themselves. A list has an item for each control."""

    constants: _ConstantFields
    seed: Annotated[int, Meta(ge=0)]
    max_samples: Annotated[int, Meta(ge=1)] | None
    status: Status
    counts: list[_Count]
    totals: list[_Sum]
    remainders: list[_Sum]
    #: These two are left out, or null, if no model needs them.
    scatters: NotRequired[list[Annotated[float, Meta(ge=0, le=1e300)]] | None]
    cubes: NotRequired[list[Annotated[float, Meta(ge=-float_info.max, le=float_info.max)]] | None]
    pending: list[_Count]
    weights: list[Annotated[float, Meta(ge=0)]]
    credit: list[Annotated[float, Meta(ge=0, le=1e150)]]
    credited: Annotated[float, Meta(ge=0, le=4 * MOST_SAMPLES, multiple_of=1)]
    refresh_at: Annotated[float, Meta(ge=1, le=4 * MOST_SAMPLES, multiple_of=1)]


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
        document, cache = _checked(json.loads(text)), question_of(problem).cache
        # Building a problem takes long, and its description never changes.
        if "loads" not in cache:
            cache["loads"] = bool(_read_problem(**document["problem"]))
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


def _read_options(described: Any) -> dict[str, Any]:
    return {key: with_float_infinities(value) for key, value in described.items()}


def _made(described: Any, registry: Registry) -> Any:
    options = _read_options(described)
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
        model: model.description() or {"model": _describe(model.stated, MODELS)}
        for model, _ in models.groups
    }
    families = [described[model] for model in models.each]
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
        problem = _read_problem(**document["problem"])
        if _describe_problem(problem)["kind"] != document["problem"]["kind"]:
            raise ValueError(f"the kind of its problem must be {problem.kind!r}")
        document = _checked(upgraded(document, problem))
        setting = setting_for(
            problem,
            alpha=None,
            log_alpha=document["log_alpha"],
            stopping=_made(document["stopping"], STOPPING),
            tracking=_made(document["tracking"], TRACKING),
            costs=document["costs"],
            constants=Constants(**_read_options(document["constants"])),
            blocked=document.get("blocked", False),
        )
        live = live_run(replace(setting, seed=document["seed"]), document["max_samples"])
        _check_constants(setting.constants, setting.question)
        _read_progress(document, live)
    return problem, live


def _checked(document: dict[str, Any]) -> dict[str, Any]:
    """Return a document whose fields have their types, or raise ``ValueError``."""
    return {**document, **convert(document, _Fields)}


def _check_constants(constants: Constants, question: Question) -> None:
    """Refuse constants of the wrong shape, which the bets would come upon only later."""
    if constants.extents is not None:
        low, high = sides = real_array(constants.extents, "extents")
        pieces: Any = question.pieces
        shaped = pieces and sides.shape == pieces.extents.shape
        if not (shaped and (low <= high).all() and (pieces.in_domain(sides) == sides).all()):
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


def _read_problem(kind: str, controls: Any, families: Any, **description: Any) -> Problem:
    controls = list(controls)
    is_shared = not isinstance(families, list)
    families = _read_model(families) if is_shared else [*map(_read_model, families)]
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
    names = _names(question.models)
    for name in *names, "pending", "weights", "credit":
        if len(document[name]) != run.sample.size:
            raise ValueError(f"{name} must have one number for each control")
    counts, pending = document["counts"], document["pending"]
    if max(sum(counts), sum(pending)) > MOST_SAMPLES:
        raise ValueError("counts and pending must each sum to at most 2**53")
    if EXPOSURES in names and (np.sign(document[EXPOSURES]) != np.sign(counts)).any():
        raise ValueError("the exposures are impossible for these counts")
    if abs(sum(document["weights"]) - 1) > 1e-4:
        raise ValueError("the weights do not sum to 1")
    progress = run.progress(())
    progress.planned, progress.weights = [*map(add, counts, pending)], document["weights"]
    progress.credit, progress.credited = document["credit"], document["credited"]
    progress.refresh_at = document["refresh_at"]
    run.resume(progress)
    for row, model in enumerate(run.sample.models):
        sums = [document[name][row] if name in names else 0.0 for name in SUMS]
        sums += convert([document[name][row] for name in model.further], list[_Sum])
        _check_sums(model, *sums)
        if counts[row]:
            run.sample.add(row, sums)
    live.restore(document)

    status, decision = document["status"], document["decision"]
    decision = frozenset(decision) if isinstance(decision, list) else decision
    run.status, run.code = STATUSES.index(status), question.answers.code(decision)
    if not (run.code if status == "decided" else decision is None):
        raise ValueError(f"the decision {decision!r:.80} does not go with the status {status!r}")
    if status == "running" and run.evaluator.is_decided():
        raise ValueError("the established claims do not go with the status 'running'")


def _check_sums(model: Model, count: float, total: float, remainder: float, *_: float) -> None:
    """Refuse one control's total if no observations could have it."""
    # A running sum of version 1 drifts by rounding, so only its range can be checked.
    slack = 1e-6 * abs(total)
    inside = count * model.mean_low - slack <= total <= count * model.mean_high + slack
    possible = (inside or len(model.further) > 1) if count else total == 0
    if not possible or abs(remainder) > 1e-15 * abs(total):
        raise ValueError("the totals are impossible for these counts")
