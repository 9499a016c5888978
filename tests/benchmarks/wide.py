"""The wide benchmark: many questions, live and simulated, beside an earlier release."""

import json
import subprocess
import sys
from statistics import geometric_mean

from tests.benchmarks import wide_questions
from tests.benchmarks.tools import microseconds, table

RULES = {"betting": "betting", "concentration": "the paper's"}


def measured(python, name):
    """Time one question in a process of its own, so that nothing is left over from another."""
    command = [python, "-P", wide_questions.__file__, name]
    return json.loads(subprocess.check_output(command, text=True))


def show(ours, theirs):
    rows, gains = [], []
    for name, results in ours.items():
        for rule, costs in results["steps"].items():
            earlier = theirs[name]["steps"][rule]
            gains.append([before / now for before, now in zip(earlier, costs, strict=True)])
            rows.append([name, RULES[rule], *map(microseconds, costs)])
            rows[-1] += [f"{gain:,.1f}" for gain in gains[-1]]
    for title, summary in ("geometric mean", geometric_mean), ("least", min):
        rows.append([title, "", "", "", *(f"{summary(g):.1f}" for g in zip(*gains, strict=True))])
    header = ["", "rule", "live µs", "simulated µs", "live gain", "simulated gain"]
    table("The wide benchmark", header, rows)

    def slowest(results, call):
        name = max(results, key=lambda name: results[name]["calls"][call])
        return [f"{results[name]['calls'][call]:.2g}", name]

    calls = next(iter(ours.values()))["calls"]
    rows = ([f"`{call}`", *slowest(ours, call), *slowest(theirs, call)] for call in calls)
    table("The slowest of each call", ["", "seconds", "on", "earlier release", "on"], rows)


def main(release=sys.executable):
    """Print the tables. ``release`` is a Python interpreter that has the earlier release."""
    ours, theirs = {}, {}
    for name in wide_questions.QUESTIONS:
        ours[name], theirs[name] = measured(sys.executable, name), measured(release, name)
    show(ours, theirs)
