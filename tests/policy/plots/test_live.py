import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure

from expfam import bernoulli, exponential, gaussian, rayleigh
from policy import (
    ModelWarning,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    plots,
    thresholding,
    versus_baseline,
)

LIVE = [plots.intervals, plots.shares, plots.statistic]


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def told(problem, means, count=400, batches=1, stopping="mixture"):
    test = TrackAndStop(problem, alpha=0.05, stopping=stopping)
    for _ in range(batches):
        test.tell_totals(list(problem.controls), [count] * len(means), np.multiply(means, count))
    return test


def drawn(ax):
    """Return (low, mean, high) for each name on the vertical axis."""
    bars = [line.get_xdata() for line in ax.lines if line.get_linewidth() == 2.5]
    dots = [line.get_xydata()[0] for line in ax.lines if line.get_marker() == "o"]
    names = [label.get_text() for label in ax.get_yticklabels()]
    return {names[int(y)]: (bar[0], x, bar[1]) for bar, (x, y) in zip(bars, dots, strict=True)}


def dashed(ax):
    (line,) = (line for line in ax.lines if line.get_linestyle() == "--")
    return line.get_xdata()


def text_of(ax):
    image = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    return "".join(ElementTree.fromstring(image.getvalue()).itertext())


def test_each_control_has_its_mean_interval_and_verdict(ax):
    test = told(best_arm(bernoulli(), ["a", "b", "c"]), [0.5, 0.25, 0.75])
    assert plots.intervals(test, ax) is ax
    for name, mean, (low, high) in zip("abc", [0.5, 0.25, 0.75], test.intervals, strict=True):
        assert drawn(ax)[name] == pytest.approx((low, mean, high))
    assert [text.get_text() for text in ax.texts] == [row["verdict"] for row in test.summary()]


@pytest.mark.parametrize("lowest", [False, True])
@pytest.mark.parametrize("relative", [False, True])
def test_differences_from_the_baseline_hold_together(lowest, relative, ax):
    options = {"margin": 0.1, "lowest": lowest, "relative": relative}
    test = told(versus_baseline(gaussian(2), ["a", "old", "b"], "old", **options), [5, 4, 3])
    found = drawn(plots.intervals(test, ax))
    assert list(found) == ["a", "b"]
    assert [found[name][1] for name in "ab"] == ([0.25, -0.25] if relative else [1, -1])
    alone, together = (
        np.subtract(c.ratio_interval, 1) if relative else c.difference_interval
        for c in (test.compare("a", "old", pairs=pairs) for pairs in (1, 2))
    )
    assert found["a"][::2] == pytest.approx(together)
    assert found["a"][0] < alone[0] < alone[1] < found["a"][2]
    assert set(dashed(ax)) == {-0.1 if lowest else 0.1}


@pytest.mark.parametrize(("space", "line"), [("mean", 4), ("parameter", 0.25)])
def test_the_level_is_drawn_as_a_mean(space, line, ax):
    plots.intervals(told(thresholding(exponential(), 2, level=4, space=space), [1, 2]), ax)
    assert dashed(ax) == pytest.approx(line)
    assert ax.get_xlim()[0] < line < ax.get_xlim()[1]


@pytest.mark.parametrize("lowest", [False, True])
def test_of_many_controls_the_leaders_are_drawn_first(lowest, ax):
    means = np.random.default_rng(0).permutation(300) / 100
    plots.intervals(told(best_arm(gaussian(2), 300, lowest=lowest), means), ax)
    leaders = np.argsort(means if lowest else -means)[:5]
    assert list(drawn(ax))[:5] == [str(control) for control in leaders]
    assert "20 of 300 controls" in ax.get_title("left")


def test_controls_with_no_data_or_no_finite_interval_are_marked(ax):
    test = TrackAndStop(best_arm(UnknownVariance(), ["one", "none"]), alpha=0.05)
    test.tell("one", 3.0)
    assert "no data" in text_of(plots.intervals(test, ax))
    assert {"<", ">"} < {line.get_marker() for line in ax.lines}
    assert drawn(ax) == {"one": (ax.get_xlim()[0], 3, ax.get_xlim()[1])}


def test_the_labels_claim_no_more_than_holds():
    def labels(test):
        ax = plots.intervals(test, Figure().add_subplot())
        return ax.get_xlabel() + ax.get_title("left")

    assert labels(told(best_arm(rayleigh(), 2), [1, 2])) == "mean of T(y), with 95% intervals"
    assert labels(told(best_arm(gaussian(2), 2), [1, 2], stopping="heuristic")) == "mean"
    test = told(best_arm(gaussian(2), 2), [1, 2])
    with pytest.warns(ModelWarning):
        test.tell_totals(0, 400, 4000)
    assert "see the warnings" in labels(test)


def test_shares_and_evidence_follow_the_batches(ax):
    test, seen = TrackAndStop(best_arm(gaussian(2), ["a", "b"]), alpha=0.05), []
    for counts in ([10, 30], [40, 20], [5000, 4900]):
        test.tell_totals(["a", "b"], counts, [counts[0], 0])
        seen.append(test.counts)
    m, n = np.transpose(seen)
    lines = {line.get_label(): line for line in plots.statistic(test, ax).lines}
    expected = np.column_stack([m + n, m * n / (m + n) / 8])
    assert lines["statistic"].get_xydata()[-3:] == pytest.approx(expected)
    assert "first crossing, at 10,000" in lines
    first = plots.shares(test, Figure().add_subplot()).lines[0]
    assert first.get_xydata() == pytest.approx(np.column_stack([m + n, m / (m + n)]))


@pytest.mark.parametrize("plot", LIVE)
def test_names_stay_text_in_a_figure_of_its_own(plot):
    names = ["$5 or $10", "<b>\x1b", "_hidden"]
    ax = plot(told(best_arm(gaussian(2), names), [1, 2, 3]))
    text = text_of(ax)
    pyplot.close(ax.figure)
    shown = ["statistic"] if plot is plots.statistic else ["$5 or $10", r"<b>\x1b", "_hidden"]
    assert all(name in text for name in shown)


def test_a_test_without_data(ax):
    test = TrackAndStop(versus_baseline(bernoulli(), 2, 0), alpha=0.05)
    assert "no data" in text_of(plots.intervals(test, ax))
    assert "threshold" in text_of(plots.statistic(test, Figure().add_subplot()))
    with pytest.raises(ValueError, match="no observations yet"):
        plots.shares(test)
    with pytest.raises(TypeError, match=r"policy\.TrackAndStop"):
        plots.intervals(test.summary())
