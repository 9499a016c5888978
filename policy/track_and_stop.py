"""A live experiment: ask what to measure, tell what was seen."""

import functools
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from itertools import compress, zip_longest
from typing import Any, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policy import saving
from policy.arguments import Answer, Control, Floats, whole_number
from policy.errors import ModelWarning, ObservationError
from policy.live.blocks import BlockedRun, live_run
from policy.live.history import History, present
from policy.live.input import as_list
from policy.live.run import LiveRun
from policy.monitoring.split import uneven_split
from policy.questions.problem import Problem
from policy.report.display import about_unknowns, as_html, as_text
from policy.report.summary import ONE_SIDED, ahead_of_intervals, verdicts, with_differences
from policy.report.wording import about_blocks
from policy.run.options import guarantee, setting_for
from policy.run.own_rules import NextControl, ThresholdAt
from policy.run.planning import remaining_samples
from policy.run.step import Run
from policy.stopping.base import RUNNING, Rule
from policy.stopping.betting.estimates import Comparison
from policy.stopping.mixture import Mixture
from policy.stopping.structured_intervals import mean_ranges, unknown_ranges
from policy.stopping.thresholds import StoppingRule
from policy.tracking.options import TrackingRule

_MOST_ASKED = 10**7
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _outside() -> int:
    """Return the stack level, for the caller's warning, of the first frame outside this file."""
    level = 1
    while sys._getframe(level).f_code.co_filename == __file__:
        level += 1
    return level


def _locked(method: _Method) -> _Method:
    """Keep other threads from changing the test while a method reads it."""

    @functools.wraps(method)
    def locked(self: "TrackAndStop", *arguments: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **options)

    return locked  # type: ignore[return-value]


class TrackAndStop:
    """Choose measurements one by one or in batches, and stop when one answer is established.

    A call happens whole or not at all, even if it is interrupted, and threads may share a test.

    Parameters
    ----------
    problem : Problem
    alpha : float
        The largest acceptable probability of a wrong decision.
    stopping : {"concentration", "betting", "mixture", "paper", "heuristic"}, optional
        Or a :class:`Mixture` or :class:`StoppingRule`. The first three are proved to keep the error
        under ``alpha``, and ``"betting"`` needs the fewest samples. The default is the paper's
        ``"concentration"``, or ``"betting"`` for any model that is not a :class:`~expfam.Family`.
    tracking : {"cumulative", "direct", "uniform", "racing", "top_two"} or TrackingRule, optional
        How controls are chosen. This affects the number of samples and never the error bound. The
        default is the paper's ``"cumulative"``, or under betting, one of the last two.
    max_samples : int, optional
        End as undecided once this many observations are in.
    log_alpha : float
        In place of ``alpha``, for levels too small for a float.
    costs : one positive number for each control, optional
        Aim at the least total cost, and not at the fewest samples.
    blocked : bool
        Compare controls only within a block, such as a day or a shared item. Each call of
        :meth:`tell` or :meth:`tell_totals` is then one block, and the rule is ``"betting"``.

    Examples
    --------
    >>> import numpy as np
    >>> from expfam import bernoulli
    >>> from policy import best_arm
    >>> rates, rng = {"old": 0.2, "new": 0.6}, np.random.default_rng(0)
    >>> test = TrackAndStop(best_arm(bernoulli(), list(rates)), alpha=0.01, stopping="betting")
    >>> while not test.done:
    ...     control = test.ask()
    ...     test.tell(control, rng.random() < rates[control])
    >>> test.decision
    'new'
    """

    _chose_no_rule = False

    def __init__(
        self,
        problem: Problem,
        alpha: float | None = None,
        stopping: str | Mixture | StoppingRule | ThresholdAt | None = None,
        tracking: str | TrackingRule | NextControl | None = None,
        *,
        max_samples: int | None = None,
        log_alpha: float | None = None,
        costs: ArrayLike | None = None,
        blocked: bool = False,
    ) -> None:
        setting = setting_for(problem, alpha, log_alpha, stopping, tracking, costs, blocked=blocked)
        limit = None if max_samples is None else whole_number(max_samples, "max_samples")
        self._begin(problem, live_run(setting, limit))
        self._chose_no_rule = stopping is None

    def _begin(self, problem: Problem, live: LiveRun) -> None:
        self._problem, self._controls, self._lock = problem, problem.controls, live.lock
        self._live, self._run, self._reader = live, live.run, live.reader
        self._question = live.run.setting.question
        #: Calls a costly function of the rule only once at a sample size.
        self._cached = functools.lru_cache(3)(lambda work, samples: work(live.run.rule))
        #: The warnings that have been raised.
        self._warned = live.warnings()

    @_locked
    def __getstate__(self) -> tuple[Any, ...]:
        return self._problem, self._run.setting, self._run.limit, self._live.checkpoint()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        problem, setting, limit, checkpoint = state
        live = live_run(setting, limit)
        live.return_to(*checkpoint)
        self._begin(problem, live)

    def _change(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Make a change whole or not at all, and raise any new warnings."""
        with self._lock:
            result = self._live.change(action, arguments)
        self._warn()
        return result

    def _warn(self) -> None:
        with self._lock:
            known, self._warned = self._warned, self._live.warnings()
            fresh = [sentence for sentence in self._warned if sentence not in known]
        for sentence in fresh:
            warnings.warn(sentence, ModelWarning, stacklevel=_outside())

    @overload
    def ask(self, n: None = None, *, among: Iterable[Control] | None = None) -> Control: ...
    @overload
    def ask(self, n: int, *, among: Iterable[Control] | None = None) -> list[Control]: ...
    def ask(
        self, n: int | None = None, *, among: Iterable[Control] | None = None
    ) -> Control | list[Control]:
        """Return the control to measure next, or a list of ``n`` of them.

        Each one is pending until it is told or cancelled, and later plans allow for it. With
        ``among``, the controls that it does not list are paused for this call. While the test
        runs, a list is cut short where it would take the test past ``max_samples``.
        """
        if n is None and among is None:
            return self._controls[self._live.ask_one()]
        wanted = 1 if n is None else whole_number(n, "n", least=0)
        if wanted > _MOST_ASKED:
            raise ValueError(
                f"ask lists at most {_MOST_ASKED:,} measurements, not {wanted:,}. To split a "
                "larger batch, take the shares in weights"
            )
        rows = range(len(self._controls))
        allowed = rows if among is None else {*map(self._reader.row, as_list(among))}
        if not allowed:
            raise ObservationError("among must list at least one control")
        paused = [int(row not in allowed) for row in rows]
        with self._lock:
            if n is not None and not self.done:
                wanted = int(min(wanted, max(self._run.limit - self._run.tracker.total, 0)))
            controls = [self._controls[row] for row in self._change(self._live.ask, wanted, paused)]
        return controls[0] if n is None else controls

    def cancel(self, control: Control, count: int = 1) -> None:
        """Withdraw pending measurements of a control."""
        self._change(self._live.cancel, self._reader.row(control), whole_number(count, "count"))

    def tell(
        self,
        control: Control | ArrayLike,
        observation: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
    ) -> None:
        """Record raw observations, asked for or not, as one batch.

        Give a control with one observation or an array of them, or a list of controls with an
        observation for each. A batch with a bad value is refused whole.

        :class:`EventRate` needs the ``exposure`` of each observation, or one that each of them has.
        """
        looked = self._live.tell_plain(control, observation) if exposure is None else None
        if looked is None:
            self._tell_rows(self._reader.observations(control, observation, exposure))
        elif looked:
            self._warn()

    def tell_totals(
        self,
        control: Control | ArrayLike,
        count: ArrayLike,
        total: ArrayLike,
        squares: ArrayLike | None = None,
        *,
        sd: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> None:
        """Record ``count`` observations of a control whose values of T(y) sum to ``total``.

        A list of controls records several as one batch. The other arguments are then lists of the
        same length, or mappings or series by control. A total that no observations could have is
        refused. :class:`EventRate` needs the ``exposure`` of all ``count`` observations together.
        For a :class:`Quantity`, a total is the pair of sums of its family's statistics.

        :class:`UnknownVariance` needs the spread too: ``squares``, the sum of ``y**2``, or ``sd``,
        the sample standard deviation. Use ``sd`` if the mean is over a million times the spread,
        since ``squares`` has then lost its digits. Without either, :class:`Bounded` assumes the
        widest spread that its bounds allow. Totals show no skew, so ``UnknownVariance`` cannot wait
        for a rare tail as it does on raw values.
        """
        self._tell_rows(
            self._reader.totals(control, count, total, exposure, squares=squares, sd=sd)
        )

    def _tell_rows(self, rows: Any) -> None:
        self._change(self._live.tell_rows, [rows])
        for note in uneven_split(rows) if self.blocked else ():
            warnings.warn(note, stacklevel=_outside())

    def tell_table(
        self,
        frame: Any,
        control: Any = None,
        value: Any = None,
        count: Any = None,
        total: Any = None,
        **options: Any,
    ) -> None:
        """Record a pandas, polars or Arrow table as one batch. A bad row refuses all of it.

        Parameters
        ----------
        frame : table
            With no columns named, it may be wide: one column of observations for each control.
        control : column, or a list of columns whose cells together name the control
        value : column
            One observation in each row; with ``count``, the mean of so many.
        frequency : column
            In place of ``count``: how often the row's value was itself observed.
        success : label
            Where the values are two labels, the one that is 1.
        count, total, squares, sd : column
            As for :meth:`tell_totals`.
        exposure : column
            For :class:`EventRate`: that of one observation beside ``value``, and else of the row.
        round : column
            Judge the table after each round, in the order of its number or date.
        block : column, or a list of columns
            In a blocked test, each row's block. Without it, each round or wide row is one.
        unit : column or False
            Average the rows of each unit and control into one observation. ``False`` states that
            the rows are independent, although an id repeats.
        ignore_unlisted : bool
            Skip the rows of controls that the problem does not have.
        """
        from policy.tables.frames import read_frame

        batches, notes = read_frame(
            frame,
            self._controls,
            self._problem.families,
            control=control,
            value=value,
            count=count,
            total=total,
            **options,
            blocked=self.blocked,
        )
        self._tell_batches(batches)
        for note in notes:
            warnings.warn(note, stacklevel=2)

    def _tell_batches(self, batches: Iterable[Any]) -> None:
        """Record the batches of a table, all or none."""

        def tell() -> None:
            for batch in batches:
                if batch.names:
                    self._live.watcher.note_names(batch.names)
                self._live.tell_rows(batch.chunks)

        self._change(tell)

    @property
    def problem(self) -> Problem:
        """The problem being decided."""
        return self._problem

    @property
    def blocked(self) -> bool:
        """Whether controls are compared only within blocks."""
        return isinstance(self._live, BlockedRun)

    @property
    def status(self) -> saving.Status:
        """One of ``"running"``, ``"decided"``, ``"no_fit"`` and ``"exhausted"``.

        ``"no_fit"`` means that the data ruled out every hypothesis, and ``"exhausted"`` that
        ``max_samples`` was reached. Later observations are recorded but do not reopen a test.
        """
        return saving.STATUSES[self._run.status]

    @property
    def done(self) -> bool:
        """Whether the test has ended, with or without a decision."""
        return self._run.status != RUNNING

    @property
    @_locked
    def decision(self) -> Answer:
        """The answer, or ``None`` if there is none."""
        return self._run.answer()

    @property
    def proved(self) -> bool:
        """Whether the stopping rule is proved to keep the error probability under alpha."""
        return self._run.rule.proved

    @property
    def alpha(self) -> float:
        """The largest acceptable probability of a wrong decision."""
        return float(f"{math.exp(self._run.setting.log_alpha):.14g}")

    @property
    def guarantee(self) -> str:
        """One sentence on what is promised, with a caveat once there are ``warnings``."""
        return guarantee(self._run.rule, bool(self.warnings))

    @property
    def warnings(self) -> list[str]:
        """Signs that the data break the model. Each was also raised once as a ``ModelWarning``.

        The checks are heuristics, and never change a decision.
        """
        if self._live.watcher.waiting:
            self._change(lambda: self._live.watcher.catch_up(self._run))
        return self._live.warnings()

    @property
    @_locked
    def waiting(self) -> list[str]:
        """What a running test waits for, other than more data: a sentence each for ten controls.

        :class:`UnknownVariance` waits for a spread and, by a heuristic, for a skew's tail.
        A wait only delays claims and widens intervals, so the guarantee stands.
        """
        return [] if self.done else self._live.waiting()

    @property
    def samples(self) -> int:
        """The number of observations recorded."""
        return int(self._run.sample.samples)

    @property
    @_locked
    def counts(self) -> NDArray[np.int64]:
        """The number of observations of each control, in the order of ``problem.controls``."""
        return np.array([tally.count for tally in self._run.sample.tallies], dtype=np.int64)

    @property
    @_locked
    def pending(self) -> NDArray[np.int64]:
        """The number of each control's measurements that were asked for and not yet told."""
        return np.array(self._live.pending(), dtype=np.int64)

    @property
    @_locked
    def totals(self) -> Floats:
        """Each control's sum of T(y), which is a row of two for a :class:`Quantity`."""
        each = zip(self._run.sample.models, self._run.sample.tallies, strict=True)
        rows = [model.shown_total(tally) for model, tally in each]
        table = np.transpose([*zip_longest(*rows, fillvalue=np.nan)])
        return table if table.shape[1] > 1 else table[:, 0]

    @property
    @_locked
    def means(self) -> Floats:
        """Each control's average of T(y), event rate or quantity, or NaN if it has no estimate.

        In a blocked test they are adjusted, by least squares, to differ as they do within blocks.
        """
        return np.array(self._run.sample.shown_means())

    @property
    @_locked
    def statistic(self) -> float:
        """The evidence for the leading answer. The test stops when it reaches ``threshold``.

        This is the generalised likelihood ratio Z. Under the mixture and betting rules it is the
        evidence against the weakest alternative.
        """
        return self._run.rule.statistic(self._run.evaluator.established)

    @property
    @_locked
    def threshold(self) -> float:
        """The value that ``statistic`` must reach at the present sample size."""
        return self._run.rule.threshold(self._run.sample.samples)

    @property
    @_locked
    def recommendation(self) -> Answer:
        """The hypothesis nearest to the estimate, once every control has one.

        It steers the sampling. Unlike ``decision`` it is a guess, with no bound on its error.
        """
        if not self._run.sample.estimable(self._run.tracker.paused):
            return None
        return self._question.answers.answer(self._run.rule.planner.plug_in())

    @property
    @_locked
    def active(self) -> tuple[Control, ...]:
        """The controls that are still worth measuring. There are none once the test is done.

        They are those that the closest alternatives to the leading answer involve. Unless the
        question is a preset under the betting rule, a control that has left may come back.
        """
        return () if self.done else tuple(compress(self._controls, self._live.active()))

    @property
    @_locked
    def weights(self) -> Floats:
        """The shares of samples that the next measurement aims at."""
        if (shares := self._live.fixed_shares()) is not None:
            return shares
        twin = Run(self._run.setting)
        twin.resume(present(self._run))
        twin.tracker.refresh(twin.evaluator.established)
        return np.array(twin.tracker.weights)

    @_locked
    def _proved(self, work: Callable[[Rule], Any]) -> Any:
        """Return the intervals, or what is eliminated, which only a proved rule has."""
        if not self.proved:
            raise ValueError(
                "ruling out and confidence intervals need a stopping rule with a proof: "
                "use stopping='betting', 'mixture' or 'concentration'"
            )
        return self._cached(work, self.samples)

    def _eliminated(self, rule: Rule) -> tuple[frozenset[Answer], frozenset[Answer]]:
        """Return what is ruled out, and what is confirmed."""
        reader = rule.reader(rule.claims(self._run.evaluator.established, True), 0)
        names = self._question.answers.names
        out, inside = (frozenset(names[i] for i in places) for places in reader.eliminated())
        return out, inside - out

    @property
    def ruled_out(self) -> frozenset[Answer]:
        """The hypotheses that the data rule out. It needs a proved stopping rule.

        For a preset, it is the controls shown not to be in the answer. A right one is ever listed
        with probability at most alpha. Under the betting rule, what is listed stays listed.
        """
        return self._proved(self._eliminated)[0]

    @property
    def confirmed(self) -> frozenset[Answer]:
        """For a preset, the controls that the data show to be in every right answer."""
        return self._proved(self._eliminated)[1]

    @property
    def intervals(self) -> Floats:
        """Rows ``(low, high)`` for the means. It needs a proved stopping rule.

        With probability at least 1 - alpha, every interval covers its mean at every step. A blocked
        test takes no mean to be fixed, so it gives their whole range; use :meth:`compare`.
        """
        return self._proved(mean_ranges).copy()

    @property
    @_locked
    def unknowns(self) -> dict[Control, tuple[float, float, float]]:
        """Each unknown's ``(estimate, low, high)``. Columns of features without names are numbered.

        These intervals and the ``intervals`` of all controls, measured or not, hold together and at
        all times. An estimate is NaN until the data determine it. Under a stopping rule with no
        proof, low and high are NaN.
        """
        return dict(self._cached(unknown_ranges, self.samples))

    @property
    @_locked
    def parameters(self) -> Floats:
        """Each control's estimate of its family's usual parameter, or NaN if it has none."""
        return self._question.models.parameters(self.means)

    @property
    def parameter_intervals(self) -> Floats:
        """The ``intervals``, in the usual parameters."""
        return np.sort(self._question.models.parameters(self.intervals))

    @_locked
    def compare(self, first: Control, second: Control, *, pairs: int = 1) -> Comparison:
        """Return the difference and the ratio of two means, with intervals and a p-value.

        They rest on bets, and hold at all times under any stopping rule, for a pair that was chosen
        before the data. If you look at several, or pick one from the data, give the number of
        ``pairs`` that you might have looked at, and the results are widened to hold together. A
        blocked test compares them within the blocks that hold both.
        """
        rows = self._reader.row(first), self._reader.row(second)
        if rows[0] == rows[1]:
            raise ObservationError(f"compare needs two different controls, not {first!r} twice")
        return self._live.compare(*rows, whole_number(pairs, "pairs"))

    @_locked
    def remaining(self) -> float:
        """Estimate how many more samples are needed if the estimates are right. A heuristic.

        It is 0 once the test is done, and infinite at a tie or while a control has no estimate.
        """
        return 0.0 if self.done else remaining_samples(self._run)

    @property
    @_locked
    def history(self) -> History:
        """The counts and the evidence at up to 161 points in the course of the test."""
        return self._live.watcher.history(self._run)

    @_locked
    def summary(self) -> list[dict[str, Any]]:
        """Return a row for each control, with its control, count, mean, low, high and verdict.

        ``pandas.DataFrame(test.summary())`` makes a table of it. The verdict is ``"confirmed"``,
        ``"ruled out"``, ``"open"`` or ``"baseline"``; ``"chosen"`` or ``"not chosen"`` where a
        decision does not prove as much, as within a tolerance; and empty if the hypotheses are not
        about single controls. Under a rule with no proof, low and high are NaN.

        So they are in a blocked test. Its rows also have a difference, with difference_low and
        difference_high, from the control that they are against: the baseline, or else the leader.
        """
        known = self.proved and not self.blocked
        ends = self.intervals if known else np.full((len(self._controls), 2), np.nan)
        refutes = self.proved and self._question.answers.about_controls
        settled: Any = self._proved(self._eliminated) if refutes else ((), ())
        columns = self._controls, self.counts.tolist(), self.means.tolist(), *ends.T.tolist()
        each = zip(*columns, verdicts(self._problem, self.decision, *settled), strict=True)
        keys = "control", "count", "mean", "low", "high", "verdict"
        rows = [dict(zip(keys, row, strict=True)) for row in each]
        return with_differences(rows, self._problem, self.compare) if self.blocked else rows

    @_locked
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole test as JSON. If that fails, a file already at ``path`` is left whole."""
        saving.write(path, self._problem, self._live)

    @_locked
    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one HTML page. If that fails, a file at ``path`` is left whole."""
        from policy.report.page import write_report

        write_report(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Resume a saved test, under the rule that it began with. Nothing in it is run as code."""
        test = cls.__new__(cls)
        test._begin(*saving.read(path))
        return test

    def _headline(self, answer: str) -> str:
        outcome = f"decided {answer}" if self.status == "decided" else self.status
        return f"{outcome} after {self.samples} samples"

    @_locked
    def _shown(self) -> tuple[str, list[dict[str, Any]], list[str]]:
        answer = repr(decision := self.decision)
        if isinstance(decision, frozenset):
            chosen = ", ".join(repr(control) for control in self._controls if control in decision)
            answer = chosen or "none of the controls"
        rows = self.summary()
        notes = [*about_unknowns(self.unknowns), self.guarantee, *self.warnings, *self.waiting]
        notes += about_blocks(self) + self._advice()
        if ahead_of_intervals(self._problem, rows, self.status == "decided"):
            notes.append(ONE_SIDED)
        return self._headline(answer), rows, notes

    def _advice(self) -> list[str]:
        """Say what betting would save, to a user who is under the paper's rule by default."""
        setting = self._run.setting
        if self.done or not self._chose_no_rule or hasattr(self._run.rule, "bettor"):
            return []
        if (needed := self.remaining()) == math.inf:
            return ['With stopping="betting", a test takes about a tenth of the samples.']
        betting = setting_for(
            self._problem, None, setting.log_alpha, "betting", None, setting.costs
        )
        return [
            f'With stopping="betting", about {remaining_samples(self._run, betting):,.0f} more '
            f"samples would decide, in place of {needed:,.0f}."
        ]

    def __repr__(self) -> str:
        return f"<TrackAndStop: {self._headline(repr(self.decision))}>"

    def __str__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        return as_html(*self._shown())
