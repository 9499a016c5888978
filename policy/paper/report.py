"""The results of checks, as a table or as JSON."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from itertools import groupby
from typing import Any

from policy.paper.findings import Check, Finding

__all__ = ["as_json", "only_documented", "table"]

Results = Check | Iterable[Check]

_WIDTH = 100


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
                "findings": [_finite(asdict(finding)) for finding in check.findings],
            }
            for check in checks
        ],
    }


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
