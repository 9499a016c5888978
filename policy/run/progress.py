# cython: language_level=3, auto_pickle=True
"""What a run has come to."""

from typing import Any


class Progress:
    """All that a run's later steps depend on. It shares nothing that the run will change."""

    #: The sums of all controls, or of those that are about to change.
    sums: Any
    established: Any
    status: int
    code: Any
    rule_memory: Any
    #: The tracking rule's state.
    planned: Any
    weights: Any
    refresh_at: float
    credit: Any
    credited: float
    tracker_memory: Any
