"""The text of experiment files."""

import json


def experiment(
    controls=("A", "B"),
    family='name = "bernoulli"',
    problem='kind = "best_arm"',
    top='stopping = "mixture"',
    alpha=0.05,
):
    return (
        f"alpha = {alpha}\ncontrols = {json.dumps(controls)}\n{top}\n\n"
        f"[family]\n{family}\n\n[problem]\n{problem}\n"
    )


NEXT = ("next", "e.toml", "t.csv")
TOTALS = "control,count,total\n"
UNKNOWN = 'name = "unknown_variance"'
GAUSSIAN = 'name = "gaussian"'
RAYLEIGH = 'T = "y^2"\nh = "y"\nA = "-log(-2*theta)"\nsupport = "(0, oo)"'
TWO_BOXES = """kind = "regions"
hypotheses.low = { lower = [-1, -1], upper = [0, 1], space = "mean" }
hypotheses.high = { lower = [1, -1], upper = [2, 1], space = "mean" }
"""
