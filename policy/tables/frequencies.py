"""Tell a frequency table from a table of means. In both, a row has a count and a value.

Means that are read as frequencies lose their spread, and then prove almost anything. So the rows
are means unless they show what means do not.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from policy.arguments import Floats, Indices

#: The rounded means of two controls may share fewer values than this by chance.
_SHORTEST_SCALE = 3


def lists_a_scale(
    models: Sequence[Any], controls: Indices, groups: Indices, values: Floats
) -> bool:
    """Whether the rows list the values of a scale, such as ratings from 1 to 5.

    No control has a value twice in a group. And either one control has both bounds of its model, or
    all of several controls have the same values.
    """
    rows = set(zip(controls.tolist(), groups.tolist(), values.tolist(), strict=True))
    if len(rows) < len(values):
        return False
    scales: dict[tuple[int, int], set[float]] = defaultdict(set)
    for control, group, value in rows:
        scales[control, group].add(value)
    if any(scale >= set(models[control].mean_range) for (control, _), scale in scales.items()):
        return True
    first, *others = scales.values()
    return len(first) >= _SHORTEST_SCALE and bool(others) and all(s == first for s in others)
