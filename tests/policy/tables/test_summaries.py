"""A row that sums up the others is known by what it holds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from policy.tables import chunks
from policy.tables.errors import TableError
from policy.tables.frames import read_frame
from tests.policy.tables.reading import gaussian, read

RUNS = "run,A,B\n1,10.1,10.4\n2,10.3,10.2\n3,9.9,10.6\n"
VALUES = np.random.default_rng(0).normal(50, 4, (30, 2)).round(2)
STATISTICS = {
    "means": VALUES.mean(axis=0),
    "sums": VALUES.sum(axis=0),
    "standard deviations": VALUES.std(axis=0),
    "standard errors": stats.sem(VALUES),
    "variances": VALUES.var(axis=0, ddof=1),
    "counts": np.array([30, 30]),
}


@pytest.mark.parametrize(
    ("content", "found"),
    [
        (RUNS + "Mittelwert,10.1,10.4\n", "line 5 equals the means"),
        (RUNS + "Std Dev,0.2,0.2\n", "line 5 equals the standard deviations"),
        (RUNS + "SEM,0.12,0.12\n", "line 5 equals the standard errors"),
        (RUNS + "最大,10.3,10.6\n", "line 5 equals the maxima"),
        (RUNS + "Moyenne,10.1,10.4\nIC 95,0.5,0.5\n", "line 5 equals the means"),
        ("A;B;\n10.1;10.4;\n10.3;10.2;\n9.9;10.6;\n\n10.1;10.4;Media\n", "line 6 equals the means"),
    ],
)
def test_a_label_sets_a_summary_apart_in_any_language(content, found):
    with pytest.raises(TableError, match=found):
        read(content)


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("side", ["above", "below"])
def test_a_summary_needs_no_label(monkeypatch, name, side):
    monkeypatch.setattr(chunks, "MAX_ROWS", 10)
    rows = [f"{a:.6g},{b:.6g}\n" for a, b in (*VALUES, STATISTICS[name])]
    with pytest.raises(TableError, match=f"equals the {name} of the rows {side}"):
        read("A,B\n" + "".join(rows if side == "above" else reversed(rows)))


def test_the_means_below_a_long_table():
    rows = "".join(f"{n},A,{a}\n{n},B,{b}\n" for n, (a, b) in enumerate(VALUES))
    means = "Mittel,A,{:.2f}\nMittel,B,{:.2f}\n".format(*STATISTICS["means"])
    with pytest.raises(TableError, match="line 62 equals the means"):
        read("run,control,value\n" + rows + means)


def test_a_label_alone_does_not_make_a_summary():
    table = read(RUNS + "rerun,10.0,10.5\n")
    assert (table.counts, table.warnings) == ([4, 4], [])


def test_observations_are_seldom_taken_for_summaries():
    rng, warned = np.random.default_rng(0), 0
    for _ in range(25):
        shape = rng.integers(3, 60), rng.integers(2, 12)
        shared = rng.normal(size=(shape[0], 1))
        for values in (
            shared + rng.normal(size=shape) > -0.5,
            rng.integers(1, 6, shape),
            rng.poisson(20, shape),
            (shared + rng.normal(10, 0.3, shape)).round(1),
        ):
            frame = pd.DataFrame(values).add_prefix("m")
            warned += len(read_frame(frame, list(frame), [gaussian()] * shape[1])[1])
    assert warned <= 2
