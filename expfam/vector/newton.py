"""The natural parameters of a mean, by Newton's method on the convex A(theta) - theta . mean."""

from collections.abc import Callable

import numpy as np

from expfam.arrays import ROUNDING, Floats
from expfam.vector.domain import NaturalDomain

#: Gives A, its gradient and its Hessian, with NaN in a row that is beyond reach.
Derivatives = Callable[[Floats], tuple[Floats, Floats, Floats]]

_MOST_ROUNDS = 300
#: A step this small, for the size of the parameters, is the last.
_CONVERGED = 1e-8
#: A mean is refused if its own rounding moves the parameters by more than this share.
_BLURRED = 1e-4
#: A step covers at most this share of the way to an edge of the domain.
_SHARE = 0.9


def inverted(fisher: Floats) -> Floats:
    """Invert positive definite matrices of any scale. One that is singular gives NaN."""
    scale = np.einsum("nii->ni", fisher) ** -0.5
    scales = scale[:, :, None] * scale[:, None, :]
    unit = fisher * scales
    singular = ~(np.linalg.det(unit) > 0)
    unit[singular], scales[singular] = np.eye(fisher.shape[1]), np.nan
    return np.linalg.inv(unit) * scales


def natural_of(
    means: Floats, start: Floats, derivatives: Derivatives, domain: NaturalDomain, scale: Floats
) -> Floats:
    """Return the natural parameters, with NaN in each row where the search does not converge.

    ``scale`` is the size of an ordinary step in each parameter.
    """
    result, rows, x = np.full(means.shape, np.nan), np.arange(len(means)), start
    best, step, length = np.full(len(x), np.inf), np.zeros(x.shape), np.ones(len(x))
    for _ in range(_MOST_ROUNDS):
        trial = x + length[:, None] * step
        A, mean, fisher = derivatives(trial)
        tilts, inverse = trial * means, inverted(fisher)
        value, full = A - tilts.sum(axis=1), _applied(inverse, means - mean)
        better = (value <= best) & np.isfinite(full).all(axis=1) & domain.contains(trial)

        size = abs(trial) + np.minimum(scale, np.einsum("nii->ni", fisher) ** -0.5)
        slack = domain.slack(trial)
        change = np.maximum(_largest(full / size), _largest(full @ domain.normals.T / slack))
        noise = _largest(_applied(abs(inverse), ROUNDING * abs(mean)) / size)
        done = better & (change <= _CONVERGED + 16 * noise) & (noise < _BLURRED)
        result[rows[done]] = (trial + full)[done]
        going = ~done & (length > 1e-12) & ~(better & (noise > 100 * _BLURRED))
        if not going.any():
            break

        new = _along_edge(full, fisher, inverse, slack, domain.normals)
        reach = np.minimum(
            _SHARE * domain.room(trial, new), 4 / _largest(new / (abs(trial) + scale))
        )
        # The next value may exceed this one by as much as rounding can explain.
        value += 1e-12 * (abs(A) + abs(tilts).sum(axis=1) + 1)
        x = np.where(better[:, None], trial, x)[going]
        step = np.where(better[:, None], new * np.minimum(reach, 1)[:, None], step)[going]
        best, length = np.where(better, value, best)[going], np.where(better, 1, length / 4)[going]
        rows, means = rows[going], means[going]
    return result


def _along_edge(
    step: Floats, fisher: Floats, inverse: Floats, slack: Floats, normals: Floats
) -> Floats:
    """Return the best step that stops short of a face at which the variance does not blow up.

    Merely shortening the step would leave the search stuck at such a face.
    """
    shares = step @ normals.T / slack
    if not (shares > _SHARE).any():
        return step
    shares[np.einsum("fi,nij,fj->nf", normals, fisher, normals) * slack**2 > 1e-3] = 0
    each, nearest = np.arange(len(step)), shares.argmax(axis=1)
    excess = np.maximum(shares[each, nearest] - _SHARE, 0) * slack[each, nearest]
    direction = _applied(inverse, normals[nearest])
    return step - direction * (excess / (direction * normals[nearest]).sum(axis=1))[:, None]


def _applied(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _largest(values: Floats) -> Floats:
    return abs(values).max(axis=1, initial=0)
