"""Newton's method on sparse equations with bounds, at many points at once."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compiled import (
    Array,
    Indices,
    Mask,
    Matrices,
    Matrix,
    Struct,
    Vector,
    compiled,
    copy_into,
    fill,
    helper,
)
from .lanes import LANES, everywhere, load, spread, store
from .sparse import QR, entries_of
from .tape import Tape

_TOLERANCE = 1e-9  # On Newton's step, as a share of each unknown's size.
_STANDSTILL = 1e-3 * _TOLERANCE  # A move this small, when the step is not, gets nowhere.
_ITERATIONS, _RETREATS = 60, 4
_SHORT_OF_LIMIT = 1e-3  # The share of the way that is left, when a step would go beyond a limit.


class Unknowns(NamedTuple):
    """Arrays over the intermediate variables."""

    size: Array
    lower: Array
    upper: Array
    # Rate laws bend at zero, and beyond it have roots that no plant reaches. So these slow down
    # before they change their sign.
    is_amount: np.ndarray


NO_UNKNOWNS = Unknowns(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool))


class Newton(Struct):
    """Solves residual(d, z) = 0 for z. Where a step makes the residual worse or undefined, it
    retreats half of the way."""

    jacobian: QR  # In z, where it was last linearised.
    _tape: Tape  # [d; z] -> [the residual; the Jacobian's entries]
    _size: Vector
    _lower: Vector
    _upper: Vector
    _is_amount: Mask
    # For each lane:
    _last_z: Matrix  # From where the last step was taken.
    _excess: Matrix  # Jacobian⁻¹·residual, which is the step reversed.
    _last_misfit: Vector
    _retreats: Indices
    _is_going: Mask

    def __init__(self, residual: ca.Function, unknowns: Unknowns) -> None:
        d, z = residual.sx_in()
        values = residual(d, z)
        slopes = ca.jacobian(values, z)
        both = ca.cse(ca.vertcat(values, entries_of(slopes)))
        self._tape = Tape(ca.Function("linearised", [d, z], [ca.densify(both)]))
        self.jacobian = QR(slopes.sparsity())
        self._size, self._lower, self._upper, self._is_amount = unknowns
        self._last_z, self._excess = np.zeros((2, z.numel(), LANES))
        self._last_misfit, self._retreats = np.zeros(LANES), np.zeros(LANES, int)
        self._is_going = np.zeros(LANES, bool)

    def roots(self, points: Array, starts: Array) -> Array:
        """For each row of d, or NaN where none was found."""
        roots = np.full(starts.shape, np.nan)
        self._find(np.ascontiguousarray(np.concatenate((points, starts), axis=1), float), roots)
        return roots

    def linearise_at(self, table: Matrix, lanes: int) -> None:
        """The table begins with [d; z]."""
        self._tape.inputs[:] = table[: len(self._tape.inputs)]
        self._linearise(lanes)

    @compiled
    def cancel(self, changes: Matrices, moves: Matrices) -> None:
        """Writes the move of z that cancels each change of the residual into the last rows of
        `moves`. It uses up `changes`."""
        first = moves.shape[1] - changes.shape[1]
        for k in range(len(changes)):
            change, move = changes[k], moves[k]
            self.jacobian.solve(change)
            for i in range(len(change)):
                store(move, first + i, everywhere(0.0) - load(change, i))

    @compiled
    def _linearise(self, lanes: int) -> None:
        self._tape.run(lanes)
        self.jacobian.factorise(self._tape.outputs[len(self._size) :])

    @compiled
    def _find(self, starts: Matrix, roots: Matrix) -> None:
        z = self._tape.inputs[-len(self._size) :]
        for first in range(0, len(starts), LANES):
            going = lanes = spread(starts, first, self._tape.inputs)
            copy_into(self._last_z, z)
            fill(self._last_misfit, math.inf)
            fill(self._retreats, 0)
            fill(self._is_going, True)
            for _ in range(_ITERATIONS):
                self._linearise(lanes)
                copy_into(self._excess, self._tape.outputs)
                self.jacobian.solve(self._excess)
                for lane in range(lanes):
                    if self._is_going[lane] and not self._move(z, lane, roots[first + lane]):
                        self._is_going[lane] = False
                        going -= 1
                if not going:
                    break

    @compiled
    def _move(self, z: Matrix, lane: int, root: Vector) -> bool:
        """One iteration. Returns whether to go on, and if it has converged writes the root."""
        misfit, total, is_solved = 0.0, 0.0, True
        for i in range(len(z)):
            misfit += self._tape.outputs[i, lane] ** 2
            excess = abs(self._excess[i, lane])
            total += excess
            is_solved &= excess <= _TOLERANCE * (self._size[i] + abs(z[i, lane]))
        is_worse = misfit > self._last_misfit[lane] and self._retreats[lane] < _RETREATS
        retreats = not is_solved and (is_worse or not math.isfinite(misfit + total))
        if retreats:
            self._retreats[lane] += 1
        else:
            self._last_misfit[lane], self._retreats[lane] = misfit, 0
        has_moved = False
        for i in range(len(z)):
            if retreats:
                z[i, lane] = (z[i, lane] + self._last_z[i, lane]) / 2
            else:
                self._last_z[i, lane] = z[i, lane]
                z[i, lane] = _within_limits(self, i, z[i, lane], -self._excess[i, lane])
            has_moved |= abs(z[i, lane] - self._last_z[i, lane]) > _STANDSTILL * self._size[i]
            if is_solved:
                root[i] = z[i, lane]
        return has_moved and not is_solved


@helper
def _within_limits(newton: Newton, i: int, z: float, step: float) -> float:
    floor = newton._lower[i]
    if newton._is_amount[i] and z > _TOLERANCE * newton._size[i]:
        floor = max(floor, 0.0)
    limited = min(max(z + step, floor), newton._upper[i])
    return limited if limited == z + step else limited + _SHORT_OF_LIMIT * (z - limited)
