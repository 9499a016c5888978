"""One kind of quadrature rule for both an interval and a block of integers.

SciPy's ``tanhsinh`` and ``nsum`` missed a relative error of 1e-9 in 2 of 56 cases.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from expfam.arrays import Floats

#: The nodes of a rule. A block of this many integers is summed term by term.
NODES = 32
#: The shortest block of integers in which the nodes round to distinct integers.
SHORTEST_SAMPLED = 512

_LOBATTO = (1 + np.concatenate([[-1], roots_jacobi(NODES - 2, 1, 1)[0], [1]])) / 2


class QuadratureRule(NamedTuple):
    """Nodes and weights as fractions of the width, and two rows that measure what is unresolved."""

    nodes: Floats
    weights: Floats
    roughness: Floats


@cache
def rule(count: float) -> QuadratureRule:
    """Return the rule for a block of ``count`` integers, a power of two; infinity is the line.

    It sums the polynomial through the nodes exactly. The roughness rows give that polynomial's two
    highest coefficients in the basis that is orthonormal on the block, Gram's or Legendre's,
    when applied to the weighted values.
    """
    if count == NODES:
        return QuadratureRule(
            np.arange(NODES) / NODES, np.full(NODES, 1 / NODES), np.zeros((2, NODES))
        )
    nodes = _LOBATTO if math.isinf(count) else np.round(_LOBATTO * (count - 1)) / count
    t = 2 * nodes + 1 / count - 1
    k = np.arange(NODES)
    norms = np.sqrt(k**2 * (1 - (k / count) ** 2) / abs(4 * k**2 - 1))
    basis = [np.zeros(NODES), np.ones(NODES)]
    for degree in range(1, NODES):
        basis.append((t * basis[-1] - norms[degree - 1] * basis[-2]) / norms[degree])
    coefficients = np.linalg.inv(np.array(basis[1:]).T).astype(float)
    return QuadratureRule(nodes, coefficients[0], coefficients[-2:] / coefficients[0])
