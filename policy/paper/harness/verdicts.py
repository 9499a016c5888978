"""From an inequality and its measured sides to a verdict."""

import math
from dataclasses import dataclass, replace

from scipy import stats

from policy.paper.findings import WORST_FIRST, Finding, Relation, Role, Verdict

#: The chance that a sampled quantity lies beyond its stated uncertainty, on one side.
RISK = 1e-3


@dataclass(frozen=True)
class Inequality:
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

    def variant(self, name: str, statement: str, *, documented: bool = False) -> "Inequality":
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
