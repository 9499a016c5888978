"""A live experiment: ask what to measure, tell what was seen."""

import math
import os
from collections.abc import Iterable
from numbers import Integral
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policy import saving
from policy.arguments import Floats, error_level, real_array, real_number, whole_number
from policy.engine import Engine
from policy.errors import ObservationError
from policy.problems.geometry import Answer, Control
from policy.problems.problem import Problem, geometry_of
from policy.rows import Rows, Tally, grouped
from policy.stopping.mixture import Mixture
from policy.stopping.thresholds import StoppingRule
from policy.tracking.weights import TrackingRule

Status = Literal["running", "decided", "no_fit", "exhausted"]
#: Floats hold every count up to this exactly.
_MOST_SAMPLES = 2**53


class TrackAndStop:
    """Choose measurements one by one or in batches, and stop when one answer is established.

    Parameters
    ----------
    problem : Problem
    alpha : float
        The largest acceptable probability of a wrong decision.
    stopping : {"concentration", "mixture", "paper", "heuristic"}, Mixture or StoppingRule
        The first two are proved to keep the error under ``alpha``, and ``"mixture"`` needs far
        fewer samples. ``"paper"`` is the printed closed form, and it and ``"heuristic"`` have no
        guarantee.
    tracking : {"cumulative", "direct", "uniform"} or TrackingRule
        How controls are chosen. This affects the number of samples and never the error bound.
    max_samples : int, optional
        End as undecided once this many observations are in.
    log_alpha : float
        In place of ``alpha``, for levels too small for a float.

    Examples
    --------
    >>> import numpy as np
    >>> from expfam import bernoulli
    >>> from policy import best_arm
    >>> rates, rng = {"old": 0.2, "new": 0.6}, np.random.default_rng(0)
    >>> test = TrackAndStop(best_arm(bernoulli(), list(rates)), alpha=0.01, stopping="mixture")
    >>> while not test.done:
    ...     control = test.ask()
    ...     test.tell(control, rng.random() < rates[control])
    >>> test.decision
    'new'
    """

    def __init__(
        self,
        problem: Problem,
        alpha: float | None = None,
        stopping: str | Mixture | StoppingRule = "concentration",
        tracking: str | TrackingRule = "cumulative",
        *,
        max_samples: int | None = None,
        log_alpha: float | None = None,
    ) -> None:
        self._problem = problem
        self._engine = Engine(
            geometry_of(problem), error_level(alpha, log_alpha), stopping, tracking
        )
        self._max_samples = (
            None if max_samples is None else whole_number(max_samples, "max_samples")
        )
        self._rows = {control: row for row, control in enumerate(problem.controls)}
        self._state = self._engine.start(1)
        self._pending = np.zeros((len(self._rows), 1))
        self._status: Status = "running"
        self._decision: Answer = None

    @overload
    def ask(self) -> Control: ...
    @overload
    def ask(self, n: int) -> list[Control]: ...
    def ask(self, n: int | None = None) -> Control | list[Control]:
        """Return the control to measure next, or a list of ``n`` of them.

        Each one is pending until it is told or cancelled, and later plans allow for it.
        """
        wanted = 1 if n is None else whole_number(n, "n", least=0)
        state, pending = self._engine.refreshed(self._state), self._pending.copy()
        rows: list[int] = []
        while len(rows) < wanted:
            planned, state = self._engine.plan(
                state, state.counts + pending, min(wanted - len(rows), 512)
            )
            pending[:, 0] += np.bincount(planned[:, 0], minlength=len(pending))
            rows += planned[:, 0].tolist()
        if rows:
            self._state, self._pending = state, pending
        controls = [self._problem.controls[row] for row in rows]
        return controls[0] if n is None else controls

    def cancel(self, control: Control, count: int = 1) -> None:
        """Withdraw pending measurements of a control."""
        row, count = self._row(control), whole_number(count, "count")
        if count > self._pending[row, 0]:
            raise ObservationError(
                f"cannot cancel {count} of control {control!r}: "
                f"{self._pending[row, 0]:.0f} are pending"
            )
        self._pending[row] -= count

    def tell(self, control: Control | ArrayLike, observation: ArrayLike) -> None:
        """Record raw observations, asked for or not, as one batch.

        Give a control with one observation or an array of them, or a list of controls with an
        observation for each. A batch with a bad value is refused whole.
        """
        try:
            values = np.atleast_1d(real_array(observation, "observations"))
        except ValueError as error:
            raise ObservationError(str(error)) from None
        if values.ndim > 1:
            raise ObservationError(f"observations must be a flat list, not of shape {values.shape}")
        if _is_list(control):
            rows = np.array([self._row(c) for c in _matching(control, values, "observations")])
            groups = [(int(row), values[rows == row]) for row in np.unique(rows)]
        else:
            groups = [(self._row(control), values)]
        batch = []
        for row, group in groups:
            try:
                statistics = self._problem.families[row].statistic(group)
            except ValueError as error:
                raise ObservationError(
                    f"control {self._problem.controls[row]!r}: {error}"
                ) from None
            batch.append((row, len(group), _exact_sum(statistics.tolist())))
        self._record(batch)

    def tell_totals(self, control: Control | ArrayLike, count: ArrayLike, total: ArrayLike) -> None:
        """Record ``count`` observations of a control whose values of T(y) sum to ``total``.

        Lists of equal length record several controls as one batch. A total that no observations
        could have is refused.
        """
        entries: Any = [(control, count, total)]
        if _is_list(control):
            counts, totals = (
                _matching(count, control, "controls"),
                _matching(total, control, "controls"),
            )
            entries = zip(list(control), counts, totals, strict=True)  # type: ignore[arg-type]
        batch = []
        for name, number, amount in entries:
            row = self._row(name)
            try:
                number, amount = (
                    whole_number(number, "count", least=0),
                    real_number(amount, "total"),
                )
                if number:
                    self._problem.families[row].check_total(number, amount)
                elif amount:
                    raise ValueError(f"no observations cannot total {amount:g}")
            except ValueError as error:
                raise ObservationError(f"control {name!r}: {error}") from None
            batch.append((row, number, amount))
        self._record(batch)

    def _tell_rows(self, chunks: Iterable[Rows]) -> None:
        """Record checked rows as one batch. If ``chunks`` raises, nothing is changed."""
        tallies: dict[int, Tally] = {}
        for rows in chunks:
            for row, *columns in grouped(rows):
                tallies[row] = tallies.get(row, Tally()).plus(*columns)
        self._record([(row, int(t.size), t.total) for row, t in tallies.items()])

    def _row(self, control: Any) -> int:
        named = isinstance(control, str | Integral) and not isinstance(control, bool)
        if not named or control not in self._rows:
            raise ObservationError(
                f"unknown control {control!r:.80}; the controls are {self._problem.controls!r:.200}"
            )
        return self._rows[control]

    def _record(self, batch: list[tuple[int, int, float]]) -> None:
        """Add a batch and judge it, changing nothing until all of that has succeeded."""
        added = sum(count for _, count, _ in batch)
        if not added:
            return
        samples = self.samples + added
        if samples > _MOST_SAMPLES:
            raise ObservationError(f"a test can count up to 2**53 observations, not {samples}")
        counts, totals = self._state.counts.copy(), self._state.totals.copy()
        amounts: dict[int, list[float]] = {}
        for row, count, total in batch:
            counts[row] += count
            amounts.setdefault(row, []).append(total)
        for row, parts in amounts.items():
            totals[row] = total = _exact_sum([totals[row, 0], *parts])
            if not abs(total) < 1e150:
                raise ObservationError(
                    f"control {self._problem.controls[row]!r}: the total of T(y) would be "
                    f"{total:g}, too large to compute with; measure in larger units"
                )
        if self._status == "running":
            stops = self._engine.stopper.first_stops(
                counts[:, None], totals[:, None], samples, self._state.witnesses
            )
            if stops.answers:
                self._decision = stops.answers[0]
                self._status = "no_fit" if self._decision is None else "decided"
            elif self._max_samples is not None and samples >= self._max_samples:
                self._status = "exhausted"
        self._pending = np.maximum(self._pending - (counts - self._state.counts), 0)
        self._state = self._state._replace(counts=counts, totals=totals)

    @property
    def problem(self) -> Problem:
        """The problem being decided."""
        return self._problem

    @property
    def status(self) -> Status:
        """One of ``"running"``, ``"decided"``, ``"no_fit"`` and ``"exhausted"``.

        ``"no_fit"`` means that the data ruled out every hypothesis, and ``"exhausted"`` that
        ``max_samples`` was reached. Later observations are recorded but do not reopen a test.
        """
        return self._status

    @property
    def done(self) -> bool:
        """Whether the test has ended, with or without a decision."""
        return self._status != "running"

    @property
    def decision(self) -> Answer:
        """The answer, or ``None`` if there is none."""
        return self._decision

    @property
    def proved(self) -> bool:
        """Whether the stopping rule is proved to keep the error probability under alpha."""
        return self._engine.stopper.proved

    @property
    def samples(self) -> int:
        """The number of observations recorded."""
        return self._state.samples

    @property
    def counts(self) -> NDArray[np.int64]:
        """The number of observations of each control, in the order of ``problem.controls``."""
        return self._state.counts[:, 0].astype(np.int64)

    @property
    def pending(self) -> NDArray[np.int64]:
        """The number of each control's measurements that were asked for and not yet told."""
        return self._pending[:, 0].astype(np.int64)

    @property
    def totals(self) -> Floats:
        """Each control's sum of T(y)."""
        return self._state.totals[:, 0].copy()

    @property
    def means(self) -> Floats:
        """Each control's average of T(y), or NaN if it has no observation."""
        return self.totals / np.where(self.counts > 0, self.counts, np.nan)

    @property
    def statistic(self) -> float:
        """The evidence for the leading answer. The test stops when it reaches ``threshold``.

        This is the generalised likelihood ratio Z, or under the mixture rule the evidence against
        the runner-up after its regret is paid.
        """
        return float(
            self._engine.stopper.evidence(self._state.counts, self._state.totals).statistic[0]
        )

    @property
    def threshold(self) -> float:
        """The value that ``statistic`` must reach at the present sample size."""
        return float(self._engine.stopper.threshold(np.array([float(self.samples)]))[0])

    @property
    def recommendation(self) -> Answer:
        """The hypothesis nearest to the estimate, once every control has been observed.

        It steers the sampling. Unlike ``decision`` it is a guess, with no bound on its error.
        """
        if not self._state.counts.all():
            return None
        geometry = self._engine.geometry
        means = self._engine.estimate(self._state.counts, self._state.totals)
        return geometry.answer(geometry.plug_in(means)[0][..., 0].tolist())

    @property
    def weights(self) -> Floats:
        """The shares of samples that the next measurement aims at."""
        return self._engine.refreshed(self._state).weights[:, 0].copy()

    @property
    def ruled_out(self) -> frozenset[Answer]:
        """The hypotheses that the data now rule out. It needs a proved stopping rule.

        For a preset, it is the controls shown not to be in the answer. A right one is ever listed
        with probability at most alpha.
        """
        return self._engine.stopper.eliminated(self._state.counts, self._state.totals)[0]

    @property
    def confirmed(self) -> frozenset[Answer]:
        """For a preset, the controls that the data now show to be in every right answer."""
        return self._engine.stopper.eliminated(self._state.counts, self._state.totals)[1]

    @property
    def intervals(self) -> Floats:
        """Rows ``(low, high)`` for the means. It needs a proved stopping rule.

        With probability at least 1 - alpha, every interval covers its mean at every step.
        """
        return self._engine.stopper.intervals(self._state.counts, self._state.totals)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole test as JSON. If that fails, a file already at ``path`` is left whole."""
        stopper = self._engine.stopper
        setup = saving.Setup(
            self._problem, stopper.rule, self._engine.tracking, self._max_samples, stopper.log_alpha
        )
        progress = saving.Progress(self._state, self._pending, self._status, self._decision)
        saving.write(path, setup, progress)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Resume a saved test. Nothing in the file is run as code."""
        with saving.reading(path) as document:
            test = cls(**saving.read_setup(document)._asdict())
            progress = saving.read_progress(document, test._engine)
        test._state, test._pending, test._status, test._decision = progress
        return test

    def __repr__(self) -> str:
        outcome = f" {self._decision!r}" if self._status == "decided" else ""
        return f"<TrackAndStop: {self._status}{outcome} after {self.samples} samples>"


def _is_list(control: Any) -> bool:
    return not isinstance(control, str | Integral) and np.iterable(control)


def _matching(items: Any, others: Any, name: str) -> list[Any]:
    listed = list(items) if _is_list(items) else [items]
    if len(listed) != len(others):
        raise ObservationError(
            f"a list of length {len(listed)} does not match {len(others)} {name}"
        )
    return listed


def _exact_sum(values: list[float]) -> float:
    """Sum with one rounding, so that the order of a batch cannot matter."""
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.inf
