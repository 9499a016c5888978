"""The public face of a set of hypotheses."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from policy.allocation.base import CERTIFIED_GAP
from policy.arguments import Control
from policy.arguments.labels import labels_of
from policy.errors import ConvergenceError, ProblemError
from policy.models.controls import Controls, Families, Models, models_of
from policy.pieces.validation import AnyPiece, bind
from policy.questions.hypotheses import of_whole_pieces, require_boxes
from policy.questions.lower_bound import LowerBound
from policy.questions.near_an_end import solve_precisely
from policy.questions.question import Question
from policy.questions.truth import costs_of, state_of


class Problem:
    """Controls to measure, and the hypotheses to decide between.

    Parameters
    ----------
    families : Family, UnknownVariance or Bounded, or a sequence or mapping of them
        One for all controls, or one for each.
    hypotheses : mapping
        From each name to a piece, or to a list of pieces whose union it is. Pieces are cut to the
        families' domains. Hypotheses may touch but not overlap.
    controls : int or sequence of str or int, optional
        The controls' names. Without names they are numbered from 0.

    Examples
    --------
    >>> from expfam import gaussian
    >>> from policy import Box
    >>> low, high = Box([None, None], [0, 0]), Box([1, 1], [None, None])
    >>> problem = Problem(gaussian(), {"low": low, "high": high}, controls=["left", "right"])
    >>> bound = problem.lower_bound(mean=[1.5, 2])
    >>> bound.answer, round(bound.rate, 4), bound.weights.round(4).tolist()
    ('high', 2.0, [0.0, 1.0])
    """

    _kind: str
    _options: dict[str, Any]
    #: What makes the question from the models and the options.
    _build: Callable[..., Question]
    _question: Question

    def __init__(
        self,
        families: Families,
        hypotheses: Mapping[Any, AnyPiece | Sequence[AnyPiece]],
        controls: Controls | None = None,
    ) -> None:
        if not isinstance(hypotheses, Mapping):
            raise TypeError(
                f"hypotheses must be a dict from names to pieces, not {hypotheses!r:.80}"
            )
        if len(hypotheses) < 2:
            raise ProblemError(f"a problem needs at least two hypotheses, not {list(hypotheses)}")
        if None in hypotheses:
            raise ProblemError("a hypothesis cannot be named None, which stands for undecided")
        unions: dict[Any, tuple[Any, ...]] = {
            name: tuple(pieces) if isinstance(pieces, list | tuple) else (pieces,)
            for name, pieces in hypotheses.items()
        }
        if controls is None and not (isinstance(families, list | tuple) or labels_of(families)):
            sizes = [getattr(p, "dimension", 1) for pieces in unions.values() for p in pieces]
            controls = max(sizes, key=sizes.count, default=1)
        vars(self).update(
            vars(
                problem_from("regions", _regions, models_of(families, controls), hypotheses=unions)
            )
        )

    @property
    def controls(self) -> tuple[Control, ...]:
        """The controls' names, or their indices if they have none."""
        return self._question.models.names

    @property
    def families(self) -> tuple[Any, ...]:
        """Each control's family, or the model in its place."""
        return self._question.models.stated

    @property
    def kind(self) -> str:
        """The name of the preset, or ``"regions"`` for hypotheses made of pieces."""
        return self._kind

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that the problem was made with, beside its families and controls."""
        return dict(self._options)

    def lower_bound(
        self,
        *,
        mean: ArrayLike | None = None,
        natural: ArrayLike | None = None,
        parameter: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        costs: ArrayLike | None = None,
    ) -> LowerBound:
        r"""Return the best rate of evidence at a true state, and the weights that achieve it.

        The rate is the paper's :math:`D^* = \max_q \min_{\theta'} \sum_u q_u\,
        \mathrm{KL}(\theta_u, \theta'_u)`, over weights and the states of all other hypotheses.

        Parameters
        ----------
        mean, natural, parameter : sequence of float, or mapping or series by control
            The state, as means of T(y), natural parameters or usual parameters. Give one of them.
        sd : float, or one for each control
            The standard deviations, which :class:`UnknownVariance` needs. Without them
            :class:`Bounded` takes the widest that its bounds allow.
        costs : one positive number for each control, optional
            The rate is then per unit of cost. The weights stay shares of the samples.

        Raises
        ------
        ProblemError
            If the state is in no hypothesis.
        ConvergenceError
            If the rate cannot be bracketed to a relative 1e-6.
        """
        models = self._question.models
        truth = state_of(models, mean, natural, parameter, sd)
        prices = costs_of(models, costs)
        scaled = truth.variances
        if prices is not None:
            scaled = prices if scaled is None else prices * scaled
        # The solvers are tuned for weights of order 1, so they see costs of that order.
        unit = 1.0 if scaled is None else float(scaled.max())
        scaled = None if scaled is None else scaled / unit
        found = solve_precisely(self._question, self._build, self._options, truth, scaled)
        weights, lower, upper = (part[..., 0] for part in found.allocation)
        rate, most = float(lower) / unit, float(upper) / unit
        if not most - rate <= CERTIFIED_GAP * rate:
            raise ConvergenceError(
                f"the rate lies between {rate:.9g} and {most:.9g}, which could not be narrowed "
                f"to a relative {CERTIFIED_GAP:g}. The state may be within rounding error of "
                "another hypothesis, or a piece may not be smooth."
            )
        per_sample = 1.0
        if prices is not None:
            per_sample = 1 / float((weights / prices[:, 0]).sum())
            weights = weights / prices[:, 0] * per_sample
        approximate = found.approximate or not models.exact
        answer, gap = self._question.answers.answer(found.code), max(most - rate, 0.0)
        return LowerBound(answer, rate, weights, gap, found.right_answers, per_sample, approximate)

    def __repr__(self) -> str:
        details = {k: v for k, v in self.options.items() if (k, v) != ("space", "mean")}
        if self.kind == "regions":
            details = {"hypotheses": list(details["hypotheses"])}
        elif self.kind != "best_arm" and not details.get("tolerance"):
            details.pop("tolerance", None)
        shown = "".join(f", {key}={value!r}" for key, value in details.items())
        return f"<Problem: {self.kind}, {len(self.controls)} controls{shown}>"


def _regions(models: Models, hypotheses: dict[Any, Any]) -> Question:
    require_boxes(models, hypotheses)
    checked = bind(models, hypotheses)
    for index, name in enumerate(hypotheses):
        hypotheses[name] = tuple(piece.stated for piece in checked if piece.hypothesis == index)
    return of_whole_pieces(models, list(hypotheses), checked)


def problem_from(
    kind: str, build: Callable[..., Question], models: Models, /, **options: Any
) -> Problem:
    """Return the problem whose question is ``build(models, **options)``."""
    problem = Problem.__new__(Problem)
    problem._kind, problem._options, problem._build = kind, options, build
    problem._question = build(models, **options)
    return problem


def question_of(problem: Problem, whole_pieces: bool = False) -> Question:
    """Return a problem's question."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, such as best_arm(...) gives, not {problem!r:.80}")
    return problem._question
