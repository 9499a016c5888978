# cython: language_level=3
"""The refusal of means that a float cannot hold precisely enough."""

from math import inf, nextafter

from policy.errors import ObservationError
from policy.geometry.sample import Sample
from policy.run.step import Run


def _resolvable(sample: Sample, row: int) -> float:
    """Return the count at which a control's standard error falls to the rounding of its mean."""
    model, tally = sample.models[row], sample.tallies[row]
    # A free variance has a floor at that rounding.
    if model.own_family is None or tally.information == 0:
        return inf
    mean = model.inside(tally)
    spacing = nextafter(abs(mean), inf) - abs(mean)
    return model.law.variance(model.law.natural(mean)) / spacing / spacing or inf


def require_resolved(run: Run) -> None:
    """Refuse sums whose means a float rounds by more than their standard errors.

    They pass if the decision is the same at counts for which that rounding is small.
    """
    sample, worst = run.sample, -1
    for row in range(sample.size - 1, -1, -1):
        if sample.tallies[row].count > _resolvable(sample, row):
            worst = row
    if worst < 0:
        return
    coarse = Run(run.setting)
    coarse.resume(run.progress(range(sample.size)))
    for row, tally in enumerate(coarse.sample.tallies):
        count = min(tally.count, _resolvable(sample, row) / 16)
        if count < tally.count:
            tally.count = tally.information = count
    established = [False] * len(run.evaluator.established)
    if not coarse.rule.statistic(established) >= run.rule.threshold(sample.samples):
        mean = sample.tallies[worst].mean
        raise ObservationError(
            f"control {sample.controls.names[worst]!r}: a float holds its mean {mean:.17g} only "
            f"to {nextafter(abs(mean), inf) - abs(mean):.2g}, which is more than its standard "
            "error. Subtract a baseline from the measurements, and from the hypotheses"
        )
