# cython: language_level=3, boundscheck=False, wraparound=False
"""A user's formula on floats, taken step by step so that no call goes through Python."""

from functools import partial
from math import inf, lgamma, nan, pow, sqrt
from typing import Any

import numpy as np
from scipy import special

from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.special_functions import SPECIAL
from policy.numerics.scalars import log, quotient
from policy.numerics.table import Table

quiet = np.errstate(all="ignore")
_LOG_GAMMA = Table(0, inf, (special.gammaln, special.psi, partial(special.polygamma, 1)))
#: The operations that are done in C, with the codes that a `Node` knows them by.
_CODES = {
    np.add: 1,
    np.subtract: 2,
    np.multiply: 3,
    np.square: 3,
    np.divide: 4,
    np.negative: 5,
    np.abs: 6,
    np.log: 7,
    special.loggamma: 8,
    SPECIAL["polygamma"][0]: 9,
    np.sqrt: 10,
    np.power: 11,
}


class Node:
    """A symbol, a constant, or the result of one operation on other nodes."""

    value: float
    code: int
    operation: Any
    arguments: Any
    first: "Node"
    last: "Node"

    def _result(self) -> float:
        """Return the operation's result at its arguments' present values."""
        code, x, y = self.code, self.first.value, self.last.value
        if code == 1:
            return x + y
        if code == 2:
            return x - y
        if code == 3:
            return x * y
        if code == 4:
            return quotient(x, y)
        if code == 5:
            return -x
        if code == 6:
            return abs(x)
        if code == 7:
            return log(x)
        if code == 8:
            return lgamma(x) if 0 < x < 1e300 else nan
        if code == 9 and x < 2:
            if not 0 < y < inf:
                return nan
            table: Table = _LOG_GAMMA
            return table.cell(y).curvature(y) if x else table.cell(y).slope(y)
        if code == 10 and x >= 0:
            return sqrt(x)
        if code == 11 and 1e-50 < abs(x) < 1e50 and abs(y) < 6 and (x > 0 or y % 1 == 0):
            return pow(x, y)
        return float(quiet(self.operation)(*[np.float64(each.value) for each in self.arguments]))


class ScalarFormula:
    """Some formulas with their latest values. So two threads must not share one."""

    #: The symbols come first.
    nodes: list[Node]
    results: list[Node]
    #: The operations that do not depend on the first symbol, and those that do.
    _steady: list[Node]
    _varying: list[Node]

    def __init__(self, steps: FloatFormula) -> None:
        nodes = self.nodes = [Node() for _ in range(len(steps))]
        self.results, self._steady, self._varying = [nodes[i] for i in steps.result], [], []
        for place, constant in steps.constants.items():
            nodes[place].value = float(constant)
        varying = {0}
        for place, operation, arguments in steps.steps:
            node = nodes[place]
            node.code, node.operation = _CODES.get(operation, 0), operation
            node.arguments = [nodes[i] for i in arguments]
            node.first, node.last = nodes[arguments[0]], nodes[arguments[len(arguments) - 1]]
            if varying.intersection(arguments):
                varying.add(place)
            (self._varying if place in varying else self._steady).append(node)

    def hold(self, second: float) -> None:
        """Set the second symbol, and work out all that does not depend on the first."""
        self.nodes[1].value = second
        for node in self._steady:
            node.value = node._result()

    def at(self, first: float) -> float:
        """Set the first symbol, work out the rest, and return the first result."""
        self.nodes[0].value = first
        for node in self._varying:
            node.value = node._result()
        return self.results[0].value
