"""Number groups of rows, and merge each group into one row."""

from typing import Any

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.rows import Rows


def numbered(*columns: Indices) -> Indices:
    """Number the distinct combinations of some columns from 0, in their sorted order."""
    numbers = np.zeros(len(columns[0]), np.intp)
    for column in filter(np.any, columns):
        keys = numbers * (column.max() + 1) + column if numbers.any() else column
        if keys.max() > 8 * len(keys):
            numbers = np.unique(keys, return_inverse=True)[1]
        else:
            used = np.zeros(keys.max() + 1, bool)
            used[keys] = True
            numbers = keys if used.all() else (used.cumsum() - 1)[keys]
    return numbers


def first_rows(groups: Indices) -> Indices:
    """The first row of each numbered group."""
    first = np.full(groups.max() + 1, len(groups))
    np.minimum.at(first, groups, np.arange(len(groups)))
    return first


def by_appearance(groups: Indices) -> Indices:
    """Number groups again, in the order of their first rows."""
    return first_rows(groups).argsort().argsort()[groups]


def joined(parts: list[Rows]) -> Rows:
    """Rows end to end."""
    if len(parts) == 1:
        return parts[0]
    *columns, others = zip(*parts, strict=True)
    whole: list[Any] = [None if each[0] is None else np.concatenate(each) for each in columns]
    named = others[0] and {name: np.concatenate([o[name] for o in others]) for name in others[0]}
    return Rows._make([*whole, named])


def merged(rows: Rows, groups: Indices) -> tuple[Rows, Indices]:
    """One row for each numbered group, and the first row that went into it.

    The rows have positive counts, and those of a group share a control.
    """
    first = first_rows(groups)
    if len(first) == len(groups):
        return rows if (first[1:] > first[:-1]).all() else rows.some(first), first

    def sums(values: Floats) -> Floats:
        return np.asarray(np.bincount(groups, values), float)

    counts = sums(rows.counts)
    # Offsets from a group's first mean lose no digits to a large mean, and equal values give 0.
    gaps = rows.totals / rows.counts
    gaps -= gaps[first][groups]
    gaps -= (sums(rows.counts * gaps) / counts)[groups]
    with np.errstate(over="ignore", invalid="ignore"):
        between = rows.counts * gaps * gaps
        scatters = sums(rows.scatters + between)
        own = np.nan if rows.cubes is None else rows.cubes
        cubes = sums(own + gaps * (3 * rows.scatters + between))
    cubes[np.isinf(cubes)] = np.nan
    # Leading digits add up exactly in any order, so they are summed apart from those that remain.
    large = np.ldexp(2.0, np.frexp(sums(abs(rows.totals)))[1])[groups]
    leading = (rows.totals + large) - large
    totals = sums(leading) + sums(rows.totals - leading)
    others = rows.others and {name: sums(column) for name, column in rows.others.items()}
    return Rows(rows.controls[first], counts, totals, scatters, cubes=cubes, others=others), first
