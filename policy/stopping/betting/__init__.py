"""The betting rule. ``docs/guarantees.md`` has its proof.

A saved test keeps its guarantee only if its bets stay the same. So a change to any weight, share or
stake, here or in a model's payoffs, needs a new version of the file format that still builds these
for old files. The windows and cells only bound the same bets from below.

On a cell of means, a model puts every log payoff above a line, and so their log-sum-exp is above
its tangent. That one bound serves every search. A pair's boundary is halved into cells. For a
half-space, Jensen's inequality separates the controls, and a Lagrange multiplier joins them. For
other pieces, a line under each control's log M turns the search into a projection.
"""
