"""Intervals within a structure."""

import numpy as np


def mean_ranges(rule):
    """Return the intervals for the means of all controls, measured or not."""
    return np.array([*map(rule.interval, range(rule.sample.size))])


def unknown_ranges(rule):
    """Return each unknown's estimate and interval."""
    return {}
