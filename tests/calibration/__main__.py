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


def at_both(name, measure, rule="betting"):
    """Return a column for each alpha: its headings, measure, rule and alpha."""
    return [([f"{name}, {alpha}"], measure, rule, alpha) for alpha in ALPHAS]


def betting(plain=error_rate, adversary=error_rate_against_adversary):
    return at_both("betting", plain) + at_both("adversary", adversary)


MIXTURE, CONCENTRATION = (at_both(rule, error_rate, rule) for rule in ("mixture", "concentration"))
IN_TIME = betting(*(partial(event_error_rate, adversary=given) for given in (False, True)))
COVERAGE = [(["`intervals`, 0.3", "`compare`, 0.3"], miss_rates, "betting", 0.3)]
#: A table has one or more groups of cases, each with its columns.
TABLES = [
    [(FAMILY_CASES, betting() + MIXTURE + CONCENTRATION)],
    [
        (FREE_VARIANCE_CASES + SKEWED_CASES, betting()),
        (EVENT_CASES, IN_TIME),
        (QUANTITY_CASES, betting()),
    ],
    [(STRUCTURE_CASES, betting() + MIXTURE)],
    [(COVERAGE_CASES, COVERAGE)],
    [(BLOCKED_CASES, at_both("B wins", false_wins))],
]


def row(case, columns, seed):
    """Return a line of a table, and whether each rate is shown to be under its alpha."""
    cells, calibrated = [case.question, f"{case.runs:,}", f"{case.steps:,}"], True
    for _, measure, rule, alpha in columns:
        found = measure(case, rule, alpha, case.runs, seed)
        for rate in [found] if isinstance(found, Rate) else found:
            calibrated &= rate.interval.high <= alpha
            cells.append(str(rate))
    return f"| {' | '.join(cells)} |", calibrated


def main():
    rows = joblib.Parallel(n_jobs=-1, batch_size=1, return_as="generator")(
        joblib.delayed(row)(case, columns, seed)
        for table in TABLES
        for cases, columns in table
        for seed, case in enumerate(cases)
    )
    calibrated = True
    for table in TABLES:
        headings = [heading for column in table[0][1] for heading in column[0]]
        print("| case | runs | steps |", " | ".join(headings), "|")
        print("| --- |" + " ---: |" * (2 + len(headings)))
        for _ in range(sum(len(cases) for cases, _ in table)):
            line, sound = next(rows)
            calibrated &= sound
            print(line, flush=True)
        print()
    return 0 if calibrated else 1


if __name__ == "__main__":
    sys.exit(main())
