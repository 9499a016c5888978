"""Time and peak memory of ``expfam next`` on long tables: ``python -m tests.benchmarks.tables``.

A command's figure is for a whole process, imports included. Peak memory needs Linux or macOS.
Data frames are timed within this process, if pandas, polars and pyarrow are installed.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

CONTROLS = ["A", "B", "C", "D"]
EXPERIMENT = f"""
alpha = 0.05
stopping = "mixture"
controls = {json.dumps(CONTROLS)}
family = FAMILY
problem.kind = "best_arm"
"""
BLOCK = 100_000


def write_values(path: Path, rows: int) -> int:
    """Generated rows of a date, a control and a decimal number. Returns the samples."""
    rng = random.Random(0)
    block = "".join(
        f"2026-01-01,{rng.choice(CONTROLS)},{rng.gauss(0, 2):.6f}\n" for _ in range(BLOCK)
    )
    with path.open("w") as file:
        file.write("day,control,value\n")
        for _ in range(rows // BLOCK):
            file.write(block)
    return rows


def write_totals(path: Path, rows: int) -> int:
    """Generated rows of a count and its successes, nearly all different. Returns the samples."""
    rng = random.Random(0)
    counts = [rng.randrange(1000, 100_000) for _ in range(BLOCK)]
    block = "".join(
        f"{rng.choice(CONTROLS)},{n},{round(rng.gauss(n / 2, n**0.5 / 2))}\n" for n in counts
    )
    with path.open("w") as file:
        file.write("control,count,total\n")
        file.writelines([block] * (rows // BLOCK))
    return sum(counts) * (rows // BLOCK)


CASES = [
    *(
        ('{ name = "gaussian", sigma = 2 }', write_values, rows)
        for rows in (0, 1_000_000, 10_000_000)
    ),
    ('{ name = "bernoulli" }', write_totals, 1_000_000),
]


class Cost(NamedTuple):
    seconds: float
    processor: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:6.2f} s ({self.processor:5.2f} s of CPU) {self.megabytes:5.0f} MiB"


# A process inherits its parent's peak memory, so a small one starts the command.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def measure(*words: str) -> tuple[str, Cost]:
    """Run a command, and return what it printed and what it cost."""
    start = time.perf_counter()
    command = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "policy.cli", *words]
    *printed, last = subprocess.check_output(command, text=True).splitlines(keepends=True)
    processor, peak = map(float, last.split())
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return "".join(printed), Cost(time.perf_counter() - start, processor, megabytes)


def time_frames(rows: int = 1_000_000) -> None:
    """The processor time of ``tell_table`` on generated rows of a name and a number."""
    import numpy as np
    import pandas as pd
    import polars as pl
    import pyarrow as pa

    from expfam import gaussian
    from policy import TrackAndStop, best_arm
    from tests.benchmarks.tools import best_of

    rng = np.random.default_rng(0)
    columns = {"control": rng.choice(CONTROLS, rows).tolist(), "value": rng.normal(0, 2, rows)}
    problem = best_arm(gaussian(2), CONTROLS)

    def tell(frame: object) -> int:
        test = TrackAndStop(problem, alpha=0.05)
        test.tell_table(frame)
        return test.samples

    for name, make in (("pandas", pd.DataFrame), ("polars", pl.DataFrame), ("Arrow", pa.table)):
        seconds, samples = best_of(partial(tell, make(columns)))
        if samples != rows:
            raise RuntimeError("tell_table did not count every row")
        print(f"{f'tell_table, {rows:,} in {name}':32}{seconds:6.2f} s of CPU", flush=True)


def main() -> None:
    print(f"{'expfam --help':32}{measure('--help')[1]}")
    with tempfile.TemporaryDirectory() as folder:
        experiment, table = Path(folder, "experiment.toml"), Path(folder, "table.csv")
        for family, write, rows in CASES:
            experiment.write_text(EXPERIMENT.replace("FAMILY", family))
            samples = write(table, rows)
            printed, cost = measure("next", str(experiment), str(table), "--json")
            if json.loads(printed)["samples"] != samples:
                raise RuntimeError("expfam next did not count every row")
            label = f"expfam next, {rows:,} {write.__name__.removeprefix('write_')}"
            print(f"{label:32}{cost}", flush=True)
    if all(map(find_spec, ("pandas", "polars", "pyarrow"))):
        time_frames()


if __name__ == "__main__":
    main()
