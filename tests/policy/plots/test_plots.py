import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from scipy import stats

from expfam import bernoulli, exponential, gaussian, poisson
from policy import (
    Box,
    Polyhedron,
    Problem,
    UnknownVariance,
    anomaly,
    best_arm,
    paper,
    plots,
    simulate,
    thresholding,
    top_k,
    trace,
    versus_baseline,
)
from tests.problems import reference

AWKWARD = ["$5 or $10", "_hidden", r"a\$b^{", r"$\nosuch$"]


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def record_of(problem, mean, steps=200, **options):
    return trace(problem, mean=mean, alpha=0.1, steps=steps, seed=0, **options)


def pair(**options):
    return record_of(best_arm(gaussian(), 2), [1.5, 0], **options)


def result_of(**options):
    return simulate(best_arm(gaussian(), 2), mean=[1, 0], alpha=0.1, seed=0, **options)


def line(ax, label):
    return next(found for found in ax.lines if found.get_label().startswith(label))


def drawn_text(ax):
    """Return the SVG of a figure, in which plain text is kept as it was shown."""
    image = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    return image.getvalue()


def hypotheses_at(ax, point):
    """Return the names of the filled regions that cover a point, by the even-odd rule."""
    fills = [found for found in ax.collections if isinstance(found, ContourSet)]
    return {
        patch.get_label().strip()
        for patch, fill in zip(ax.patches, fills, strict=True)
        for path in fill.get_paths()
        if sum(type(path)(ring).contains_point(point) for ring in path.to_polygons()) % 2
    }


PLOTS = {
    plots.statistic: pair,
    plots.shares: pair,
    plots.regions: pair,
    plots.stopping_times: lambda: result_of(runs=20),
    plots.figure1: lambda: paper.figure1(log_alphas=[-2, -20], runs=5),
}


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_takes_and_returns_an_axes(plot, ax):
    data, before = PLOTS[plot](), pyplot.get_fignums()
    assert plot(data, ax) is ax
    assert pyplot.get_fignums() == before
    assert ax.get_xlabel() in drawn_text(ax)
    fresh = plot(data)
    assert fresh.has_data()
    pyplot.close(fresh.figure)
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        plot(data, ax.figure)
    with pytest.raises(TypeError, match="expected the result of policy"):
        plot([1, 2, 3])
    assert pyplot.get_fignums() == before


def test_the_statistic_and_its_crossing_match_the_gaussian_formula(ax):
    record = pair()
    plots.statistic(record, ax)
    (a, b), (m, n) = record.means[0, 1:].T, record.counts[0, 1:].T
    expected = m * n / (m + n) * (a - b) ** 2 / 2
    assert line(ax, "statistic").get_ydata()[1:] == pytest.approx(expected)
    first = np.argmax(expected >= line(ax, "threshold").get_ydata()[1:])
    assert line(ax, "first crossing").get_xydata()[0] == pytest.approx([first + 2, expected[first]])


def test_runs_that_never_cross_are_not_marked(ax):
    plots.statistic(pair(steps=5, runs=3), ax)
    assert ax.get_legend_handles_labels()[1] == ["statistic", "threshold"]
    assert len(ax.lines) == 4


def test_shares_are_drawn_against_the_optimal_weights(ax):
    record = record_of(best_arm([gaussian(1), gaussian(3)], 2), [1, 0], runs=2)
    plots.shares(record, ax, run=1)
    expected = np.cumsum(record.choices[1] == 0) / np.arange(1, 201)
    assert line(ax, "0").get_ydata() == pytest.approx(expected)
    dashed = [found.get_ydata() for found in ax.lines if found.get_linestyle() == "--"]
    assert [level[0] for level in dashed[:2]] == pytest.approx([0.25, 0.75], abs=1e-3)


@pytest.mark.parametrize("mean", [[1, 1, 1], [1, 2, 3]])
def test_shares_draw_no_weights_at_a_tie_or_outside_the_hypotheses(mean, ax):
    plots.shares(record_of(anomaly(poisson(), 3), mean), ax)
    assert ax.get_legend_handles_labels()[1] == ["0", "1", "2"]


def test_shares_name_ten_of_many_controls(ax):
    plots.shares(record_of(best_arm(gaussian(), 30), np.arange(30) / 3, steps=2000), ax)
    labels = ax.get_legend_handles_labels()[1]
    assert len(labels) == 11
    assert {"27", "28", "29"} < set(labels)


@pytest.mark.parametrize("plot", [plots.statistic, plots.shares, plots.regions])
@pytest.mark.parametrize("steps", [1, 2, 3])
def test_the_shortest_traces_can_be_drawn(plot, steps, ax):
    plot(record_of(best_arm(bernoulli(), 2), [0.02, 0.01], steps=steps), ax)
    assert "</svg>" in drawn_text(ax)
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


@pytest.mark.parametrize("options", [{"runs": 1}, {"runs": 200}, {"runs": 50, "max_samples": 240}])
def test_the_histogram_holds_every_run_once(options, ax):
    result = result_of(**options)
    plots.stopping_times(result, ax)
    times = result.stopping_times[[decision is not None for decision in result.decisions]]
    for bar in ax.containers[0]:
        inside = (bar.get_x() < times) & (times < bar.get_x() + bar.get_width())
        assert bar.get_height() == inside.sum()
    assert sum(bar.get_height() for bar in ax.patches) == options["runs"]
    assert line(ax, "mean").get_xdata()[0] == result.stopping_times.mean()
    assert ("at least" in line(ax, "mean").get_label()) == ("max_samples" in options)


def test_a_histogram_of_undecided_runs_says_so(ax):
    plots.stopping_times(result_of(runs=10, max_samples=5), ax)
    assert ax.get_legend_handles_labels()[1] == ["mean at least 5.0", "10 undecided at 5 samples"]


def test_figure1_shows_the_ratios_their_band_and_one_limit(ax):
    curve = paper.figure1(log_alphas=[-10, -100], runs=20)
    plots.figure1(curve, ax)
    plots.figure1(paper.figure1(log_alphas=[-10], runs=2, stopping="mixture"), ax)
    ratios = curve.mean_stopping_times / [10, 100]
    assert line(ax, "paper").get_xydata() == pytest.approx(np.column_stack([[10, 100], ratios]))
    band = stats.t.interval(0.95, 19, ratios, curve.standard_errors / [10, 100])
    heights = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert heights == pytest.approx(np.sort(np.ravel(band)))
    limits = [found.get_ydata()[0] for found in ax.lines if "limit" in found.get_label()]
    assert limits == pytest.approx([2.5])


@pytest.mark.parametrize("space", ["natural", "mean"])
def test_curved_regions_cover_the_right_points(space, ax):
    record = record_of(*reference("three balls"), steps=30)
    window = ((-2, 4), (-1, 3) if space == "natural" else (0, 10))
    plots.regions(record, ax, space=space, limits=window)
    balls = {"a": ([0, 0], 0.5), "b": ([2, 0.5], 1), "c": ([-0.5, 1.5], 0.6)}
    seen = set()
    for point in np.random.default_rng(0).uniform([-2, -0.9], [4, 2.2], (150, 2)):
        depth = {name: r - np.hypot(*(point - c)) for name, (c, r) in balls.items()}
        if min(map(abs, depth.values())) > 0.05:
            shown = point if space == "natural" else (point[0], np.exp(point[1]))
            seen |= (found := hypotheses_at(ax, shown))
            assert found == {name for name, d in depth.items() if d > 0}
    assert seen == set(balls)
    assert line(ax, "true").get_xydata()[0] == pytest.approx(
        [0.1, np.log(1.2) if space == "natural" else 1.2]
    )


def test_lines_and_points_are_visible(ax):
    hypotheses = {
        "point": Box([0, 0], [0, 0]),
        "line": Polyhedron(A_eq=[[1, 1]], b_eq=[1]),
        "union": [Box([1, 1], [2, 2]), Box([None, None], [-1, -1])],
    }
    plots.regions(record_of(Problem(gaussian(), hypotheses), [1.5, 1.5], steps=20), ax)
    expected = {(0, 0): {"point"}, (0.3, 0.7): {"line"}, (-1.2, -1.2): {"union"}, (0.3, 0.3): set()}
    assert {point: hypotheses_at(ax, point) for point in expected} == expected


@pytest.mark.parametrize(
    ("problem", "mean", "expected"),
    [
        (lambda: top_k(poisson(), 3, 2), [4, 2, 3], {(1, 2): "{1, 2}", (4, 3.5): "{0, 1}"}),
        (lambda: best_arm(poisson(), 3), [4, 2, 3], {(1, 2): "2", (3.5, 4): "1"}),
        (lambda: thresholding(exponential(), 3, 3), [4, 2, 1], {(1, 1): "{}", (4, 1): "{0}"}),
        (lambda: anomaly(poisson(), 3), [4, 2, 2], {(4, 2): "0", (2, 4): "1", (4, 4): "2"}),
    ],
)
def test_slices_of_presets(problem, mean, expected, ax):
    record = record_of(problem(), mean, steps=30)
    plots.regions(record, ax, controls=(0, 1), space="mean", limits=((0, 5), (0, 5)))
    assert {p: hypotheses_at(ax, p) for p in expected} == {p: {n} for p, n in expected.items()}


def test_a_free_variance_is_drawn_by_its_mean(ax):
    record = record_of(versus_baseline(UnknownVariance(), 2, 0, margin=1), [0, 2], 30, sd=2)
    plots.regions(record, ax, limits=((-3, 3), (-3, 3)))
    assert ax.get_xlabel() == "mean of control 0"
    assert [hypotheses_at(ax, point) for point in [(0, 0.9), (0, 1.1)]] == [{"{}"}, {"{1}"}]
    assert plots.shares(record, Figure().add_subplot()).get_legend_handles_labels()[1] == ["0", "1"]


def test_the_path_follows_the_chosen_controls_and_skips_infinite_estimates(ax):
    record = record_of(best_arm(bernoulli(), ["a", "b", "c"]), [0.2, 0.1, 0.05], runs=2)
    plots.regions(record, ax, controls=["c", "a"], run=1)
    means = record.means[1][:, [2, 0]]
    means = means[((means > 0) & (means < 1)).all(axis=1)]
    assert 0 < len(means) < 198
    assert line(ax, "estimate").get_xydata() == pytest.approx(np.log(means / (1 - means)))


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("formulas", [True, False])
def test_names_are_shown_as_they_are_written(name, formulas):
    halves = {name: Box([0, None], [None, None]), "other": Box([None, None], [0, None])}
    record = record_of(Problem(gaussian(), halves, controls=["first", name]), [1, 0], steps=10)
    with rc_context({"text.parse_math": formulas}):
        left, right = Figure().add_subplot(), Figure().add_subplot()
        assert drawn_text(plots.shares(record, left)).count(f"{name}</text>") == 1
        plots.regions(record, right).legend()
        assert drawn_text(right).count(f"{name}</text>") == 2


@pytest.mark.parametrize("plot", [plots.shares, plots.regions])
@pytest.mark.parametrize("fonts", ["path", "none"])
def test_no_character_in_a_name_breaks_an_svg_file(plot, fonts, ax):
    names = ["a\x1b[1m\x00\x08--><b>", "b\x7f\x9b\ud800\uffff\u202e"]
    plot(record_of(best_arm(gaussian(), names), [1, 0], steps=10), ax)
    image = io.BytesIO()
    with rc_context({"svg.fonttype": fonts}):
        ax.figure.savefig(image, format="svg")
    text = "".join(ElementTree.fromstring(image.getvalue()).itertext())
    assert fonts == "path" or r"a\x1b[1m\x00\x08--><b>" in text


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "name the two to draw"),
        ({"controls": (0, 0)}, ValueError, "two different"),
        ({"controls": (0, 7)}, ValueError, "two different"),
        ({"controls": "01"}, TypeError, "pair of controls"),
        ({"controls": (0, 1), "space": "polar"}, ValueError, "'natural' or 'mean'"),
        ({"controls": (0, 1), "run": 1}, ValueError, "number of runs"),
        ({"controls": (0, 1), "limits": (0, 1)}, ValueError, "left, right"),
        ({"controls": (0, 1), "limits": ((1, 2), (1, 2))}, ValueError, "outside the ranges"),
    ],
)
def test_regions_refuse_bad_arguments(options, error, message):
    record = record_of(best_arm(exponential(), 3), [1, 2, 3], steps=10)
    with pytest.raises(error, match=message):
        plots.regions(record, **options)
