"""The calibration study. It prints the table of docs/guarantees.md, and fails if a rate is high."""

import sys

from policy import simulate
from tests.calibration.cases import CASES

RUNS = 2000
SETTINGS = [(rule, alpha) for rule in ("concentration", "mixture") for alpha in (0.3, 0.05)]


def main():
    print("| case | steps |", " | ".join(f"{rule}, {alpha}" for rule, alpha in SETTINGS), "|")
    print("| --- |" + " ---: |" * 5)
    calibrated = True
    for seed, case in enumerate(CASES):
        cells = []
        for rule, alpha in SETTINGS:
            result = simulate(
                case.build(),
                mean=case.means,
                alpha=alpha,
                runs=RUNS,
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
        print(f"| {case.question} | {case.steps:,} |", " | ".join(cells), "|", flush=True)
    return 0 if calibrated else 1


if __name__ == "__main__":
    sys.exit(main())
