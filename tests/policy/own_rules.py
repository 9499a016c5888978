"""The rules that the manual shows, read from its page."""

import re
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

PAGE = Path(__file__).parents[2] / "docs" / "own-rules.md"


def source_of(name):
    return re.search(rf"^class {name}:\n(?:    .*\n)+", PAGE.read_text("utf-8"), re.MULTILINE)[0]


def manual_rule(name):
    names = {"np": np, "log_ndtr": log_ndtr, "__name__": "manual"}
    exec(source_of(name), names)
    return names[name]()
