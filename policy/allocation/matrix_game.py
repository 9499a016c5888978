"""Zero-sum matrix games, solved for a whole batch at once by the simplex method.

SciPy's ``linprog`` takes one game at a time, and a simulation has a thousand.
"""

import numpy as np

from policy.arguments import Floats, Mask, some_runs

_PIVOT = 1e-11
_HUGE = 1e12


def solve_games(payoffs: Floats, present: Mask) -> tuple[Floats, Floats]:
    """Maximise over weights the smallest weighted sum of a row, for each run.

    ``payoffs`` is nonnegative with shape ``(rows, controls, runs)``, and ``present`` marks the
    rows that count in each run. Returns the weights and an upper bound on the value, taken from
    the opponent's mix of rows, which holds whether or not the solver converged. A game with a
    row of zeros has value 0 and gets equal weights.
    """
    rows, size, runs = payoffs.shape
    peaks = np.where(present, payoffs.max(axis=1), np.inf)
    unit = peaks.min(axis=0)
    playable = (unit > 0) & np.isfinite(unit)
    unit = np.where(playable, unit, 1.0)
    with np.errstate(over="ignore"):
        scaled = np.minimum(payoffs / unit, _HUGE)
    peaks = np.maximum(scaled.max(axis=1), 1.0)

    # The opponent's programme: maximise sum(y) subject to payoffs.T @ y <= 1. Its dual
    # variables are the weights. A label below `rows` is a row; the others are controls.
    table = np.zeros((size + 1, rows + 1, runs))
    table[:size, :rows] = (scaled / peaks[:, None]).swapaxes(0, 1)
    table[:size, rows] = 1
    table[size, :rows] = -1.0 * (present & playable) / peaks
    free = np.repeat(np.arange(rows)[:, None], runs, axis=1)
    basic = np.repeat(np.arange(rows, rows + size)[:, None], runs, axis=1)
    values = np.zeros((2, rows + size, runs))
    which = np.arange(runs)
    limit = 50 + 20 * size + rows
    for step in range(limit + 1):
        each = np.arange(len(which))
        entering = table[size, :rows].argmin(axis=0)
        column = table.reshape(size + 1, -1).take(entering * len(each) + each, axis=1)
        usable = column[:size] > _PIVOT
        going = (column[size] < -_PIVOT) & usable.any(axis=0) & (step < limit)
        if not going.all():
            done = np.flatnonzero(~going)
            values[0, basic[:, done], which[done]] = table[:size, rows, done]
            values[1, free[:, done], which[done]] = table[size, :rows].take(done, axis=-1)
            keep = np.flatnonzero(going)
            if not len(keep):
                break
            table, free, basic, which, entering, column, usable = some_runs(
                keep, table, free, basic, which, entering, column, usable
            )
            each = each[: len(keep)]
        # Among nearly tied ratios the small addition prefers the largest pivot.
        ratios = (table[:size, rows] + 1e-13) / np.where(usable, column[:size], 1)
        leaving = np.where(usable, ratios, np.inf).argmin(axis=0)
        pivot = column[leaving, each]
        table[:, entering, each] = 0
        table[leaving, entering, each] = 1
        row = np.ascontiguousarray(table[leaving, :, each].T) / pivot
        table -= column[:, None] * row
        table[leaving, :, each] = row.T
        free[entering, each], basic[leaving, each] = basic[leaving, each], free[entering, each]

    values = np.maximum(values, 0)
    weights = np.where(playable, values[1, rows:], 1.0)
    mix = np.where(playable, values[0, :rows] / peaks, 1.0) * present
    loads = (mix[:, None] * np.where(mix[:, None] > 0, payoffs, 0)).sum(axis=0)
    with np.errstate(all="ignore"):
        upper = np.fmin(loads.max(axis=0) / mix.sum(axis=0), np.inf)
        upper = np.minimum(upper, np.where(present, payoffs.max(axis=1), np.inf).min(axis=0))
    total = weights.sum(axis=0)
    return np.where(total > 0, weights / np.where(total > 0, total, 1), 1 / size), upper
