"""Verdicts, and the records that carry them. Pickles name this module."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from scipy import stats

Verdict = Literal["holds", "false", "step fails", "vacuous", "untestable"]
Role = Literal["statement", "step", "variant"]
Relation = Literal["<=", ">="]

#: The chance that a sampled quantity lies beyond its stated uncertainty, on one side.
RISK = 1e-3
WORST_FIRST = ("false", "step fails", "untestable", "vacuous", "holds")


@dataclass(frozen=True)
class Finding:
    """One inequality, ``measured relation bound``, and the verdict on it.

    An equality or a limit appears as its error against a tolerance.

    Attributes
    ----------
    name : str
        The key of the finding in its :class:`Check`.
    statement : str
    verdict : {"holds", "false", "step fails", "vacuous", "untestable"}
        ``"holds"`` is about the cases tried, and is no proof. ``"step fails"`` is about a proof,
        and leaves its result open. ``"vacuous"`` means that the bound excludes nothing here, and
        ``"untestable"`` that the computation cannot tell. Neither of those two is a pass.
    measured, bound : float
        Their values in the least favourable case tried. NaN if there was nothing to measure.
    relation : {"<=", ">="}
    uncertainty : float
        An estimate of numerical error, or the margin of a one-sided 99.9% interval.
    note : str
        What was measured, and how.
    role : {"statement", "step", "variant"}
        Whether this is the result itself, a step of its proof, or a repair or other reading of it.
    documented : bool
        Whether a failure here is one of the paper's known discrepancies.
    """

    name: str
    statement: str
    verdict: Verdict
    measured: float
    relation: Relation
    bound: float
    uncertainty: float
    note: str
    role: Role
    documented: bool

    @property
    def failed(self) -> bool:
        """Whether the inequality was seen to be violated."""
        return self.verdict in ("false", "step fails")


@dataclass(frozen=True, repr=False)
class Check:
    """The findings on one result of the paper. ``check[name]`` is one of them.

    The verdict and the figures are those of the worst finding on the result's own statement.
    A failure of a step or a variant counts only if it is not a documented one.

    Attributes
    ----------
    result : str
        The result's name in the paper.
    subject : str
        What it was checked on.
    findings : tuple of Finding
    """

    result: str
    subject: str
    findings: tuple[Finding, ...]

    @property
    def _deciding(self) -> Finding:
        counted = [
            f for f in self.findings if f.role == "statement" or (f.failed and not f.documented)
        ]
        return min(counted, key=lambda finding: WORST_FIRST.index(finding.verdict))

    @property
    def verdict(self) -> Verdict:
        """The verdict, in the words of :class:`Finding`."""
        return self._deciding.verdict

    @property
    def measured(self) -> float:
        """The measured quantity."""
        return self._deciding.measured

    @property
    def bound(self) -> float:
        """What it is compared with."""
        return self._deciding.bound

    @property
    def uncertainty(self) -> float:
        """The uncertainty of the measured quantity."""
        return self._deciding.uncertainty

    def __getitem__(self, name: str) -> Finding:
        for finding in self.findings:
            if finding.name == name:
                return finding
        raise KeyError(f"{self.result} has {[f.name for f in self.findings]}, not {name!r}")

    def __repr__(self) -> str:
        verdicts = ", ".join(f"{finding.name}: {finding.verdict}" for finding in self.findings)
        return f"<{self.result}, {verdicts}>"


@dataclass(frozen=True)
class Claim:
    """An inequality that awaits its verdict."""

    name: str
    statement: str
    role: Role = "statement"
    documented: bool = False
    relation: Relation = "<="

    def judge(self, measured: float, bound: float, uncertainty: float, note: str) -> Finding:
        """Decide only where the uncertainty leaves no doubt. A NaN is a fault, so it fails."""
        measured, bound, uncertainty = float(measured), float(bound), float(uncertainty)
        excess = measured - bound if self.relation == "<=" else bound - measured
        verdict: Verdict = "false"
        if excess <= -uncertainty:
            verdict = "holds"
        elif excess <= uncertainty:
            verdict = "untestable"
        return self.found(verdict, measured, bound, uncertainty, note)

    def found(
        self, verdict: Verdict, measured: float, bound: float, uncertainty: float, note: str
    ) -> Finding:
        """Record a verdict that was reached some other way."""
        if verdict == "false" and self.role == "step":
            verdict = "step fails"
        figures = float(measured), self.relation, float(bound), float(uncertainty)
        return Finding(
            self.name, self.statement, verdict, *figures, note, self.role, self.documented
        )

    def skip(self, verdict: Verdict, bound: float, note: str) -> Finding:
        """Record that nothing was measured, and why."""
        return self.found(verdict, math.nan, bound, math.nan, note)

    def variant(self, name: str, statement: str, *, documented: bool = False) -> "Claim":
        """Return a claim of the same form that is not the result's own statement."""
        return replace(self, name=name, statement=statement, role="variant", documented=documented)


def worst(findings: list[Finding]) -> Finding:
    """Return the least favourable of several findings on one claim."""

    def order(finding: Finding) -> tuple[int, float]:
        room = finding.bound - finding.measured
        return WORST_FIRST.index(finding.verdict), room if finding.relation == "<=" else -room

    return min(findings, key=order)


def margin(standard_error: float, runs: int) -> float:
    """Return the uncertainty of a mean, by Student's approximation."""
    return float(stats.t.isf(RISK, runs - 1) * standard_error)
