"""What each result says and what is known to be wrong with it, in a line each."""

from typing import NamedTuple

MANUAL = "docs/paper.md"
MAIN_THEOREMS = ("Theorem 1", "Theorem 2", "Theorem 3")

#: For each ``Check.result``: where the paper has it, and what it says.
RESULTS = {
    "Duality": ("Section II", "means and natural parameters determine each other"),
    "KL formula": ("Section II", "the KL divergence follows from the log-partition A"),
    "Lemma 1": ("Lemma 1", "no policy beats the lower bound on the mean delay"),
    "Proposition 1": ("Proposition 1", "optimal weights exist and vary continuously"),
    "Lemma 2": ("Lemma 2", "every control is explored, and counts track the weights"),
    "Proposition 2": ("Proposition 2", "the closed-form threshold is large enough"),
    "Proposition 3": ("Proposition 3", "the estimates and the shares of samples converge"),
    "Lemma 3": ("Lemma 3", "the stopping statistic grows at the optimal rate D*"),
    "Claim 1": ("Claim 1", "each log likelihood ratio grows at its own rate"),
    "Theorem 1": ("Theorem 1", "the policy stops, and errs with probability at most alpha"),
    "Theorem 2": ("Theorem 2", "as alpha falls, the delay is optimal on every path"),
    "Theorem 3": ("Theorem 3", "as alpha falls, the mean delay is optimal"),
    "Claim 2": ("Claim 2", "the estimate rarely strays from the truth"),
    "Claim 3": ("Claim 3", "while it does not stray, the shares are nearly optimal"),
    "Section VI": ("Section VI", "the curve of Figure 1 falls to 1/D*"),
    "Martingale": ("Appendix C", "the tilted likelihood ratio has mean 1"),
    "Lemma 4": ("Lemma 4", "a bound on a joint tail bounds the tail of the sum"),
    "Lemma 5": ("Lemma 5", "large deviations are rare, for counts in a window"),
    "Theorem 4": ("Theorem 4", "large deviations are rare, under any control law"),
}


class Discrepancy(NamedTuple):
    """A known failure: the findings that show it, and the manual's heading that explains it."""

    result: str
    findings: tuple[str, ...]
    sentence: str
    heading: str


_BY_HEADING = {
    "The threshold": [
        ("Proposition 2", "printed", "the closed form can lie below the root that it should bound"),
        ("Theorem 1", "union", "the printed threshold is too small for the proof's union bound"),
        ("Theorem 1", "errors", "with hundreds of controls the printed threshold starts below 0"),
        ("Lemma 5", "joint joint_coins", "the proof counts 2 patterns of signs, and there are 2^U"),
    ],
    "Statements that are false as printed": [
        ("Duality", "printed_estimate", "the estimate is b'(S/N), and is printed as b(S/N)"),
        ("Lemma 1", "bound large_alpha", "it needs alpha <= 1/2"),
        ("Lemma 4", "signed", "it needs variables that are never negative"),
    ],
    "Steps of proofs that fail": [
        ("Proposition 1", "uniqueness", "the optimal weights need not be unique"),
        ("Proposition 1", "convexity convexity_coin", "the divergence need not be jointly convex"),
        ("Theorem 3", "constant", "a supremum should be over the other hypotheses only"),
        ("Claim 2", "constant constant_coin", "C needs the smaller of two divergences"),
    ],
    "The example": [
        ("Section VI", "printed_constant", "1/D* is 2.5, and is printed as 2.2601"),
        ("Section VI", "disjoint", "the boxes touch, and are assumed to be disjoint"),
    ],
}
DISCREPANCIES = tuple(
    Discrepancy(result, tuple(names.split()), sentence, heading)
    for heading, rows in _BY_HEADING.items()
    for result, names, sentence in rows
)
