"""The sections of the report, and the page around them."""

import copy
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from importlib.resources import files
from typing import Any

from policy import TrackAndStop
from policy.files import replace_file
from policy.report import sentences
from policy.report.display import Row, cells, escaped, html_table, unknown_cells
from policy.report.wording import about_blocks, counted, quoted, wording_of

_MOST_ROUNDS = 12
#: A longer table of all the options starts folded.
_MOST_OPEN = 10
_KEY = {
    "confirmed": "shown to be part of the answer",
    "chosen": "part of the decision, though another answer may be as good",
    "open": "not known yet",
    "not chosen": "left out of the decision, but not ruled out",
    "ruled out": "shown not to be part of the answer",
}
_ASSUMPTIONS = (
    "Measurements are independent: none is counted twice, and none affects another.",
    "Each option's true average stays the same throughout the experiment.",
    "Whether and when a result is recorded does not depend on its value.",
)
_IN_BLOCKS = (
    "No block is counted twice, and repeated measurements within a block are independent.",
    "The true averages may change from block to block, but the right answer stays the same.",
    _ASSUMPTIONS[-1],
)
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>{title}</h1>
{body}
</main>
</body>
</html>
"""


def write_report(test: TrackAndStop, path: str | os.PathLike[str], **details: Any) -> None:
    """Replace the file at ``path`` with a test's page. ``details`` are as for `as_page`."""
    if "planned" not in details and not test.done:
        # A copy is asked, so that nothing becomes pending.
        details["planned"] = Counter(copy.copy(test).ask(len(test.active) if test.blocked else 1))
    names = dict.fromkeys(model.name for model in test.problem.families)
    details.setdefault("assumptions", [f"Model: {name}" for name in names])
    replace_file(path, as_page(test, **details).encode("utf-8", "backslashreplace"))


def as_page(
    test: TrackAndStop,
    *,
    title: str = "Experiment report",
    rounds: Sequence[tuple[Any, int]] = (),
    planned: Mapping[Any, int] | None = None,
    assumptions: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """Return a report as HTML that needs no other file.

    Parameters
    ----------
    test : TrackAndStop
    title : str
    rounds : sequence of (label, int)
        Each round's label, and ``test.samples`` at its end.
    planned : mapping, optional
        How many measurements of each control to take next.
    assumptions, warnings : sequence of str
        Sentences to show beside those that the test itself gives.
    """
    doubts = list(dict.fromkeys(map(_sentence, [*test.warnings, *warnings])))
    assumed = [*map(_sentence, assumptions), *wording_of(test.problem).knowledge()]
    body = [
        *_verdict(test, doubts),
        *_estimates(test),
        *_evidence(test, {samples: str(label) for label, samples in reversed(rounds)}),
        *([] if test.done else _next_step(test, planned or {})),
        "<h2>What this assumes</h2>",
        _list(dict.fromkeys([*assumed, *(_IN_BLOCKS if test.blocked else _ASSUMPTIONS)])),
    ]
    style = files("policy.report").joinpath("style.css").read_text("utf-8")
    return _PAGE.format(title=escaped(title), style=style, body="\n".join(body))


def _verdict(test: TrackAndStop, doubts: list[str]) -> Iterable[str]:
    state = "doubtful" if doubts else "decided" if test.status == "decided" else "undecided"
    yield f'<section class="verdict {state}">'
    yield _paragraph(sentences.question(test.problem))
    yield f'<p id="verdict">{escaped(sentences.verdict(test))}</p>'
    yield from map(_paragraph, about_blocks(test) + sentences.about_clipping(test.problem))
    if doubts:
        yield "<p><strong>Read the warnings below before you rely on this.</strong></p>"
    basis = f"This rests on {counted(test.samples, 'measurement')}."
    alpha = ["Alpha is the risk of error that was accepted in advance."] * test.proved
    yield _paragraph(basis, test.guarantee, *alpha)
    yield from map(_paragraph, [*test.waiting, *sentences.leaning(test)])
    yield "</section>"
    if doubts:
        yield f"<h2>Warnings</h2>\n{_list(doubts)}"
    if definitions := wording_of(test.problem).definitions():
        yield f"<h2>The hypotheses</h2>\n{_list(definitions)}"


def _estimates(test: TrackAndStop) -> Iterable[str]:
    # matplotlib is slow to import, and the command line needs this package's sentences without it.
    from policy.plots import estimates
    from policy.report import pictures

    yield "<h2>What the measurements show</h2>"
    options, (rows, size) = test.problem.options, estimates.shown_rows(test)
    what = "average"
    if (against := rows[0].get("against", options.get("baseline"))) is not None:
        what = f"difference from {quoted(against)}"
    lines = [f"Each dot is an option's {what} so far."]
    lines += ["Options are compared only within blocks, such as days or items."] * test.blocked
    if estimates.has_intervals(test):
        proviso = "but see the warnings" if test.warnings else "if the assumptions below hold"
        level = estimates.confidence(test.alpha)
        lines.append(
            f"Its bar is the range in which the true value may lie, with {level} "
            f"confidence for all the bars together, {proviso}."
        )
        lines += wording_of(test.problem).about_intervals
    if statistics := estimates.statistics_other_than_y(test.problem):
        lines.append(f"Averages are of {' or '.join(statistics)}, where y is a measurement.")
    yield _paragraph(*lines)
    description = f"Each option's {what}, with its range. The table below has the numbers."
    yield pictures.picture(
        partial(estimates.draw_rows, test, rows, size), estimates.height(rows), description
    )

    yield _averages(rows) if against is None else _differences(rows, options.get("relative", False))
    every = test.summary()
    verdicts = {row["verdict"] for row in every}
    if key := [
        f"{quoted(word.capitalize())}: {text}." for word, text in _KEY.items() if word in verdicts
    ]:
        yield _paragraph(*key)
    if len(rows) < len(every):
        yield f"<details{' open' * (len(every) <= _MOST_OPEN)}>"
        yield f"<summary>The averages of all {len(every):,} options</summary>"
        yield f"{_averages(every)}</details>"
    if unknowns := unknown_cells(test.unknowns):
        yield _paragraph("The options depend on these unknowns, which all the data estimate.")
        yield _table(["Unknown", "Estimate", "From", "To"], unknowns, (1, 2, 3))


def _averages(rows: Sequence[Row]) -> str:
    header = ["Option", "Count", "Average", "From", "To", "Verdict"]
    return _table(header, cells(rows), (1, 2, 3, 4))


def _differences(rows: Sequence[Row], relative: bool) -> str:
    if relative:
        rows = [{**row, **{key: 100 * row[key] for key in ("mean", "low", "high")}} for row in rows]
    header = ["Option", f"Difference{' (%)' * relative}", "From", "To", "Verdict"]
    return _table(header, [[name, *rest] for name, _, *rest in cells(rows)], (1, 2, 3))


def _evidence(test: TrackAndStop, labels: dict[int, str]) -> Iterable[str]:
    from policy.report import pictures

    yield f"<h2>The evidence{' by round' if labels else ''}</h2>"
    lines = ["The experiment is decided once the evidence reaches a set level."]
    if test.status == "decided":
        lines.append("That has happened.")
    elif test.status != "no_fit":
        share = sentences.progress(test.statistic, test.threshold)
        lines.append(f"It stands at {share} of that level, and can fall as well as rise.")
        if len(test.problem.controls) > 2:
            lines.append(
                "It follows the closest call, so it can stay low while others are settled."
            )
    yield _paragraph(*lines)
    history = test.history
    if test.samples:
        description = "The evidence over time, beside the level that a decision needs."
        yield pictures.picture(partial(pictures.evidence, test, labels), 3, description)
    steps = zip(history.samples.tolist(), history.statistic, history.threshold, strict=True)
    table = [
        [labels[samples], f"{samples:,}", sentences.progress(statistic, threshold)]
        for samples, statistic, threshold in steps
        if samples in labels
    ][-_MOST_ROUNDS:]
    if table:
        yield _table(["Round", "Measurements so far", "Evidence"], table, (1, 2))
    if len(table) < len(labels):
        yield _paragraph(f"{len(table)} of the {len(labels):,} rounds are listed.")


def _next_step(test: TrackAndStop, planned: Mapping[Any, int]) -> Iterable[str]:
    table = [[str(c), f"{planned[c]:,}"] for c in test.problem.controls if planned.get(c)]
    if table:
        yield "<h2>What to measure next</h2>"
        yield _table(["Option", "Measurements"], table, (1,))
    yield "<h2>How much is left</h2>"
    yield _paragraph(sentences.remaining(test.remaining()))


def _sentence(text: str) -> str:
    """End a sentence. Its first word may be a user's, so the case is left alone."""
    return text if text.endswith((".", "?", "!")) else f"{text}."


def _paragraph(*texts: str) -> str:
    return f"<p>{escaped(' '.join(texts))}</p>"


def _list(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escaped(text)}</li>' for text in texts)}</ul>"


def _table(header: list[str], table: list[list[str]], numeric: tuple[int, ...]) -> str:
    right = [column in numeric for column in range(len(header))]
    return f'<div class="table">{html_table(header, table, right)}</div>'
