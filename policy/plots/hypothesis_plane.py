"""Hypotheses in the plane of two controls, with the path of the estimate."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from policy import Trace
from policy.arguments import Answer, Control, Floats, Mask, real_array
from policy.geometry.base import Constraint
from policy.models.state import Truth
from policy.plots.axes import axes, legend_outside, plain, require, run_index
from policy.questions.evaluator import Evaluator
from policy.questions.problem import question_of
from policy.questions.question import Question
from policy.questions.score import Score
from policy.questions.truth import put_at

Codes = tuple[tuple[int, ...], ...]
_CELLS = 400
#: The sizes, in cells, of the ever smaller squares that one reading stands for.
_STRIDES = 16, 8, 4, 2, 1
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
    rows, laws = _rows(names, controls), question.models.space
    models = [record.problem.families[row] for row in rows]
    by_mean = space == "mean" or not all(question.models.each[row].own_family for row in rows)
    state = laws.natural(record.true_means[:, None])

    def shown(means: Floats) -> Floats:
        """Turn means of the two controls, as columns, into the plot's coordinates."""
        pairs = [(laws.families[row], line) for row, line in zip(rows, means, strict=True)]
        return means if by_mean else np.array([f.natural(m.clip(*f.mean_range)) for f, m in pairs])

    path = record.means[run_index(run, len(record.choices))][:, rows]
    path = shown(path[~np.isnan(path).any(axis=1)].T)
    path, truth = path[:, np.isfinite(path).all(axis=0)], shown(record.true_means[rows, None])
    domain = np.array([model.mean_range if by_mean else model.natural_range for model in models])
    if limits is None:
        spread = np.sqrt(laws.variance(state))[rows, 0] ** (1 if by_mean else -1)
        marks = shown(laws.mean(_edge_points(question, record.true_means, state))[rows])
        window = _window(np.hstack([path, truth, marks]), spread, domain)
    else:
        window = _limits(limits, domain)

    low, high = window.T.clip(*domain.T)
    edges = np.linspace(low, high, _CELLS + 1).T
    centres = (edges[:, 1:] + edges[:, :-1]) / 2
    grid = np.tile(state[..., None], (_CELLS, _CELLS))
    for row, line, shape in zip(rows, centres, ((1, -1), (-1, 1)), strict=True):
        grid[row] = (laws.families[row].natural(line) if by_mean else line).reshape(shape)
    masks = _masks(question, grid)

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
    x, y = (
        f"{what} of {'' if isinstance(names[r], str) else 'control '}{plain(names[r]).lstrip()}"
        for r in rows
    )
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


def _masks(question: Question, natural: Floats) -> dict[Answer, Mask]:
    """Return the cells that each visible hypothesis covers, in a grid ``(controls, y, x)``.

    A piece that has no area in it is widened. The grid is read coarsely at first, and then ever
    more finely along the edges that have been found.
    """
    evaluator, space, by_row = question.blank(), question.models.space, natural.swapaxes(0, 1)
    widths = np.hypot(*np.gradient(by_row, axis=(0, 2)))
    # With this information, a move of d cells loses d**2 / 2, and the other controls stay put.
    information = 1 / (space.variance(by_row) * widths**2 + 1e-10)
    states = np.stack([space.mean(by_row), by_row, information])
    # Each distinct pair of the codes that hold at a cell, and near it, gets a number.
    numbers: dict[tuple[Codes, Codes], int] = {}
    labels = np.zeros((_CELLS, _CELLS), int)
    unsure = labels == 0
    for stride in _STRIDES:
        for y, x in np.argwhere(unsure[::stride, ::stride]) * stride:
            means, thetas, weights = states[:, y, :, x].tolist()
            put_at(evaluator, [*map(Truth, means, thetas)], weights)
            inside, near = (
                _holding(question, evaluator, d) for d in (0.1, max(_THICKNESS, stride))
            )
            number = numbers.setdefault((inside, near), len(numbers))
            labels[y : y + stride, x : x + stride] = number
        unsure = ndimage.morphological_gradient(labels, stride + 1) > 0
        unsure |= np.array([inside != near for inside, near in numbers])[labels]
    masks = {}
    for code in sorted({code for _, near in numbers for code in near}):
        exact, rough = np.array([[code in each for each in pair] for pair in numbers]).T[:, labels]
        # What is far from any part that has an area belongs to a thin piece.
        area = ndimage.binary_erosion(exact)
        beside = ndimage.binary_dilation(area, np.ones((3, 3)), 2 + 2 * _THICKNESS)
        if (mask := exact | (rough & ~beside)).any():
            masks[question.answers.answer(code)] = mask
    return masks


class _Beyond(Score):
    """In place of evidence, by how much a constraint's loss exceeds some allowance."""

    allowance: float

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        constraint.project()
        return constraint.upper - self.allowance

    def outside(self, evidence: float) -> float:
        return -evidence


def _holding(question: Question, evaluator: Evaluator, cells: float) -> Codes:
    """Return the listed hypotheses that hold within so many cells, or else the leading answer."""
    score = _Beyond()
    score.allowance = cells**2 / 2
    evaluator.read(score)
    if evaluator.misfit(-2.0, 2.0) == -np.inf:
        return (tuple(evaluator.leader()),)
    return tuple((i,) for i in range(question.answers.count()) if evaluator.is_right([i]))


def _edge_points(question: Question, means: Floats, state: Floats) -> Floats:
    """Return each constraint's closest state to the true one, as columns of natural parameters."""
    evaluator = question.blank()
    put_at(evaluator, [*map(Truth, means, state[:, 0])], [1.0] * len(means))
    constraints = evaluator.closest() + evaluator.constraints
    points = state.repeat(len(constraints), axis=1)
    for column, constraint in enumerate(constraints):
        constraint.project()
        for term in constraint.terms:
            points[term.row, column] = term.natural
    return points


def _window(points: Floats, spread: Floats, domain: Floats) -> Floats:
    points = points[:, np.isfinite(points).all(axis=0)]
    low, high = points.min(axis=1), points.max(axis=1)
    pad = np.where(high > low, (high - low) / 4, spread)
    return np.clip([low - pad, high + pad], *domain.T).T


def _limits(limits: ArrayLike, domain: Floats) -> Floats:
    window = real_array(limits, "limits")
    if window.shape != (2, 2) or not np.isfinite(window).all() or (np.diff(window) <= 0).any():
        raise ValueError(f"limits must be ((left, right), (bottom, top)), not {limits!r:.80}")
    if np.equal(*window.T.clip(*domain.T)).any():
        raise ValueError(f"limits {window.tolist()} lie outside the ranges {domain.tolist()}")
    return window
