"""The public face of a set of hypotheses."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from policy.allocation.rates import lower_bound
from policy.arguments import Control
from policy.arguments.labels import labels_of
from policy.errors import ProblemError
from policy.models.controls import Controls, Families, Models, models_of
from policy.questions.formulas.reading import formula_latex, formula_text, latex_text, read_formula
from policy.questions.hypotheses import OTHERWISE, of_hypotheses
from policy.questions.lower_bound import LowerBound
from policy.questions.question import Question
from policy.questions.structure.hypotheses import of_known_hypotheses
from policy.questions.structure.knowledge import Features, Given, Unknowns, knowledge_of
from policy.questions.truth import Supposed, costs_of, for_each, state_of


class Problem:
    """Controls to measure, and the hypotheses to decide between.

    Parameters
    ----------
    families : Family, UnknownVariance or Bounded, or a sequence or mapping of them
        One for all controls, or one for each.
    hypotheses : mapping
        From each name to a formula, a piece, or a list of them whose union it is. A formula is text
        or a sympy Boolean, in which a control's name stands for its mean of T(y), and
        ``natural(a)`` and ``parameter(a)`` for the other two. Backticks hold any other name. It may
        use ``and``, ``or``, ``not``, ``==``, chains such as ``a < b < c``, ``min``, ``max`` and
        ``abs``, and is never run as code. ``"otherwise"`` is every state in no other hypothesis.
    controls : int or sequence of str or int, optional
        The controls' names. Without names they are numbered from 0.
    overlap : bool
        Let hypotheses overlap, and take any one that holds as right. Else they may only touch.
    given : formula, or a list of formulas that all hold, optional
        What is known beforehand, such as ``"low <= middle <= high"``. It restricts the estimate,
        the alternatives and the bets, and the bound on the error holds only if it is true.
    unknowns : sequence of str, optional
        Further names that formulas may use. Equalities in ``given`` must make natural parameters
        affine in them, as in ``"natural(easy) == ability + 1"``. With ``features``, they name the
        columns.
    features : array or frame with a row for each control, optional
        The natural parameters, or for Gaussians the means, are linear in the columns. No column of
        ones is added.

    Examples
    --------
    >>> from expfam import gaussian
    >>> problem = Problem(gaussian(), {"low": "min(a, b) < 0", "high": "otherwise"}, ["a", "b"])
    >>> bound = problem.lower_bound(mean=[1, 2])
    >>> bound.answer, round(bound.rate, 4), bound.weights.round(4).tolist()
    ('high', 0.4, [0.8, 0.2])
    """

    _kind: str
    _options: dict[str, Any]
    _question: Question

    def __init__(
        self,
        families: Families,
        hypotheses: Mapping[Any, Any],
        controls: Controls | None = None,
        *,
        overlap: bool = False,
        given: Given = None,
        unknowns: Unknowns = None,
        features: Features = None,
    ) -> None:
        if not isinstance(hypotheses, Mapping):
            raise TypeError(
                f"hypotheses must be a dict of named formulas or pieces, not {hypotheses!r:.80}"
            )
        if len(hypotheses) < 2:
            raise ProblemError(f"a problem needs at least two hypotheses, not {list(hypotheses)}")
        if None in hypotheses:
            raise ProblemError("a hypothesis cannot be named None, which stands for undecided")
        if overlap not in (True, False):
            raise TypeError(f"overlap must be True or False, not {overlap!r:.80}")
        unions: dict[Any, tuple[Any, ...]] = {}
        for name, stated in hypotheses.items():
            try:
                unions[name] = (
                    *map(formula_text, stated if isinstance(stated, list | tuple) else [stated]),
                )
            except ProblemError as error:
                raise ProblemError(f"hypothesis {name!r}: {error}") from None
        if controls is None and not (isinstance(families, list | tuple) or labels_of(families)):
            pieces = [
                each for union in unions.values() for each in union if not isinstance(each, str)
            ]
            if not pieces and any(unions.values()):
                raise ProblemError("formulas need the controls' names: give controls=[...]")
            sizes = [getattr(piece, "dimension", 1) for piece in pieces]
            controls = max(sizes, key=sizes.count, default=1)
        options = {"hypotheses": unions} | ({"overlap": True} if overlap else {})
        models = models_of(families, controls)
        knowledge = knowledge_of(models, given, unknowns, features)
        build = of_known_hypotheses if knowledge else of_hypotheses
        vars(self).update(vars(problem_from("regions", build, models, **options, **knowledge)))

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
        """The name of the preset, or ``"regions"`` for hypotheses that you state."""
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
        exposure: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        unknowns: Any = None,
    ) -> LowerBound:
        r"""Return the best rate of evidence at a true state, and the weights that achieve it.

        The rate is the paper's :math:`D^* = \max_q \min_{\theta'} \sum_u q_u\,
        \mathrm{KL}(\theta_u, \theta'_u)`, over weights and the states of all other hypotheses.

        Parameters
        ----------
        mean, natural, parameter : sequence of float, or mapping or series by control
            The state, as means of T(y), natural parameters or usual parameters. Give one of them.
            A :class:`Quantity` needs a pair of natural or usual parameters for each control.
        sd : float, or one for each control
            The standard deviations, which :class:`UnknownVariance` needs. Without them
            :class:`Bounded` takes the widest that its bounds allow.
        exposure : float, or one for each control
            For :class:`EventRate`, how long each measurement lasts.
        costs : one positive number for each control, optional
            The rate is then per unit of cost. The weights stay shares of the samples.
        unknowns : mapping by name, or sequence of float
            In place of ``mean``, the values of the unknowns, or the features' coefficients.

        Raises
        ------
        ProblemError
            If the state is in no hypothesis.
        ConvergenceError
            If the rate cannot be bracketed to a relative 1e-6.
        """
        return self._solved(Supposed(mean, natural, parameter, unknowns, sd, exposure), costs)

    def rate(self, weights: ArrayLike, *, costs: ArrayLike | None = None, **state: Any) -> float:
        r"""Return the rate of evidence that fixed shares of the samples achieve at a true state.

        It is :math:`\min_{\theta'} \sum_u q_u\, \mathrm{KL}(\theta_u, \theta'_u)` for the right
        answer that is easiest at these shares. It is approximate where :meth:`lower_bound` is.

        Parameters
        ----------
        weights : sequence of float, or mapping or series by control
            The shares, or any numbers in proportion to them.
        costs : one positive number for each control, optional
            The rate is then per unit of cost.
        **state
            The true state, as for :meth:`lower_bound`, such as ``mean=[...]``.

        Examples
        --------
        >>> from expfam import gaussian
        >>> from policy import best_arm
        >>> round(best_arm(gaussian(), 2).rate([0.2, 0.8], mean=[1, 0]), 6)
        0.08
        """
        for name in state.keys() - Supposed._fields:
            raise TypeError(f"rate() got an unexpected keyword argument {name!r}")
        shares = for_each(self._question.models, weights, "weights")
        if not (shares.min() >= 0 and 0 < shares.sum() < math.inf):
            raise ProblemError(
                f"weights must be finite, at least 0 and not all 0, not {shares.tolist()!r:.200}"
            )
        return self._solved(Supposed(**state), costs, shares / shares.sum()).rate

    def _solved(self, state: Supposed, costs: Any, shares: Any = None) -> LowerBound:
        """Return the rate of some shares of the samples, or else of the optimal ones."""
        models = self._question.models
        return lower_bound(self._question, state_of(models, state), costs_of(models, costs), shares)

    def __repr__(self) -> str:
        details = {k: v for k, v in self.options.items() if (k, v) != ("space", "mean")}
        if self.kind == "regions":
            details = {"hypotheses": list(details["hypotheses"])}
        elif self.kind != "best_arm" and not details.get("tolerance"):
            details.pop("tolerance", None)
        shown = "".join(
            f", {k}={v!r}" for k, v in details.items() if k not in ("given", "features")
        )
        if "features" in self._options:
            shown += f", {len(self._options['features'][0])} features"
        return f"<Problem: {self.kind}, {len(self.controls)} controls{shown}>"

    def __str__(self) -> str:
        unions = self._options.get("hypotheses", {}).items()
        lines = (f"\n{name}: {' or '.join(map(str, union))}" for name, union in unions)
        return repr(self) + "".join(
            [*lines, *(f"\ngiven: {g}" for g in self._options.get("given", ()))]
        )

    def _repr_latex_(self) -> str | None:
        def shown(item: Any) -> str:
            if not isinstance(item, str) or item.strip() == OTHERWISE:
                return latex_text(item)
            return formula_latex(
                read_formula(item, [*self.controls, *self._options.get("unknowns", ())])
            )

        unions, either = self._options.get("hypotheses", {}).items(), r"\quad\text{or}\quad "
        unions = unions and [
            *unions,
            *(("given", [each]) for each in self._options.get("given", ())),
        ]
        rows = (f"{latex_text(name)} &: {either.join(map(shown, union))}" for name, union in unions)
        return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$" if unions else None


def problem_from(
    kind: str, build: Callable[..., Question], models: Models, /, **options: Any
) -> Problem:
    """Return the problem whose question is ``build(models, **options)``."""
    problem = Problem.__new__(Problem)
    problem._kind, problem._options = kind, options
    problem._question = build(models, **options)
    return problem


def question_of(problem: Problem, whole_pieces: bool = False) -> Question:
    """Return a problem's question, with its pieces refuted only whole if that is asked for."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, such as best_arm(...) gives, not {problem!r:.80}")
    return (whole_pieces and problem._question.whole_pieces) or problem._question
