"""The mass and moments of h(y) exp(theta T(y)), by adaptive summation or integration."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from expfam.arrays import ROUNDING, Flags, Floats
from expfam.quadrature.panels import Panels, divided, panels_at
from expfam.quadrature.rules import NODES, rule
from expfam.quadrature.substitutions import Substitution

_PROBES = [0, 7, 16, 25, NODES - 1]
#: A panel whose share is below exp(-_NEGLIGIBLE) at every probe is left out.
_NEGLIGIBLE = 50
_TOLERANCE = 1e-14
_MOST_ROUNDS, _MOST_PANELS = 60, 1500


class Moments(NamedTuple):
    """One entry per natural parameter. The errors are estimates, and infinite on failure."""

    log_mass: Floats
    log_mass_error: Floats
    #: The mean is ``pivot + shift``, kept apart so that its distance from an end stays accurate.
    pivot: Floats
    shift: Floats
    mean_error: Floats
    variance: Floats
    variance_error: Floats
    panels: Panels
    #: The probability that each node stands for, of shape (parameters, panels, nodes).
    shares: Floats


class Quadrature:
    """Integrates over substitutions. The caller silences NumPy's warnings."""

    def __init__(self, substitutions: Sequence[Substitution]) -> None:
        self.substitutions = substitutions
        which = np.concatenate([np.full(len(c.starts), i) for i, c in enumerate(substitutions)])
        starts, widths = (np.concatenate([c[i] for c in substitutions]) for i in (2, 3))
        #: Every panel of the first division, at a few of its nodes.
        self.coarse = panels_at(substitutions, which, starts, widths, _PROBES)
        self._filled: dict[bytes, Panels] = {}
        #: The moments at one natural parameter. A construction asks for the same few repeatedly.
        self.at: Callable[[float], Moments] = lru_cache(4)(lambda x: self(np.array([x])))

    def filled(self, rows: Flags) -> Panels:
        """Return panels of the first division at all their nodes."""
        key = rows.tobytes()
        panels = self._filled.get(key)
        if panels is None:
            part = self.coarse.take(rows)
            panels = panels_at(self.substitutions, part.substitution, part.start, part.width)
            if len(self._filled) > 64:
                self._filled = {}
            self._filled[key] = panels
        return panels

    def __call__(self, naturals: Floats) -> Moments:
        """Return the moments at a few natural parameters, which share their panels."""
        theta = naturals[:, None, None]
        panels = self.filled(self._relevant(theta))
        for _ in range(_MOST_ROUNDS):
            moments, rough = self._summed(panels, theta)
            if not rough.any() or len(rough) + rough.sum() > _MOST_PANELS:
                break
            panels = divided(self.substitutions, panels, rough)
        return moments

    def _relevant(self, theta: Floats) -> Flags:
        """Pick the panels that matter to a moment or may hide a peak, and their neighbours."""
        coarse = self.coarse
        level = _level(coarse, theta)
        mass = level + np.log(coarse.width)[:, None]
        pivot = coarse.T.ravel()[mass.reshape(len(theta), -1).argmax(axis=1)]
        spread = np.log(abs(coarse.T - pivot[:, None, None]))
        keep = _peaks(coarse, level)[0].any(axis=0)
        for weighted in (mass, mass + spread, mass + 2 * spread):
            most = np.nan_to_num(weighted, nan=-np.inf, neginf=-np.inf).max(axis=2)
            keep |= (most >= most.max(axis=1, keepdims=True) - _NEGLIGIBLE).any(axis=0)
        keep = np.convolve(keep, np.ones(3))[1:-1] > 0
        return keep | (coarse.integers == NODES) | (np.arange(len(keep)) == 0)

    def _summed(self, panels: Panels, theta: Floats) -> tuple[Moments, Flags]:
        """Return the moments, and the panels that need dividing."""
        each = np.arange(len(theta))
        level = _level(panels, theta)
        logs = level + panels.log_weight
        mode = logs.reshape(len(theta), -1).argmax(axis=1)
        top, pivot = logs.reshape(len(theta), -1)[each, mode], panels.T.ravel()[mode]
        logs -= top[:, None, None]
        # Square roots keep a tiny weight times a huge squared deviation within floats.
        root = np.exp(logs / 2)
        root.reshape(len(theta), -1)[each, mode] = 0
        rest = np.einsum("tpn,tpn->t", root, root)
        root.reshape(len(theta), -1)[each, mode] = 1
        root /= np.sqrt(1 + rest)[:, None, None]
        deviation = panels.T - pivot[:, None, None]
        shift = np.einsum("tpn,tpn->t", root * deviation, root)
        deviation = root * (deviation - shift[:, None, None])
        terms = np.array([root * root, root * deviation, deviation * deviation])
        sizes = abs(terms)
        shares = sizes.sum(axis=3)
        totals = shares.sum(axis=2)

        # The rounding of h at a fixed integer is the same for every theta, so it is no noise.
        summed = panels.integers == NODES
        steady = np.where(panels.log_h > -np.inf, 2 * ROUNDING * abs(panels.log_h), 0)
        steady += np.where(summed[:, None], 0, panels.log_h_error)
        jitter = steady + abs(theta) * (panels.T_error + 2 * ROUNDING * abs(panels.T))
        jitter = np.minimum(jitter, 1e100)
        noise = np.einsum("mtpn,tpn->mtp", sizes, jitter)
        noise[1:] += np.einsum("mtpn,pn->mtp", sizes[:2], panels.T_error) * [[[1]], [[2]]]
        # On the line the nodes themselves are rounded.
        placing = np.where(
            panels.integers == np.inf, (panels.start + panels.width) / panels.width, 0
        )
        noise += shares * (4 * ROUNDING * placing)

        roughness = np.array([rule(n).roughness for n in panels.integers.tolist()])
        unresolved = abs(np.einsum("mtpn,pkn->mtpk", terms, roughness)).sum(axis=3)
        unresolved = np.where(
            unresolved > _TOLERANCE * totals[..., None] + 8 * noise, unresolved, 0
        )
        peak, height = _peaks(panels, level)
        hidden = peak & (height + np.log(panels.width) - top[:, None] > -800)
        hidden &= height > level.max(axis=2) + 3
        rough = ((unresolved > 0).any(axis=0) | hidden).any(axis=0) & ~summed
        doubtful = (
            panels.start >= np.array([c.trusted for c in self.substitutions])[panels.substitution]
        )
        rough &= (panels.width > 64 * ROUNDING * panels.start) & ~doubtful

        cut_off = panels.unknown.any(axis=1) | self._outermost(panels) | doubtful
        # The density at a cut is taken to go on for as far again.
        beyond = shares * (1 + panels.start / panels.width)
        missed = np.where(cut_off & (beyond > _TOLERANCE * totals[..., None]), np.inf, unresolved)
        errors = (noise + missed).sum(axis=2)
        errors[1:] += 8 * ROUNDING * totals[1:]
        # Once rounding can change which node is the heaviest, a first-order estimate means nothing.
        heavy = (logs + jitter + jitter.reshape(len(theta), -1)[each, mode, None, None]) > -40
        ambiguous = (heavy & (jitter > 1e-2)).sum(axis=(1, 2)) > 1
        errors[:, ambiguous | ~np.isfinite(top + totals[2])] = np.inf
        log_mass = top + np.log1p(rest)
        moments = Moments(
            log_mass,
            errors[0] + 4 * ROUNDING * (abs(top) + np.log1p(rest)),
            pivot,
            shift,
            errors[1],
            totals[2],
            errors[2],
            panels,
            terms[0],
        )
        return moments, rough

    def _outermost(self, panels: Panels) -> Flags:
        last = np.array([c.starts[-1] if c.unfinished else np.inf for c in self.substitutions])
        return panels.start >= last[panels.substitution]


def _level(panels: Panels, theta: Floats) -> Floats:
    """Return the logarithm of the integrand."""
    return np.fmax(panels.log_h + theta * panels.T, -np.inf)


def _peaks(panels: Panels, level: Floats) -> tuple[Flags, Floats]:
    """Find the panels whose highest node is a local maximum, and how high that peak could be."""
    count = level.shape[2]
    best = level.argmax(axis=2)
    touching = panels.adjacent()
    # Adjacent panels on the line share a node, so the neighbour beyond an edge is the second one.
    beyond = np.full((2, *best.shape), np.nan)
    beyond[0, :, 1:] = np.where(touching, level[:, :-1, -2], np.nan)
    beyond[1, :, :-1] = np.where(touching, level[:, 1:, 1], np.nan)
    padded = np.concatenate([beyond[0, ..., None], level, beyond[1, ..., None]], axis=2)
    index = np.arange(best.size).reshape(best.shape) * (count + 2) + best
    before, here, after = (padded.ravel()[index + k] for k in range(3))
    lower = np.minimum(before, after)
    peak = (here >= before) & (here >= after) & (here > -np.inf)
    return peak, 2 * here - np.where(lower > -np.inf, lower, here)
