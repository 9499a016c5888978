"""The betting rule. ``docs/guarantees.md`` has its proof.

A saved test keeps its guarantee only if its bets stay the same. So a change to any weight, share or
stake, here or in a model's payoffs, needs a new version of the file format that still builds these
for old files. The windows, cells and screens only bound the same bets from below.
"""

import policy.stopping.betting.structured  # noqa: F401  It registers the bets within a structure.
