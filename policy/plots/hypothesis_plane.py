"""Hypotheses in the plane of two controls, with the path of the estimate."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from policy import Trace
from policy.arguments import Answer, Control, Floats, Mask, real_array
from policy.constraints.piece import Pieces
from policy.plots.axes import axes, legend_outside, plain, require, run_index
from policy.questions.evaluator import holding, leading
from policy.questions.problem import question_of
from policy.questions.question import Question

_CELLS = 400
#: Lines and points are drawn this many cells to each side.
_THICKNESS = 2
#: The colours repeat after ten hypotheses, so each further ten get a pattern.
_HATCHES = (None, "//", "..", "xx")


def regions(
    record: Trace,
    ax: Axes | None = None,
    *,
    controls: Sequence[Control] | None = None,
    space: str = "natural",
    limits: ArrayLike | None = None,
    run: int = 0,
) -> Axes:
    """Draw the hypotheses in the plane of two controls, and one run's estimate moving among them.

    Any other controls are held at their true values, so the picture is a slice, and a hypothesis
    that misses the slice is not in it. Lines and points are widened to be seen. An estimate that
    is infinite, as after only failures, is left out of the path.

    Parameters
    ----------
    record : Trace
        From :func:`policy.trace`.
    ax : matplotlib.axes.Axes, optional
    controls : pair of controls, optional
        Those on the horizontal and the vertical axis. A problem with just two needs none.
    space : {"natural", "mean"}
        Whether the axes show natural parameters or means of T(y). A model with a free variance has
        no natural parameter, and is drawn by its mean.
    limits : ((left, right), (bottom, top)), optional
        By default the window holds the path and the nearest point of every piece.
    run : int
        Which of the trace's runs to draw.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from expfam import bernoulli
    >>> from policy import best_arm, trace
    >>> coins = best_arm(bernoulli(), ["A", "B"])
    >>> record = trace(coins, mean=[0.6, 0.4], alpha=0.1, steps=200, seed=0)
    >>> regions(record, Figure().add_subplot(), space="mean").get_xlabel()
    'mean of A'
    """
    require(record, Trace)
    if space not in ("natural", "mean"):
        raise ValueError(f"space is 'natural' or 'mean', not {space!r}")
    question, names = question_of(record.problem), record.problem.controls
    if question.models.structure and question.models.structure.free < len(names):
        raise ValueError("controls that share unknowns cannot move alone, so they have no plane")
    rows, family_of = _rows(names, controls), question.models.space.families
    models = [record.problem.families[row] for row in rows]
    by_mean = space == "mean" or not all(question.models.each[row].own_family for row in rows)
    state = question.models.space.natural(record.true_means[:, None])

    def shown(means: Floats) -> Floats:
        """Turn means of the two controls, as columns, into the plot's coordinates."""
        pairs = [(family_of[row], line) for row, line in zip(rows, means, strict=True)]
        return means if by_mean else np.array([f.natural(m.clip(*f.mean_range)) for f, m in pairs])

    path = record.means[run_index(run, len(record.choices))][:, rows]
    path = shown(path[~np.isnan(path).any(axis=1)].T)
    path, truth = path[:, np.isfinite(path).all(axis=0)], shown(record.true_means[rows, None])
    domain = np.array([model.mean_range if by_mean else model.natural_range for model in models])
    if limits is None:
        spread = np.sqrt(question.models.space.variance(state))[rows, 0] ** (1 if by_mean else -1)
        marks = shown(question.models.space.mean(_edge_points(question, record.true_means))[rows])
        window = _window(np.hstack([path, truth, marks]), spread, domain)
    else:
        window = _limits(limits, domain)

    low, high = window.clip(domain[:, :1], domain[:, 1:]).T
    edges = np.linspace(low, high, _CELLS + 1).T
    centres = (edges[:, 1:] + edges[:, :-1]) / 2
    grid = np.broadcast_to(state[..., None], (len(names), _CELLS, _CELLS)).copy()
    for row, line, shape in zip(rows, centres, ((1, -1), (-1, 1)), strict=True):
        grid[row] = (family_of[row].natural(line) if by_mean else line).reshape(shape)
    masks = _masks(question, grid, rows)

    ax = axes(ax)
    # The outermost cells are drawn out to the edge of the window.
    centres[:, [0, -1]] = edges[:, [0, -1]]
    for i, (name, mask) in enumerate(masks.items()):
        colour, hatch = f"C{i}", _HATCHES[i // 10 % len(_HATCHES)]
        ax.contourf(*centres, mask * 1.0, [0.5, 2], colors=[colour], hatches=[hatch], alpha=0.4)
        ax.fill([], [], facecolor=colour, hatch=hatch, alpha=0.4, label=plain(name, names))
    ax.plot(*path, color="0.2", linewidth=0.7, label="estimate")
    ax.plot(*path[:, -1:], "o", color="0.2", markersize=4, label="last estimate")
    ax.plot(*truth, "*", color="gold", markeredgecolor="k", markersize=11, label="true state")
    what = "mean" if by_mean else "natural parameter"
    labels = (f"{what} of {'' if isinstance(names[r], str) else 'control '}" for r in rows)
    x, y = (label + plain(names[r]).lstrip() for label, r in zip(labels, rows, strict=True))
    ax.set(xlim=window[0], ylim=window[1], xlabel=x, ylabel=y)
    if len(names) > 2:
        ax.set_title("other controls at their true values", fontsize="medium")
    legend_outside(ax)
    return ax


def _rows(names: tuple[Control, ...], controls: Sequence[Control] | None) -> list[int]:
    if len(names) < 2:
        raise ValueError("regions are drawn in the plane of two controls, and the problem has one")
    if controls is None:
        if len(names) > 2:
            raise ValueError(
                f"the problem has {len(names)} controls, so name the two to draw, "
                f"as in controls={names[:2]}"
            )
        return [0, 1]
    if not isinstance(controls, list | tuple):
        raise TypeError(f"controls must be a pair of controls, not {controls!r:.80}")
    if len(controls) != 2 or controls[0] == controls[1] or not all(c in names for c in controls):
        raise ValueError(f"controls must be two different ones of {names}, not {controls!r:.80}")
    return [names.index(control) for control in controls]


def _masks(question: Question, natural: Floats, rows: list[int]) -> dict[Answer, Mask]:
    """Return the cells that each visible hypothesis covers, in a grid ``(controls, y, x)``.

    The grid runs along the controls ``rows``. A piece that has no area in it is widened.
    """
    shape, size = natural.shape[1:], len(natural)
    slack = 1e-9 * (1 + abs(natural))
    widened = slack.copy()
    for row, axis in zip(rows, (1, 0), strict=True):
        widened[row] = _THICKNESS * abs(np.gradient(natural[row], axis=axis))
    points, slack, widened = (a.reshape(size, -1) for a in (natural, slack, widened))
    names, means = list(question.answers.names), question.models.space.mean(points)
    if question.hypotheses is not None:
        inside, near = (holding(question, points, room) for room in (slack, widened))
    else:
        distinct, index = np.unique(leading(question, means), axis=-1, return_inverse=True)
        names = [question.answers.answer(code) for code in distinct.T.tolist()]
        inside = near = index.ravel() == np.arange(len(names))[:, None]
    masks: dict[Answer, Mask] = {}
    for name, exact, rough in zip(names, inside, near, strict=True):
        # What is far from any part that has an area belongs to a thin piece.
        area = ndimage.binary_erosion(exact.reshape(shape))
        beside = ndimage.binary_dilation(area, np.ones((3, 3)), 2 + math.ceil(2 * _THICKNESS))
        mask = exact.reshape(shape) | (rough.reshape(shape) & ~beside)
        if mask.any():
            masks[name] = masks.get(name, False) | mask
    return masks


def _edge_points(question: Question, means: Floats) -> Floats:
    """Return natural parameters, as columns, that a view of the hypotheses should hold."""
    space, column = question.models.space, means[:, None]
    for each in question.kinds:
        if isinstance(each, Pieces):
            return each.pieces.project(np.ones_like(column), column).points[..., 0].T.copy()
    # Other edges lie at a level, or where one control's mean equals another's.
    levels = [level for level in question.centres or () if level is not None]
    marks = np.unique(levels or means) + np.zeros_like(column)
    return space.natural(
        np.where((space.mean_low < marks) & (marks < space.mean_high), marks, column)
    )


def _window(points: Floats, spread: Floats, domain: Floats) -> Floats:
    points = points[:, np.isfinite(points).all(axis=0)]
    low, high = points.min(axis=1), points.max(axis=1)
    pad = np.where(high > low, (high - low) / 4, spread)
    return np.column_stack([low - pad, high + pad]).clip(domain[:, :1], domain[:, 1:])


def _limits(limits: ArrayLike, domain: Floats) -> Floats:
    window = real_array(limits, "limits")
    if window.shape != (2, 2) or not np.isfinite(window).all() or (np.diff(window) <= 0).any():
        raise ValueError(f"limits must be ((left, right), (bottom, top)), not {limits!r:.80}")
    if (np.diff(window.clip(domain[:, :1], domain[:, 1:])) <= 0).any():
        raise ValueError(f"limits {window.tolist()} lie outside the ranges {domain.tolist()}")
    return window
