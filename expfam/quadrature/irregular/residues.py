"""The integers, split into residue classes on each of which T and h no longer oscillate.

Long blocks of integers are summed from a few of their terms, which is right only if the terms lie
on a smooth curve. An h that is positive at every hundredth integer would be missed altogether.
"""

import math

import numpy as np
import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from expfam.errors import FamilyError
from expfam.numeric.high_precision import Exact, to_float
from expfam.quadrature.rules import NODES
from expfam.quadrature.segments import Residue, Segment, jumps
from expfam.quadrature.substitutions import SUMMED, Substitution
from expfam.symbolic.simplify import is_small_polynomial
from expfam.symbolic.work_limit import attempt
from expfam.symbols import y

#: The longest period that is split, and the most classes on which h may be positive.
_LONGEST_PERIOD, _MOST_CLASSES = 1024, 32
_EFFORT = 10.0


def is_irregular(expr: sp.Expr, support: sp.Range) -> bool:
    """Whether a formula has steps or waves far from 0, or jumps in places that are not known."""
    if not all(map(_is_solvable, jumps(expr))):
        return True
    ways = [way for way, end in ((-1, support.inf), (1, support.sup)) if way * end > 0]
    phases = [Exact(phase, y) for _, phase in _oscillating(expr)]
    return not all(
        abs(to_float(phase(way * 2**8)) - to_float(phase(way * 2**64))) < 0.01
        for phase in phases
        for way in ways
    )


def check_gaps(h: sp.Expr, segment: Segment, counted: Substitution, vanishes: bool) -> None:
    """Refuse an irregular h that is 0 at all the integers that should show a sum to die out."""
    if segment.length <= SUMMED:
        return
    blocks = np.arange(counted.trusted, SUMMED).reshape(-1, NODES)
    if vanishes or not any((counted.values(block).log_h > -np.inf).any() for block in blocks):
        raise FamilyError(
            f"h(y) = {h} has gaps that cannot be followed: they would have to repeat within "
            f"{_LONGEST_PERIOD} integers, of which at most {_MOST_CLASSES} are possible. Let y "
            "count the possible values, and give T and h in terms of that count."
        )


def _is_solvable(expr: sp.Expr) -> bool:
    return len(_coefficients(expr.replace(sp.Abs, sp.Id))) in (1, 2, 3)


def residues_of(T: sp.Expr, h: sp.Expr, support: sp.Range) -> list[Residue]:
    """Return the classes on which h is not plainly 0; or all integers as one, if that fails."""
    whole = Residue(0, 1, T, h)
    if not _oscillating(h, T):
        return [whole]
    return attempt(_EFFORT, lambda: _split(whole, support)) or [whole]


def _split(whole: Residue, support: sp.Range) -> list[Residue]:
    done: list[Residue] = []
    waiting = [whole]
    while waiting and len(done) <= _MOST_CLASSES:
        part = waiting.pop()
        low, high = part.indices(support)
        if part.h == 0 or low > high:
            continue
        waves = _oscillating(part.h, part.T)
        periods = [(_period(part.indexed(phase)), atom) for atom, phase in waves]
        usable = [pair for pair in periods if pair[0] * part.period <= _LONGEST_PERIOD]
        if not usable:
            done.append(part)
            continue
        count, atom = min(usable, key=lambda pair: pair[0])
        if count == 1:
            change = {atom: _steady(atom, part.remainder)}
            T, h = (_with_zeros(formula.xreplace(change)) for formula in (part.T, part.h))
            waiting.append(part._replace(T=T, h=h))
        else:
            period = int(count) * part.period
            remainders = range(part.remainder, period, part.period)
            waiting += [part._replace(remainder=r, period=period) for r in reversed(remainders)]
    return done if len(done) <= _MOST_CLASSES else []


def _oscillating(*formulas: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return the steps and waves in formulas, each with a phase that rises by 1 per repetition."""
    found = []
    for atom in sp.preorder_traversal(sp.Tuple(*formulas)):
        if isinstance(atom, (sp.floor, sp.ceiling)):
            found.append((atom, atom.args[0]))
        elif isinstance(atom, TrigonometricFunction):
            found.append((atom, atom.args[0] / (2 * sp.pi)))
        elif atom.is_Pow and atom.base.is_number and atom.base.is_negative:
            found.append((atom, atom.exp / 2))
    return [(atom, phase) for atom, phase in found if phase.has(y)]


def _period(phase: sp.Expr) -> float:
    """Return a step of y over which a phase changes by whole numbers only, or infinity."""
    slopes = _coefficients(phase)[:-1]
    rational = slopes and all(c.is_Rational for c in slopes)
    return math.lcm(*(c.q for c in slopes)) if rational else math.inf


def _coefficients(expr: sp.Expr) -> list[sp.Expr]:
    """Return those of a polynomial, from the highest; or none for any other formula."""
    return sp.Poly(expr, y).all_coeffs() if is_small_polynomial(expr, y) else []


def _steady(atom: sp.Expr, remainder: int) -> sp.Expr:
    """Return a smooth formula for a step or wave, on a class over which its phase repeats."""
    here = {y: sp.Integer(remainder)}
    if atom.is_Pow:
        return (-atom.base) ** atom.exp * sp.S.NegativeOne ** atom.exp.xreplace(here)
    if isinstance(atom, TrigonometricFunction):
        return atom.xreplace(here)
    return atom.args[0] + (atom - atom.args[0]).xreplace(here)


def _with_zeros(expr: sp.Expr) -> sp.Expr:
    """Write 0 for a sum of numbers that cancels, such as of cosines around the circle."""
    return expr.replace(lambda e: e.is_Add and e.is_number and Exact(e)() == 0, lambda _: sp.S.Zero)
