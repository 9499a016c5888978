"""The calibration study. It prints the table of docs/guarantees.md, and fails if a rate is high."""

import sys

from policy import simulate
from tests.calibration.cases import CASES

SETTINGS = [(rule, alpha) for rule in ("concentration", "mixture") for alpha in (0.3, 0.05)]


def main():
    print(
        "| case | runs | steps |", " | ".join(f"{rule}, {alpha}" for rule, alpha in SETTINGS), "|"
    )
    print("| --- |" + " ---: |" * 6)
    calibrated = True
    for seed, case in enumerate(CASES):
        cells = []
        for rule, alpha in SETTINGS:
            result = simulate(
                case.build(),
                mean=case.means,
                alpha=alpha,
                runs=case.runs,
                seed=seed,
                stopping=rule,
                tracking=case.tracking,
                max_samples=case.steps,
                n_jobs=-1,
                progress=False,
            )
            high = result.error_interval(0.99)[1]
            calibrated &= high <= alpha
            cells.append(f"{result.error_rate:.3f} ({high:.3f})")
        row = [case.question, f"{case.runs:,}", f"{case.steps:,}", *cells]
        print("|", " | ".join(row), "|", flush=True)
    return 0 if calibrated else 1


if __name__ == "__main__":
    sys.exit(main())
