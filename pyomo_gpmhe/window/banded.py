"""A convex quadratic whose Hessian is banded, and its least value within bounds."""

import numpy as np

from .._compiled import Indices, Matrix, Struct, Vector, compiled, copy_into, dot, fill

_FREE, _AT_LOW, _AT_HIGH = 0, -1, 1
# Attempts at which bounds hold. At first all may change at once, which is fast but can cycle. One
# at a time, in order, cannot. A whole run's bounds take longer to settle than a window's.
_LEAST_AT_ONCE, _UNKNOWNS_EACH_ATTEMPT, _MOST_AT_ONCE, _ONE_BY_ONE = 10, 20, 510, 60


class Quadratic(Struct):
    """δᵀHδ + 2·gᵀδ, in the first `size` of the unknowns that it has room for."""

    size: int
    band: Matrix  # H[i, j] is kept at [i, j − i + width − 1], for j up to i.
    gradient: Vector  # g

    def __init__(self, room: int, width: int) -> None:
        self.band, self.gradient = np.zeros((room, width)), np.zeros(room)

    @compiled
    def clear(self, size: int) -> None:
        self.size = size
        fill(self.band[:size], 0.0)
        fill(self.gradient, 0.0)

    @compiled
    def become(self, other: "Quadratic") -> None:
        self.size = other.size
        copy_into(self.band, other.band[: other.size])
        copy_into(self.gradient, other.gradient)

    @compiled
    def add_square(self, at: int, row: Vector, value: float, weight: float) -> None:
        """Adds weight·(value + rowᵀδ[at : at + len(row)])², but for its constant."""
        diagonal = self.band.shape[1] - 1
        for i in range(len(row)):
            scaled, entries = weight * row[i], self.band[at + i][diagonal - i :]
            self.gradient[at + i] += scaled * value
            for j in range(i + 1):
                entries[j] += scaled * row[j]

    @compiled
    def take_slopes(self, step: Vector, out: Vector) -> None:
        """out = g + H·step"""
        band, diagonal = self.band, self.band.shape[1] - 1
        for i in range(self.size):
            total = self.gradient[i] + band[i, diagonal] * step[i]
            for j in range(max(i - diagonal, 0), i):
                total += band[i, diagonal + j - i] * step[j]
                out[j] += band[i, diagonal + j - i] * step[i]
            out[i] = total


class BoxSolver(Struct):
    """Minimises a `Quadratic` between `low` and `high`, by a primal-dual active-set method."""

    low: Vector
    high: Vector
    step: Vector  # The solution.
    sides: Indices  # Which bound holds each unknown. A solve starts from the last one's.
    _factor: Matrix
    _slopes: Vector

    def __init__(self, room: int, width: int) -> None:
        self.low, self.high, self.step, self._slopes = np.zeros((4, room))
        self.sides, self._factor = np.zeros(room, np.int64), np.zeros((room, width))

    @compiled
    def minimise(self, quadratic: Quadratic) -> bool:
        """Whether it found the bounds that hold. `step` is NaN if H is not positive definite."""
        size, step, sides = quadratic.size, self.step, self.sides
        at_once = min(_LEAST_AT_ONCE + size // _UNKNOWNS_EACH_ATTEMPT, _MOST_AT_ONCE)
        for attempt in range(at_once + _ONE_BY_ONE):
            held = self._pose_free_part(quadratic)
            self._factorise(size)
            self._substitute(size)
            if held:
                quadratic.take_slopes(step, self._slopes)
            changes = 0
            for i in range(size):
                if sides[i] != _FREE:
                    side = _FREE if sides[i] * self._slopes[i] > 0 else sides[i]
                elif step[i] < self.low[i]:
                    side = _AT_LOW
                else:
                    side = _AT_HIGH if step[i] > self.high[i] else _FREE
                if side != sides[i] and (attempt < at_once or changes == 0):
                    sides[i] = side
                    changes += 1
            if changes == 0:
                return True
        return False

    @compiled
    def _pose_free_part(self, quadratic: Quadratic) -> int:
        """As `_factor`·δ = `step`, where a held unknown's row says that it is at its bound.

        Returns how many are held.
        """
        factor, step, sides = self._factor, self.step, self.sides
        size, diagonal, held = quadratic.size, factor.shape[1] - 1, 0
        copy_into(factor, quadratic.band[:size])
        for i in range(size):
            step[i] = -quadratic.gradient[i]
        for i in range(size):
            if sides[i] == _FREE:
                continue
            held += 1
            bound = self.low[i] if sides[i] == _AT_LOW else self.high[i]
            for j in range(max(i - diagonal, 0), min(i + diagonal + 1, size)):
                row, place = max(i, j), diagonal - abs(i - j)
                step[j] -= factor[row, place] * bound
                factor[row, place] = 0.0
            factor[i, diagonal], step[i] = 1.0, bound
        return held

    @compiled
    def _factorise(self, size: int) -> None:
        """H = L·Lᵀ, in place. L's diagonal is kept as its inverse."""
        factor, diagonal = self._factor, self._factor.shape[1] - 1
        for i in range(size):
            start = max(i - diagonal, 0)  # Both rows are taken from this column on.
            row = factor[i][diagonal + start - i :]
            for b in range(i - start + 1):
                upper_row, rest = factor[start + b][diagonal - b :], row[b]
                for a in range(b):
                    rest -= row[a] * upper_row[a]
                row[b] = 1 / np.sqrt(rest) if start + b == i else rest * upper_row[b]

    @compiled
    def _substitute(self, size: int) -> None:
        """step ← L⁻¹·step, and then step ← L⁻ᵀ·step"""
        factor, step, diagonal = self._factor, self.step, self._factor.shape[1] - 1
        for i in range(size):
            start = max(i - diagonal, 0)
            row = factor[i][diagonal + start - i :]
            step[i] = (step[i] - dot(step[start:i], row)) * factor[i, diagonal]
        for i in range(size - 1, -1, -1):
            start = max(i - diagonal, 0)
            row, earlier = factor[i][diagonal + start - i :], step[start:i]
            solved = step[i] = step[i] * factor[i, diagonal]
            for a in range(len(earlier)):
                earlier[a] -= row[a] * solved
