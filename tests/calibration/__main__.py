"""The calibration study. It prints the tables of docs/guarantees.md, and fails on a high rate."""

import sys
from functools import partial

import joblib

from tests.calibration.blocks import BLOCKED_CASES, false_wins
from tests.calibration.cases import COVERAGE_CASES, FAMILY_CASES, FREE_VARIANCE_CASES, SKEWED_CASES
from tests.calibration.events import EVENT_CASES, event_error_rate
from tests.calibration.quantities import QUANTITY_CASES
from tests.calibration.structure import STRUCTURE_CASES
from tests.calibration.study import Rate, error_rate, error_rate_against_adversary, miss_rates

ALPHAS = 0.3, 0.05
#: Each has its cases, its headings, and the measure, rule and alpha behind its columns.
TABLES = [
    (
        FAMILY_CASES,
        [f"{rule}, {alpha}" for rule in ("concentration", "mixture") for alpha in ALPHAS],
        [(error_rate, rule, alpha) for rule in ("concentration", "mixture") for alpha in ALPHAS],
    ),
    (
        FAMILY_CASES + FREE_VARIANCE_CASES + SKEWED_CASES,
        [f"{user}, {alpha}" for user in ("betting", "with an adversary") for alpha in ALPHAS],
        [(f, "betting", a) for f in (error_rate, error_rate_against_adversary) for a in ALPHAS],
    ),
    (
        EVENT_CASES,
        [f"{user}, {alpha}" for user in ("betting", "with an adversary") for alpha in ALPHAS],
        [
            (partial(event_error_rate, adversary=b), "betting", a)
            for b in (False, True)
            for a in ALPHAS
        ],
    ),
    (
        QUANTITY_CASES,
        [f"{user}, {alpha}" for user in ("betting", "with an adversary") for alpha in ALPHAS],
        [(f, "betting", a) for f in (error_rate, error_rate_against_adversary) for a in ALPHAS],
    ),
    (
        STRUCTURE_CASES,
        ["betting, 0.3", "with an adversary, 0.3", "mixture, 0.3"],
        [
            (error_rate, "betting", 0.3),
            (error_rate_against_adversary, "betting", 0.3),
            (error_rate, "mixture", 0.3),
        ],
    ),
    (COVERAGE_CASES, ["`intervals`, 0.3", "`compare`, 0.3"], [(miss_rates, "betting", 0.3)]),
    (BLOCKED_CASES, [f"B wins, {a}" for a in ALPHAS], [(false_wins, "betting", a) for a in ALPHAS]),
]


def row(case, columns, seed):
    """Return a line of a table, and whether each rate is shown to be under its alpha."""
    cells, calibrated = [case.question, f"{case.runs:,}", f"{case.steps:,}"], True
    for measure, rule, alpha in columns:
        found = measure(case, rule, alpha, case.runs, seed)
        for rate in [found] if isinstance(found, Rate) else found:
            calibrated &= rate.interval.high <= alpha
            cells.append(str(rate))
    return f"| {' | '.join(cells)} |", calibrated


def main():
    rows = joblib.Parallel(n_jobs=-1, batch_size=1, return_as="generator")(
        joblib.delayed(row)(case, columns, seed)
        for cases, _, columns in TABLES
        for seed, case in enumerate(cases)
    )
    calibrated = True
    for cases, headings, _ in TABLES:
        print("| case | runs | steps |", " | ".join(headings), "|")
        print("| --- |" + " ---: |" * (2 + len(headings)))
        for _ in cases:
            line, sound = next(rows)
            calibrated &= sound
            print(line, flush=True)
        print()
    return 0 if calibrated else 1


if __name__ == "__main__":
    sys.exit(main())
