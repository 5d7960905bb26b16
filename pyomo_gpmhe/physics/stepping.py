"""One sample's step of the physics, with derivatives. Where need be, it is taken in parts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from .._compiled import Array
from ..gp.derivatives import expansion_width
from ..solver.implicit import Implicit

TOLERANCE = 1e-5  # On a step's error, as a share of each state.
_FINEST = 1e-7
_NEGLIGIBLE = 1e-12  # Times the largest state, where nothing is known of a state's size.
_SMALLEST_PART, _MOST_TRIES = 2.0**-36, 3000


class Layout(NamedTuple):
    """How the physics gets its arguments from its caller's vector d."""

    arguments: ca.Function  # d -> [states; inputs; parameters]. A parameter may vary with all of d.
    positions: list[int]  # Of the physics' states in d.
    free: int  # Derivatives are taken in d[:free], which holds those.
    # On d[:free]. A flowsheet has no solution beyond its bounds, where a solver or a filter may
    # still look. There the step goes on along its tangent.
    limits: tuple[Array, Array] | None = None

    def symbols(self) -> tuple[ca.SX, ca.SX]:
        """d, and the share of a sample that a step takes."""
        return ca.SX.sym("d", self.arguments.numel_in(0)), ca.SX.sym("share")

    def at(self, d: ca.SX, states: ca.SX) -> ca.SX:
        """The arguments once the states have moved on."""
        moved = ca.SX(d)
        moved[self.positions] = states
        return self.arguments(moved)


class Method(NamedTuple):
    """A way to take a step. Its points are d, and then the share of a sample."""

    step: Implicit  # -> [the states after it; the outputs before it]
    # The states by two half steps, which show the error. None if the user has answered for that.
    in_halves: Callable[[Array], Array] | None = None
    is_stable: bool = True  # Even if the plant is stiff.


class Equations(Protocol):
    def plain(self, layout: Layout) -> Method:
        """What is tried first, over the whole sample."""

    def careful(self, layout: Layout) -> Method | None:
        """For parts of the sample, if it can be divided."""

    def stable(self, layout: Layout) -> Method | None:
        """One formula for the whole sample, as `plain` is, which stiffness cannot blow up."""

    def failure(self) -> str:
        """What it means when there is no step, and the fix."""


@dataclass(frozen=True)
class Unchecked:
    """The plain step alone, which is what models in files before version 3 were fitted to."""

    equations: Equations

    def plain(self, layout: Layout) -> Method:
        return Method(self.equations.plain(layout).step)

    def careful(self, layout: Layout) -> None:
        return None

    def stable(self, layout: Layout) -> None:
        return None

    def failure(self) -> str:
        return self.equations.failure()


class Accuracy(NamedTuple):
    """Errors of each state."""

    negligible: Array  # One that does not matter, however small the state.
    # The most in a stiff step. A fast state is always a little off its slow course, and if that
    # decided the mesh, a solver would meet a jump at every move.
    stiff: Array | float = np.inf


class Stepper:
    def __init__(self, equations: Equations, layout: Layout, accuracy: Accuracy | None = None):
        self.equations, self.layout, self._accuracy = equations, layout, accuracy
        self.plain = equations.plain(layout)
        self._limits = layout.limits if np.isfinite(layout.limits or np.inf).any() else None

    @cached_property
    def careful(self) -> Method | None:
        return self.equations.careful(self.layout)

    def expand(self, points: Array, order: int) -> Array:
        """[next states; outputs] with derivatives, as (points, results, width). NaN where there is
        no step that can be trusted."""
        if self._limits is None:
            return self._expand(points, order)
        within, free = points.copy(), self.layout.free
        within[:, :free] = np.clip(points[:, :free], *self._limits)
        beyond = (points - within)[:, :free, None]
        if not beyond.any():
            return self._expand(points, order)
        found = self._expand(within, max(order, 1))
        outside = beyond.any(axis=(1, 2))
        found[outside, :, :1] += found[outside, :, 1 : 1 + free] @ beyond[outside]
        return found[:, :, : expansion_width(free, order)]

    def _expand(self, points: Array, order: int) -> Array:
        with np.errstate(all="ignore"):
            found, trusted = self._attempt(self.plain, points, np.ones(len(points)), points, order)
            if trusted.all():
                return found
            doubted = np.flatnonzero(~trusted & np.isfinite(points).all(axis=1))
            if len(doubted) and self.careful:
                found[doubted] = self._in_parts(self.careful, points[doubted], order)
        return found

    def formula(self, points: Array) -> Implicit:
        """The one formula for a whole sample that is nearest to the true step at these points."""
        plain = self.plain.step
        errors = self.errors_of(plain, points)
        if (errors <= self._allowed(points[:, self.layout.positions])).all():
            return plain
        stable = self.equations.stable(self.layout)
        if stable and (self.errors_of(stable.step, points).max(axis=0) <= errors.max(axis=0)).all():
            return stable.step
        return plain

    def errors_of(self, formula: Implicit, points: Array) -> Array:
        """In each next state, as (points, states). Zero where there is no true step."""
        states = len(self.layout.positions)
        true = self.expand(points, 0)[:, :states, 0]
        with np.errstate(all="ignore"):
            found = formula.solve(whole_samples(points))[1][:, :states]
        errors = np.nan_to_num(np.abs(found - true), nan=np.inf, posinf=np.inf)
        return np.where(np.isfinite(true), errors, 0.0)

    def _allowed(self, states: Array, may_be_stiff: bool = False) -> Array:
        size = np.abs(states)
        if self._accuracy is None:
            return TOLERANCE * size + _NEGLIGIBLE * size.max(axis=1, keepdims=True)
        allowed = TOLERANCE * size + self._accuracy.negligible
        if may_be_stiff:
            return np.minimum(allowed, _FINEST * size + self._accuracy.stiff)
        return allowed

    def _attempt(
        self, method: Method, points: Array, shares: Array, origins: Array, order: int
    ) -> tuple[Array, np.ndarray]:
        """The expansions, and which of them to trust. `origins` are where the sample began."""
        positions, at = self.layout.positions, np.column_stack([points, shares])
        z, results = method.step.solve(at)
        if method.step.is_explicit and not method.in_halves:  # It is exact, wherever it is defined.
            found = method.step.derivatives(self.layout.free).expand(at, z, order)
            return found, np.ones(len(points), bool)
        ends = results[:, : len(positions)]
        trusted = np.asarray(np.isfinite(ends).all(axis=1))
        if method.in_halves and trusted.any():
            finer = method.in_halves(at[trusted])
            allowed = self._allowed(
                np.maximum(abs(origins[trusted][:, positions]), abs(finer)), method.is_stable
            )
            trusted[trusted] = (np.abs(ends[trusted] - finer) <= allowed).all(axis=1)
        found = np.full((*results.shape, expansion_width(self.layout.free, order)), np.nan)
        if order == 0:
            found[trusted, :, 0] = results[trusted]
        elif trusted.any():
            derivatives = method.step.derivatives(self.layout.free)
            found[trusted] = derivatives.expand(at[trusted], z[trusted], order)
        return found, np.asarray(np.isfinite(found[:, : len(positions)]).all(axis=(1, 2)))

    def _in_parts(self, method: Method, origins: Array, order: int) -> Array:
        """Parts are halved and doubled, so the mesh stays as it is under a small change of d, and
        the derivatives are those of the result."""
        positions, free, count = self.layout.positions, self.layout.free, len(origins)
        n, points = len(positions), origins.copy()
        done, shares = np.zeros(count), np.ones(count)
        found = np.full((count, method.step.result.numel_out(0), expansion_width(free, order)), 0.0)
        so_far = _identity(origins[:, :free], order)  # The expansions of d[:free], as it moves.
        rows = np.arange(count)
        for _ in range(_MOST_TRIES):
            part, trusted = self._attempt(method, points[rows], shares[rows], origins[rows], order)
            taken, part = rows[trusted], part[trusted]
            is_first = done[taken] == 0
            found[taken[is_first], n:] = part[is_first, n:]
            so_far[np.ix_(taken, positions)] = _chained(part[:, :n], so_far[taken], order)
            points[np.ix_(taken, positions)] = part[:, :n, 0]
            done[taken] += shares[taken]
            shares[taken] *= np.where(done[taken] % (2 * shares[taken]) == 0, 2.0, 1.0)
            shares[rows[~trusted]] /= 2
            rows = rows[(done[rows] < 1) & (shares[rows] >= _SMALLEST_PART)]
            if not len(rows):
                break
        found[:, :n] = so_far[:, positions]
        found[done < 1] = np.nan
        return found


def whole_samples(points: Array) -> Array:
    """As a `Method` takes them."""
    return np.column_stack([points, np.ones(len(points))])


def _identity(values: Array, order: int) -> Array:
    free = values.shape[1]
    found = np.zeros((*values.shape, expansion_width(free, order)))
    found[:, :, 0] = values
    if order:
        found[:, :, 1 : 1 + free] = np.eye(free)
    return found


def _chained(outer: Array, inner: Array, order: int) -> Array:
    """The expansions of f(g(d)) from those of f and of g, by Faà di Bruno's formula."""
    count, rows, free = len(outer), outer.shape[1], inner.shape[1]
    found = outer[:, :, 1 : 1 + free] @ inner if order else outer.copy()  # f′·g′, f′·g″ and f′·g‴
    found[:, :, 0] = outer[:, :, 0]
    if order < 2:
        return found
    second, third = expansion_width(free, 1), expansion_width(free, 2)
    g1 = inner[:, :, 1:second]
    f2_g1 = outer[:, :, second:third].reshape(count, rows, free, free) @ g1[:, None]
    found[:, :, second:third] += (g1.transpose(0, 2, 1)[:, None] @ f2_g1).reshape(
        count, rows, free**2
    )
    if order == 3:
        f3 = outer[:, :, third:].reshape(count, rows, free, free, free)
        g2 = inner[:, :, second:third].reshape(count, free, free, free)
        total = np.einsum("trijk,tia,tjb,tkc->trabc", f3, g1, g1, g1, optimize=True)
        for result in ("trabc", "tracb", "trcab"):
            total += np.einsum(f"tric,tiab->{result}", f2_g1, g2)
        found[:, :, third:] += total.reshape(count, rows, free**3)
    return found
