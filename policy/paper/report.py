"""The results of checks: as a summary, as a table of every finding, or as JSON."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from itertools import groupby
from typing import Any

from policy.paper.descriptions import DISCREPANCIES, MAIN_THEOREMS, MANUAL, RESULTS, Discrepancy
from policy.paper.findings import WORST_FIRST, Check, Finding

__all__ = ["as_json", "only_documented", "summary", "table"]

Results = Check | Iterable[Check]

_WIDTH = 100
#: Each verdict as a verb for one result and for several, and what it means.
_VERDICTS = {
    "holds": ("holds", "hold", "true on the cases tried, which is evidence and no proof"),
    "false": ("is false", "are false", "the statement fails on a case that was tried"),
    "step fails": ("has a failing step", "have a failing step", "the result may still be true"),
    "vacuous": ("is vacuous", "are vacuous", "the bound excludes nothing at these sizes"),
    "untestable": ("is untestable", "are untestable", "these runs cannot tell"),
}


def only_documented(results: Results) -> bool:
    """Say whether every failure is one of the paper's documented discrepancies.

    A vacuous or untestable finding is no failure, though it is no pass either.
    """
    return not any(_unexpected(f) for check in _listed(results) for f in check.findings)


def as_json(results: Results) -> dict[str, Any]:
    """Return the results in a form that strict JSON can hold, with ``None`` for NaN or infinity."""
    checks = _listed(results)
    headline = ("result", "subject", "verdict", "measured", "bound", "uncertainty")
    return {
        "only_documented": only_documented(checks),
        "checks": [
            {
                **_finite({key: getattr(check, key) for key in headline}),
                "findings": [
                    _finite(asdict(finding)) | {"explained_in": _explained_in(check, finding)}
                    for finding in check.findings
                ],
            }
            for check in checks
        ],
    }


def summary(results: Results) -> str:
    """Return the verdict in three lines, a row for each result, and where failures are explained.

    A result that was checked on several problems has its least favourable verdict.

    Examples
    --------
    >>> from policy.paper import proposition2
    >>> print(summary(proposition2()))  # doctest: +ELLIPSIS
    Passed, apart from 1 known discrepancy in the paper, noted below.
    The main theorems were not among these checks.
    Of 1 result, 1 is false (Proposition 2).
    ...
      In docs/paper.md, under "The threshold":
        1. Proposition 2: the closed form can lie below the root that it should bound.
    ...
    """
    checks = _listed(results)
    deciding: dict[str, Check] = {}
    for check in checks:
        both = deciding.get(check.result, check), check
        deciding[check.result] = min(both, key=lambda one: WORST_FIRST.index(one.verdict))
    seen = {_discrepancy(check, finding) for check in checks for finding in check.findings}
    numbers = {d: i for i, d in enumerate((d for d in DISCREPANCIES if d in seen), start=1)}
    new = [(check, f) for check in checks for f in check.findings if _unexpected(f)]
    broken = dict.fromkeys(check.result for check, _ in new)

    lines = [
        _outcome(list(map(_place, broken)), len(numbers)),
        _main_theorems(deciding),
        _tally(list(deciding.values())),
        "",
        _result_row("result", "what it says", "verdict", "notes"),
    ]
    for result, check in deciding.items():
        says = RESULTS[result][1] if result in RESULTS else check.findings[0].statement
        notes = [str(i) for d, i in numbers.items() if d.result == result]
        notes += ["NEW"] * (result in broken)
        lines.append(_result_row(_place(result), says, check.verdict, ", ".join(notes)))
    if new:
        lines += ["", "New failures:"]
    for check, f in new:
        figures = f"{_number(f.measured, 4)} {f.relation} {_number(f.bound, 4)}"
        where = f"{_place(check.result)}, on {check.subject}"
        lines += _wrapped(f'{where}: "{f.statement}" needs {figures} ({f.note}).', "  ")
    if numbers:
        lines += ["", "Notes on the known discrepancies:"]
    for heading, group in groupby(numbers, key=lambda d: d.heading):
        lines.append(f'  In {MANUAL}, under "{heading}":')
        lines += [f"{numbers[d]:>5}. {_place(d.result)}: {d.sentence}." for d in group]
    used = {check.verdict for check in deciding.values()}
    lines += ["", *(f"{word}: {texts[2]}." for word, texts in _VERDICTS.items() if word in used)]
    return "\n".join(lines)


def table(results: Results, *, notes: bool = False) -> str:
    """Return one line for each finding. Those that do not hold are explained, or all if ``notes``.

    Examples
    --------
    >>> from policy.paper import proposition2
    >>> print(table(proposition2(samples=100, alpha=0.1)).split("\\n")[4])
      the closed form bounds the root                    false *         57.94 >= 59.11     5.9e-12
    """
    checks, lines = _listed(results), []
    for subject, group in groupby(checks, key=lambda check: check.subject):
        lines += [f"On {subject}", "", _row("", "verdict", "measured", "", "bound", "+/-")]
        for check in group:
            lines.append(check.result)
            for finding in check.findings:
                lines.append(_line(finding))
                if notes or finding.verdict != "holds":
                    lines += _wrapped(f"({finding.note})", " " * 6)
                if place := _explained_in(check, finding):
                    lines.append(f"      See {place}.")
        lines.append("")
    findings = [finding for check in checks for finding in check.findings]
    tally = Counter(finding.verdict for finding in findings).most_common()
    lines.append("; ".join(f"{verdict}: {count}" for verdict, count in tally))
    if any(finding.failed and finding.documented for finding in findings):
        lines.append("* marks a documented discrepancy.")
    if unexpected := sum(map(_unexpected, findings)):
        lines.append(f"! marks a failure that is not documented. Found: {unexpected}.")
    else:
        lines.append("No other failure appeared." if any(f.failed for f in findings) else "")
    return "\n".join(lines).rstrip()


def _listed(results: Results) -> list[Check]:
    checks = list(results) if isinstance(results, Iterable) else [results]
    if not all(isinstance(check, Check) for check in checks):
        raise TypeError(f"expected the results of checks, not {results!r:.80}")
    if not checks:
        raise ValueError("there are no results to report")
    return checks


def _unexpected(finding: Finding) -> bool:
    return finding.failed and not finding.documented


def _discrepancy(check: Check, finding: Finding) -> Discrepancy | None:
    if not (finding.failed and finding.documented):
        return None
    known = (d for d in DISCREPANCIES if d.result == check.result and finding.name in d.findings)
    return next(known, None)


def _explained_in(check: Check, finding: Finding) -> str | None:
    known = _discrepancy(check, finding)
    return f"{MANUAL}#{known.heading.lower().replace(' ', '-')}" if known else None


def _place(result: str) -> str:
    return RESULTS[result][0] if result in RESULTS else result


def _outcome(broken: list[str], known: int) -> str:
    if broken:
        return f"FAILED: {', '.join(broken)}. No known discrepancy in the paper explains this."
    if not known:
        return "Passed: nothing failed."
    noun = "discrepancy" if known == 1 else "discrepancies"
    return f"Passed, apart from {known} known {noun} in the paper, noted below."


def _main_theorems(deciding: dict[str, Check]) -> str:
    verdicts = {name: deciding[name].verdict for name in MAIN_THEOREMS if name in deciding}
    if not verdicts:
        return "The main theorems were not among these checks."
    subject = deciding[next(iter(verdicts))].subject
    if list(verdicts.values()) == ["holds"] * len(MAIN_THEOREMS):
        return f"The main results, Theorems 1 to 3, hold on {subject}."
    each = ", ".join(f"{name} {_VERDICTS[verdict][0]}" for name, verdict in verdicts.items())
    return f"On {subject}, {each}."


def _tally(checks: list[Check]) -> str:
    parts = []
    for verdict, (one, several, _) in _VERDICTS.items():
        if places := [_place(check.result) for check in checks if check.verdict == verdict]:
            named = f" ({', '.join(places)})" if verdict != "holds" and len(places) < 3 else ""
            parts.append(f"{len(places)} {one if len(places) == 1 else several}{named}")
    return f"Of {len(checks)} result{'s' * (len(checks) > 1)}, {', '.join(parts)}."


def _result_row(place: str, says: str, verdict: str, notes: str) -> str:
    return f"{place:<14} {says:<58} {verdict:<10} {notes}".rstrip()


def _finite(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in fields.items()
    }


def _line(finding: Finding) -> str:
    mark = "" if not finding.failed else " *" if finding.documented else " !"
    measured, bound = _number(finding.measured, 4), _number(finding.bound, 4)
    uncertainty = _number(finding.uncertainty, 2)
    return _row(
        finding.statement, finding.verdict + mark, measured, finding.relation, bound, uncertainty
    )


def _row(statement: str, verdict: str, measured: str, relation: str, bound: str, error: str) -> str:
    return f"  {statement:<50} {verdict:<12}{measured:>9} {relation:2} {bound:<9} {error}"


def _number(value: float, digits: int) -> str:
    if math.isnan(value):
        return "-"
    text = f"{value:.{digits}g}"
    return f"{value:.2g}" if "e" in text or len(text) > 7 else text


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=indent, subsequent_indent=indent + " ")
