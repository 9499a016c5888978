import json
import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from expfam import bernoulli, binomial, gaussian, gaussian_variance, poisson
from policy.models.base import model_of
from policy.monitoring import ModelChecks
from tests.policy.monitoring.streams import (
    batch,
    checks_for,
    column,
    in_batches,
    kinds,
    live,
    part,
    revenue,
    rounds_played,
    singles,
    totals,
)

#: B is better in both weeks, and A in the pooled data.
WEEKS = totals([0, 1, 0, 1], [9000, 1000, 5000, 5000], [1800, 220, 500, 550])
DAYS = np.arange(1, 15)[:, None]
RUNNING = totals([0, 1], 500 * DAYS, [50, 56] * DAYS)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def weeks_as_singles(rng):
    counts = WEEKS.counts.astype(int)
    values = np.concatenate([np.arange(n) < k for n, k in zip(counts, WEEKS.totals, strict=True)])
    order = np.concatenate([rng.permutation(10_000), 10_000 + rng.permutation(10_000)])
    return part(singles(values, WEEKS.controls.repeat(counts)), order)


def summed(rows, size=2):
    """One row for each control, with its scatter."""
    values = [rows.totals[rows.controls == u] for u in range(size)]
    columns = [(len(v), v.sum(), v.var() * len(v)) for v in values]
    return totals(np.arange(size), *np.transpose(columns))


@pytest.mark.parametrize("family", [bernoulli(), None])
def test_drift_is_seen_however_the_rows_arrive(family, rng):
    rows = weeks_as_singles(rng)
    assert kinds(batch(checks_for(family), rows)) == ["drift"]
    assert kinds(live(checks_for(family), rows)) == ["drift"]
    by_week, by_sums = checks_for(family), checks_for(family)
    for week in (part(rows, slice(10_000)), part(rows, slice(10_000, None))):
        batch(by_week, part(week, week.totals.argsort()))
        batch(by_sums, summed(week))
    assert by_week.warnings == by_sums.warnings
    assert "0.2 in observations 1 to 9,000, but 0.1 in observations 9,001" in by_week.warnings[0]


@pytest.mark.parametrize("size", [1, 2, 4])
def test_drift_is_seen_in_totals_without_a_scatter(size):
    assert kinds(in_batches(checks_for(bernoulli()), WEEKS, size)) == ["drift"]


@pytest.mark.parametrize(("family", "scatter"), [(gaussian(2), np.nan), (None, 99 * 4)])
def test_a_steady_trend_in_totals_is_not_taken_for_sorting(family, scatter):
    rows = totals([0, 1], 100, 100 * DAYS / 10, scatter)
    assert "drift" in kinds(batch(checks_for(family), rows))


def test_a_drift_that_many_controls_share_is_seen_though_none_shows_it_alone(rng):
    rows = singles(rng.normal(size=200_000) + np.repeat([0, 0.12], 100_000), size=200)
    assert kinds(batch(checks_for(None, 200), rows)) == ["drift"]
    alone = part(rows, rows.controls == 0)
    assert batch(checks_for(None, 200), alone) == []


def test_one_control_among_many_is_named(rng):
    rows = singles(rng.normal(size=100_000), size=1000)
    rows.totals[rows.controls == 617] *= 2
    (warning,) = batch(checks_for(gaussian(1), 1000), rows)
    assert "control 617 " in warning


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("chunk", [1000, 6000])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_sorted_batch_is_not_drift(direction, chunk, grouped, rng):
    normal = rng.normal(size=6000)
    for family, values, statistics in [
        (gaussian(1), normal, normal),
        (None, np.exp(normal), np.exp(normal)),
        (bernoulli(), normal, normal > 1),
        (gaussian_variance(), normal, gaussian_variance().statistic(normal)),
    ]:
        checks, rows = checks_for(family), singles(statistics)
        rows = part(rows, np.lexsort([direction * values, grouped * rows.controls]))
        for start in range(0, 6000, chunk):
            checks.add(part(rows, slice(start, start + chunk)))
        checks.end_batch()
        assert checks.warnings == []


def test_sorted_rows_of_totals_are_not_drift(rng):
    rows = totals(0, 500, np.sort(rng.binomial(500, 0.1, 400)))
    assert batch(checks_for(bernoulli()), rows) == []


@pytest.mark.parametrize(("mixed", "expected"), [(0, []), (1, ["spread"])])
def test_a_frequency_table_shows_spread_and_no_drift(mixed, expected, rng):
    values, counts = np.unique_counts(rng.poisson(9 + 6 * mixed * (-1) ** np.arange(5000)))
    rows = part(totals(0, counts, values * counts, 0), rng.permutation(len(counts)))
    assert kinds(batch(checks_for(poisson()), rows)) == expected


@pytest.mark.parametrize("level", [0, 3e9])
@pytest.mark.parametrize("as_sums", [False, True])
def test_the_spread_warning_gives_the_ratio_of_variances(level, as_sums, rng):
    values = rng.normal(0, 3, 5000)
    rows = singles(level + values, size=1)
    (warning,) = batch(checks_for(gaussian(1.5)), summed(rows, 1) if as_sums else rows)
    assert f"have {values.var(ddof=1) / 1.5**2:.2g} times the variance" in warning


def test_each_control_is_held_to_its_own_family(rng):
    families = [gaussian(10), None, poisson(), gaussian(10), gaussian(1)]
    checks = ModelChecks("abcde", [family and model_of(family) for family in families])
    values = rng.normal(0, [10, 1000, 1, 10, 1], (500, 5))
    values[:, 2] = rng.poisson(400, 500)
    assert batch(checks, singles(values.ravel(), size=5)) == []
    (warning,) = batch(checks, singles(rng.normal(0, 3, 500), np.full(500, 4)))
    assert "control 'e'" in warning


def test_heavy_tails_warn_of_spread_alone_and_only_under_a_family(rng):
    values = revenue(rng, 50_000)
    (warning,) = batch(checks_for(gaussian(values.std())), singles(values))
    furthest = max(values[u::2].max() - values[u::2].mean() for u in (0, 1)) / values.std()
    assert f"lies {furthest:.0f} standard deviations" in warning
    assert live(checks_for(None), singles(values)) == []
    assert kinds(live(checks_for(poisson()), singles(rounds_played(rng, 50_000)))) == ["spread"]


def test_rows_of_totals_that_vary_too_much_warn(rng):
    rows = totals([0, 1], 200, rounds_played(rng, (60, 2, 200)).sum(axis=-1))
    assert kinds(batch(checks_for(poisson()), rows)) == ["spread"]


def test_real_data_in_their_own_order(real_data):
    breaks = column(real_data / "warp_breaks.csv", "breaks")
    rows = singles(breaks, np.arange(54) // 9 % 3)
    assert kinds(batch(checks_for(poisson(), 3), rows)) == ["spread"]
    assert batch(checks_for(None, 3), rows) == []
    kicks = column(real_data / "horse_kicks.csv", "deaths")
    assert batch(checks_for(poisson(), 14), singles(kicks, size=14)) == []


@pytest.mark.parametrize("family", [bernoulli(), None])
@pytest.mark.parametrize("size", [1, 2, 28])
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), np.arange(28).repeat(2)])
def test_running_totals_warn(family, size, order):
    assert kinds(in_batches(checks_for(family), part(RUNNING, order), size)) == ["running totals"]


def test_equal_rows_and_rows_without_events_are_not_running_totals():
    for counts, sums in [(500 + 0 * DAYS, 50), (500 * DAYS, 0), (500 * DAYS, 500 * DAYS)]:
        assert in_batches(checks_for(bernoulli()), totals([0, 1], counts, sums), 2) == []


@pytest.mark.parametrize("family", [None, gaussian(1)])
@pytest.mark.parametrize("value", [0.1, 1e9 + 0.1, 0])
def test_constant_data_are_quiet(family, value, rng):
    counts = rng.integers(1, 1000, 40)
    assert live(checks_for(family), singles(np.full(500, value))) == []
    assert in_batches(checks_for(family), totals(0, counts, counts * value, 0), 1) == []


@pytest.mark.parametrize("family", [None, gaussian(2)])
def test_rounding_in_rows_that_are_alone_in_their_blocks_is_no_evidence(family, rng):
    counts = rng.integers(100, 200, (3, 500))
    rows = totals(np.arange(500), counts, rng.normal(0.3 * counts, 2 * np.sqrt(counts)))
    assert in_batches(checks_for(family, 500), rows, 500) == []


def test_a_large_mean_changes_no_finding(rng):
    values = rng.normal(size=4000)
    assert live(checks_for(gaussian(1)), singles(1e9 + values)) == []
    values[2000:] += 0.5
    (warning,) = batch(checks_for(gaussian(1)), singles(1e9 + values))
    first, second = map(float, re.findall(r"([\d.]+) in obs", warning.replace(",", "")))
    assert (first - 1e9, second - 1e9) == pytest.approx((0, 0.5), abs=0.2)


def test_a_mean_that_rounds_out_of_the_range_is_no_error():
    rows = totals([0, 1], 10, [np.nextafter(30, 31), 15])
    assert batch(checks_for(binomial(3)), rows) == []


@given(st.lists(st.integers(0, 3000), max_size=6), st.booleans())
def test_stretches_hold_the_sums_of_successive_observations_however_they_are_chunked(cuts, ends):
    rng = np.random.default_rng(1)
    rows, checks = singles(rng.exponential(size=3000), rng.integers(2, size=3000)), checks_for(None)
    # A batch of a few rows can be sorted by chance, and is then placed whole.
    edges = [0, *sorted(cut // 100 * 100 if ends else cut for cut in cuts), 3000]
    for start, end in pairwise(edges):
        checks.add(part(rows, slice(start, end)))
        if ends:
            checks.end_batch()
    checks.end_batch()
    for u, record in enumerate(checks.records):
        counts = [int(stretch.count) for stretch in record.stretches]
        *parts, rest = np.split(rows.totals[rows.controls == u], np.cumsum(counts))
        assert (len(rest), len(parts)) == (0, 8)
        assert max(counts) < sum(counts) / 4
        for stretch, values in zip(record.stretches, parts, strict=True):
            assert record.origin + stretch.mean == pytest.approx(values.mean())
            assert stretch.scatter == pytest.approx(values.var() * len(values))


def test_each_warning_is_new_once_and_a_copy_is_apart(rng):
    checks = checks_for(gaussian(1))
    batch(checks, singles(rng.normal(size=100)))
    before, twin, wide = checks.to_dict(), checks.copy(), singles(rng.normal(0, 5, 100))
    assert kinds(batch(twin, wide)) == ["spread"]
    assert batch(twin, wide) == batch(twin, totals(0, 0, 0)) == []
    assert len(twin.warnings) == 1
    assert checks.to_dict() == before


def test_the_state_does_not_grow(rng):
    checks, sizes = checks_for(None), set()
    for _ in range(25):
        batch(checks, singles(rng.normal(size=4096)))
        sizes.add(len(checks.to_dict()["blocks"]))
    assert sizes == {64}


@pytest.mark.parametrize("rows", [WEEKS, RUNNING, totals([0, 1], 9, 3, [[0], [1e308], [1e308]])])
def test_saving_between_any_two_rows_changes_nothing(rows):
    whole, resumed = checks_for(bernoulli()), checks_for(bernoulli())
    for i in range(len(rows.counts)):
        text = json.dumps(resumed.to_dict(), allow_nan=False)
        resumed = checks_for(bernoulli())
        resumed.restore(json.loads(text))
        row = rows.some(slice(i, i + 1))
        assert batch(resumed, row) == batch(whole, row)
    assert resumed.warnings == whole.warnings != []


@pytest.mark.parametrize(
    "change",
    [
        {"warnings": ["text"]},
        {"warnings": {"other": "text"}},
        {"warnings": {"drift": "\x1b[2J"}},
        {"warnings": {"drift": 3}},
        {"origins": [0]},
        {"origins": [0, None]},
        {"origins": [0, float("inf")]},
        {"blocks": [-1] * 64},
        {"blocks": [1e300] * 64},
    ],
)
def test_a_bad_state_is_refused(change):
    checks = checks_for(bernoulli())
    batch(checks, WEEKS)
    with pytest.raises((ValueError, TypeError)):
        checks_for(bernoulli()).restore(checks.to_dict() | change)
