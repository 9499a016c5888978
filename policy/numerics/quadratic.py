# cython: language_level=3, boundscheck=False, wraparound=False
"""Small strictly convex quadratic programs, by the dual method of Goldfarb and Idnani.

A projection solves several at each look at the data, and a call of SciPy costs more than one does.
"""

from math import inf, sqrt

from policy.numerics.scalars import Matrix, Vector, zeros

#: A pivot is at least this share of its diagonal entry, which makes a singular Hessian definite.
_RIDGE: float = 1e-13
#: A row whose square is this close to the span of the active rows depends on them.
_DEPENDENT: float = 1e-20
#: A row may be broken by this share of its terms.
_ROUNDING: float = 1e-12


def factorise(matrix: Matrix) -> None:
    """Replace the lower triangle of a positive semidefinite matrix by its Cholesky factor."""
    size, largest = len(matrix), 1e-280
    for i in range(size):
        largest = max(largest, matrix[i, i])
    for i in range(size):
        least = _RIDGE * (matrix[i, i] if matrix[i, i] > 1e-280 else largest)
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest / matrix[j, j] if j < i else sqrt(max(rest, least))


class QuadraticProgram:
    """The least ``gradient @ step + step @ H @ step / 2`` with ``rows @ step <= slacks``.

    The caller fills in those three and the lower Cholesky ``factor`` of H. The work is done in
    whitened coordinates, in which H is the identity.
    """

    size: int
    factor: Matrix
    gradient: Vector
    rows: Matrix
    slacks: Vector
    step: Vector
    multipliers: Vector
    #: The least value.
    value: float
    #: The whitened rows, then the whitened gradient, then the whitened step.
    _whitened: Matrix
    #: The active rows are the lower ``_triangle`` times the orthonormal ``_axes``.
    _active: list[int]
    _axes: Matrix
    _triangle: Matrix
    _shares: Vector

    def __init__(self, size: int, count: int) -> None:
        self.size, self.factor, self.gradient = size, zeros((size, size)), zeros(size)
        self.rows, self.slacks = zeros((count, size)), zeros(count)
        self.step, self.multipliers = zeros(size), zeros(count)
        self._whitened, most = zeros((count + 2, size)), min(size, count) + 1
        self._axes, self._triangle = zeros((most, size)), zeros((most, most))
        self._shares, self._active, self.value = zeros(most), [], 0.0

    def solve(self) -> bool:
        """Find the step and the rows' multipliers, and say whether the rows leave any step."""
        count, size, whitened = len(self.slacks), self.size, self._whitened
        for row in range(count + 1):
            for i in range(size):
                rest = self.rows[row, i] if row < count else self.gradient[i]
                for j in range(i):
                    rest -= self.factor[i, j] * whitened[row, j]
                whitened[row, i] = rest / self.factor[i, i]
        for i in range(size):
            whitened[count + 1, i] = -whitened[count, i]
        for row in range(count):
            self.multipliers[row] = 0.0
        self._active.clear()
        for _ in range(4 * (count + size)):
            row = self._most_broken()
            if row < 0:
                break
            if not self._activate(row):
                return False
        self.value = self._product(count, count + 1) + self._product(count + 1, count + 1) / 2
        for i in range(size - 1, -1, -1):
            rest = whitened[count + 1, i]
            for j in range(i + 1, size):
                rest -= self.factor[j, i] * self.step[j]
            self.step[i] = rest / self.factor[i, i]
        return True

    def _product(self, first: int, second: int) -> float:
        total = 0.0
        for i in range(self.size):
            total += self._whitened[first, i] * self._whitened[second, i]
        return total

    def _most_broken(self) -> int:
        """Return the row that the step is furthest outside, or -1 if it is inside all."""
        count, worst, furthest = len(self.slacks), -1, 0.0
        length = sqrt(max(self._product(count, count), self._product(count + 1, count + 1)))
        for row in range(count):
            if self.multipliers[row] > 0:
                continue
            excess = self._product(row, count + 1) - self.slacks[row]
            if excess > 0:
                norm = sqrt(self._product(row, row)) + 1e-300
                if excess / norm > max(furthest, _ROUNDING * length):
                    worst, furthest = row, excess / norm
        return worst

    def _orthogonalise(self, row: int, place: int) -> float:
        """Split a row along the first axes, and return the length of what is left for the next."""
        for i in range(self.size):
            self._axes[place, i] = self._whitened[row, i]
        for axis in range(place):
            along = 0.0
            for i in range(self.size):
                along += self._axes[axis, i] * self._axes[place, i]
            for i in range(self.size):
                self._axes[place, i] -= along * self._axes[axis, i]
            self._triangle[place, axis] = along
        square = 0.0
        for i in range(self.size):
            square += self._axes[place, i] * self._axes[place, i]
        if place == self.size or square <= _DEPENDENT * self._product(row, row):
            return 0.0
        length = self._triangle[place, place] = sqrt(square)
        for i in range(self.size):
            self._axes[place, i] /= length
        return length

    def _activate(self, row: int) -> bool:
        """Raise a row's multiplier until the row holds, dropping any whose multiplier reaches 0."""
        point, active = len(self.slacks) + 1, self._active
        while True:
            place = len(active)
            length = self._orthogonalise(row, place)
            excess = self._product(row, point) - self.slacks[row]
            rise, leaving = excess / length / length if length > 0 else inf, -1
            for axis in range(place - 1, -1, -1):
                share = self._triangle[place, axis]
                for later in range(axis + 1, place):
                    share -= self._triangle[later, axis] * self._shares[later]
                share = self._shares[axis] = share / self._triangle[axis, axis]
                if share > 0 and self.multipliers[active[axis]] < rise * share:
                    rise, leaving = self.multipliers[active[axis]] / share, axis
            if not rise < inf:
                return False
            for i in range(self.size):
                self._whitened[point, i] -= rise * length * self._axes[place, i]
            for axis in range(place):
                self.multipliers[active[axis]] -= rise * self._shares[axis]
            self.multipliers[row] += rise
            if leaving < 0:
                active.append(row)
                return True
            self.multipliers[active.pop(leaving)] = 0.0
            for axis in range(leaving, place - 1):
                self._orthogonalise(active[axis], axis)
