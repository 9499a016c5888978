"""The betting rule. ``docs/guarantees.md`` has its proof.

A saved test keeps its guarantee only if its bets stay the same. So a change to any weight, share or
stake, here or in a model's payoffs, needs a new version of the file format that still builds these
for old files. The windows, cells and screens only bound the same bets from below.

The search cuts a pair's boundary into cells. On each, convexity puts every log payoff above a line,
and their log-sum-exp above its tangent. For a half-space, Jensen's inequality over the common scale
separates the controls, and a Lagrange multiplier joins them. For other pieces, a line under each
control's log M turns the search into a projection.
"""

import policy.stopping.betting.structured  # noqa: F401  It registers the bets within a structure.
