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
_MOST_ITERATIONS = 60
_MOST_RETREATS = 4  # In a row, from a residual that is worse but defined.
_SHORT_OF_LIMIT = 1e-3  # The share of the way that is left, when a step would go beyond a limit.


class Unknowns(NamedTuple):
    """Arrays over the intermediate variables."""

    size: Array
    lower: Array
    upper: Array
    # Rate laws bend at zero, and beyond it have roots that no plant reaches. So these slow down
    # before they change their sign.
    is_amount: Mask


NO_UNKNOWNS = Unknowns(
    size=np.zeros(0), lower=np.zeros(0), upper=np.zeros(0), is_amount=np.zeros(0, bool)
)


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
    _excess: Matrix  # Jacobian⁻¹·residual, which is the step reversed.
    _last_z: Matrix  # From where the last step was taken.
    _last_misfit: Vector  # The residual's sum of squares there.
    _retreats: Indices
    _is_going: Mask

    def __init__(self, residual: ca.Function, unknowns: Unknowns) -> None:
        d, z = residual.sx_in()
        values = residual(d, z)
        slopes = ca.jacobian(values, z)
        both = ca.cse(ca.vertcat(values, entries_of(slopes)))
        self._tape = Tape(ca.Function("linearised", [d, z], [ca.densify(both)]))
        self.jacobian = QR(slopes.sparsity())

        self._size = unknowns.size
        self._lower = unknowns.lower
        self._upper = unknowns.upper
        self._is_amount = unknowns.is_amount

        self._excess = np.zeros((z.numel(), LANES))
        self._last_z = np.zeros((z.numel(), LANES))
        self._last_misfit = np.zeros(LANES)
        self._retreats = np.zeros(LANES, int)
        self._is_going = np.zeros(LANES, bool)

    def roots(self, points: Array, starts: Array) -> Array:
        """For each row of d, or NaN where none was found."""
        roots = np.full(starts.shape, np.nan)
        arguments = np.concatenate((points, starts), axis=1)
        self._find(np.ascontiguousarray(arguments, float), roots)
        return roots

    def linearise_at(self, table: Matrix, lanes: int) -> None:
        """The table begins with [d; z]."""
        self._tape.set_inputs(table)
        self._linearise(lanes)

    @compiled
    def cancel(self, changes: Matrices, moves: Matrices) -> None:
        """Writes the move of z that cancels each change of the residual into the last rows of
        `moves`. It uses up `changes`."""
        first_of_z = moves.shape[1] - changes.shape[1]
        for k in range(len(changes)):
            change, move = changes[k], moves[k]
            self.jacobian.solve(change)
            for i in range(len(change)):
                store(move, first_of_z + i, everywhere(0.0) - load(change, i))

    @compiled
    def _linearise(self, lanes: int) -> None:
        self._tape.run(lanes)
        entries = self._tape.outputs[len(self._size) :]
        self.jacobian.factorise(entries)

    @compiled
    def _find(self, starts: Matrix, roots: Matrix) -> None:
        """Each row of `starts` is [d; z]. Writes the rows of `roots` that it finds."""
        z = self._tape.inputs[-len(self._size) :]
        for first in range(0, len(starts), LANES):
            lanes = spread(starts, first, self._tape.inputs)
            copy_into(self._last_z, z)
            fill(self._last_misfit, math.inf)
            fill(self._retreats, 0)
            fill(self._is_going, True)

            going = lanes
            for _ in range(_MOST_ITERATIONS):
                self._linearise(lanes)
                copy_into(self._excess, self._tape.outputs)  # Only the residual fits.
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
        misfit = 0.0
        step_length = 0.0
        is_solved = True
        for i in range(len(z)):
            misfit += self._tape.outputs[i, lane] ** 2
            excess = abs(self._excess[i, lane])
            step_length += excess
            is_solved &= excess <= _TOLERANCE * (self._size[i] + abs(z[i, lane]))

        is_worse = misfit > self._last_misfit[lane] and self._retreats[lane] < _MOST_RETREATS
        is_undefined = not math.isfinite(misfit + step_length)
        must_retreat = not is_solved and (is_worse or is_undefined)
        if must_retreat:
            self._retreats[lane] += 1
        else:
            self._last_misfit[lane] = misfit
            self._retreats[lane] = 0

        has_moved = False
        for i in range(len(z)):
            old = z[i, lane]
            if must_retreat:
                new = (old + self._last_z[i, lane]) / 2
            else:
                self._last_z[i, lane] = old
                floor = self._lower[i]
                if self._is_amount[i] and old > _TOLERANCE * self._size[i]:
                    floor = max(floor, 0.0)
                new = _within_limits(old, old - self._excess[i, lane], floor, self._upper[i])
            z[i, lane] = new
            has_moved |= abs(new - self._last_z[i, lane]) > _STANDSTILL * self._size[i]
            if is_solved:
                root[i] = new
        return has_moved and not is_solved


@helper
def _within_limits(old: float, wanted: float, floor: float, ceiling: float) -> float:
    """Where a step ends. One that would go beyond a limit stops just short of it."""
    limited = min(max(wanted, floor), ceiling)
    if limited == wanted:
        return limited
    return limited + _SHORT_OF_LIMIT * (old - limited)
