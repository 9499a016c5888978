"""What a blocked test saves and shows, and what an unblocked one advises under drift."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from expfam import bernoulli
from policy import (
    ModelWarning,
    ObservationError,
    SavedFileError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    plots,
    versus_baseline,
)
from policy.report.page import as_page
from tests.policy.live.test_blocked import NAMES, blocked, scores

SAMPLE = Path(__file__).parents[1] / "saved" / "v3-blocked.json"
TABLE = pd.DataFrame(scores(np.array([0.6, 0, -2]), 200), columns=NAMES).reset_index(names="item")


def under_way():
    test = blocked(best_arm(UnknownVariance(), NAMES))
    test.tell_table(TABLE[:30], block="item")
    test.ask()
    return test


def finished(test):
    for _, row in TABLE[30:].iterrows():
        if not test.done:
            test.tell(test.active, row[list(test.active)])
    return test.decision, test.counts.tolist(), round(test.statistic, 6)


def test_a_saved_test_goes_on_as_it_would_have(tmp_path):
    first = under_way()
    first.save(tmp_path / "test.json")
    rest = set("ab") - set(np.compress(first.pending, NAMES))
    for path, turn in (tmp_path / "test.json", rest), (SAMPLE, {"b"}):
        test = TrackAndStop.load(path)
        assert (test.blocked, test.active, {test.ask()}) == (True, ("a", "b"), turn)
        with pytest.raises(ObservationError, match="told before"):
            test.tell_table(TABLE[29:], block="item")
        assert finished(test) == finished(under_way())


def test_the_order_of_the_blocks_follows_from_the_saved_seed(tmp_path):
    test, path = under_way(), tmp_path / "test.json"
    test.save(path)
    asked = test.ask(60)
    assert TrackAndStop.load(path).ask(60) == asked
    path.write_text(json.dumps(json.loads(path.read_text()) | {"seed": 1}))
    assert TrackAndStop.load(path).ask(60) != asked


def test_impossible_sums_in_a_file_are_refused(tmp_path):
    document = json.loads(SAMPLE.read_text())
    document["established"]["pairs"][10] *= 100
    (tmp_path / "test.json").write_text(json.dumps(document))
    with pytest.raises(SavedFileError, match="no blocks could give"):
        TrackAndStop.load(tmp_path / "test.json")


def test_the_table_the_plot_and_the_report_show_differences_from_the_leader():
    test, gap = under_way(), (TABLE.c - TABLE.a)[:30].mean()
    ax, page = plots.intervals(test, Figure().add_subplot()), as_page(test)
    dots = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    assert dots[::2] == pytest.approx([0, gap])
    assert ax.get_xlabel().startswith("difference within blocks")
    for text in (str(test), test._repr_html_(), page):
        assert all(words in text for words in ("ifference", "within blocks", f"{gap:.3g}"))
    assert "stays the same throughout" not in page


@pytest.mark.slow
def test_after_drift_an_unblocked_test_names_blocks_and_lets_no_control_catch_up():
    test = TrackAndStop(versus_baseline(bernoulli(), ["A", "B"], "A"), 0.05, "betting")
    test.tell_totals(["A", "B"], [18_000, 2000], [900, 100])
    assert set(test.ask(1000)) == {"B"}
    with pytest.warns(ModelWarning) as caught:
        test.tell_totals(["A", "B"], [18_000, 2000], [1440, 160])
    assert any("blocked=True" in str(each.message) for each in caught)
    assert test.weights == pytest.approx([0.9, 0.1])
    for asked in (test.ask(1000), [test.ask() for _ in range(1000)]):
        assert asked.count("B") == pytest.approx(100, abs=3)
