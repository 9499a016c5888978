"""Verdicts, and the records that carry them."""

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["holds", "false", "step fails", "vacuous", "untestable"]
Role = Literal["statement", "step", "variant"]
Relation = Literal["<=", ">="]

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
