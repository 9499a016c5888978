"""What is asked of some tables, and what has been noted about them."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from policy.models.rows import Rows
from policy.tables.checks import needs_exposure
from policy.tables.columns import Columns, Header
from policy.tables.errors import TableError
from policy.tables.grouping import Batch, Groups
from policy.tables.outcomes import TwoLabels


@dataclass
class Reading:
    """How some tables are to be read, and what has been noted about them so far."""

    controls: Sequence[Any]
    models: Sequence[Any]
    columns: Columns = field(default_factory=Columns)
    #: The decimal mark, where the user has said which it is.
    decimal: str | None = None
    ignore_unlisted: bool = False
    #: Whether the total of a single observation is y itself, and not T(y).
    raw: bool = False
    #: Whether the test compares controls within blocks, so that the rows must have them.
    blocked: bool = False
    #: The label that is 1, where the values are two labels.
    success: str | None = None
    outcomes: TwoLabels | None = field(default=None, init=False)
    warnings: list[str] = field(default_factory=list, init=False)
    headers: list[Header] = field(default_factory=list, init=False)
    #: The titles of the sheets that were read.
    sheets: list[str] = field(default_factory=list, init=False)
    #: Where rows wait for the end of the tables, unless they can be passed on as they come.
    groups: Groups | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        columns, timed = self.columns, any(map(needs_exposure, self.models))
        if columns.block and not self.blocked:
            raise TableError(
                "--block needs a blocked test: blocked=True, or in an experiment file "
                "blocked = true"
            )
        if timed and columns.exposure is None:
            raise TableError("events need their exposures, in a column given by --exposure")
        if columns.exposure is not None and not timed:
            raise TableError("--exposure is for events in time, and this model takes no exposure")
        if columns.unit is not None and (timed or any(model.discrete for model in self.models)):
            raise TableError(
                "--unit averages rows, and an average is not an observation of a discrete model; "
                "use Bounded or UnknownVariance (in an experiment file, bounded or "
                "unknown_variance)"
            )
        if columns.labels or self.blocked:
            self.groups = Groups(columns, self.models, self.blocked)
        if self.success is not None:
            self.outcomes = TwoLabels(self.success)

    def begin(self, header: Header) -> None:
        """Note a table's header, unless its form cannot serve."""
        if self.columns.unit is not None and {"total", "sd"} & set(header.roles):
            raise TableError("--unit averages single observations, and these rows are sums")
        if self.outcomes and {"total", "sd"} & set(header.roles):
            raise TableError("--success names a label among the values, and these rows are sums")
        if self.blocked and not (header.wide or {"block", "round"} & set(header.labels)):
            raise TableError(
                "a blocked test needs each row's block: give its column with --block, or give "
                "--round to make each round a block"
            )
        self.headers.append(header)

    def batches(self, chunks: Iterable[Rows], order: Sequence[str] = ()) -> list[Batch]:
        """The rounds, in `order` if that is given. Ungrouped chunks are one batch, still unread."""
        if self.groups is None:
            return [Batch(None, chunks)]
        deque(chunks, maxlen=0)
        return self.groups.batches(order, self.warnings)

    @contextmanager
    def within(self, source: str) -> Iterator[None]:
        """Put a file's name before the refusal and the warnings about it."""
        earlier = len(self.warnings)
        try:
            yield
        except TableError as error:
            raise TableError(f"{source}: {error}") from None
        self.warnings[earlier:] = [f"{source}: {text}" for text in self.warnings[earlier:]]
