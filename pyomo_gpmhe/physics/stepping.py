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
from ..solver.local import Local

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

    def careful(self, layout: Layout, plain: Method) -> Method | None:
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

    def careful(self, layout: Layout, plain: Method) -> None:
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


class _Part(NamedTuple):
    """A step that some of the points took, over their sample or a share of it."""

    rows: np.ndarray  # Which of the points.
    local: Local
    is_first: np.ndarray  # Then its outputs are those of the sample.


class Stepper:
    def __init__(self, equations: Equations, layout: Layout, accuracy: Accuracy | None = None):
        self.equations, self.layout, self._accuracy = equations, layout, accuracy
        self.plain = equations.plain(layout)
        self._limits = layout.limits if np.isfinite(layout.limits or np.inf).any() else None
        # A solver ends where the window goes on, and starts again from there and one new point.
        # So these hold first-order expansions by their points: the solver's last, and the others'.
        self._solved: dict[bytes, Array] = {}
        self._asked: dict[bytes, Array] = {}

    @cached_property
    def careful(self) -> Method | None:
        return self.equations.careful(self.layout, self.plain)

    def expand(self, points: Array, order: int) -> Array:
        """[next states; outputs] with derivatives, as (points, results, width). NaN where there is
        no step that can be trusted."""
        if order != 1 or not self._solved:
            return self._extended(points, order, None)
        if (found := self._recalled(points)) is None:
            found = self._extended(points, 1, None)
            self._asked = _by_point(points, found)
        return found

    def local(self, points: Array) -> Local:
        """Of [next states; outputs], to first order."""
        points = points.copy()
        parts: list[_Part] = []
        if (found := self._recalled(points)) is None:
            found = self._extended(points, 1, parts)
        self._solved = _by_point(points, found)

        def curvature(weights: Array) -> Array:
            if not parts:
                self._extended(points, 1, parts)
            return self._curvature(parts, weights)

        return Local(found, curvature)

    def _recalled(self, points: Array) -> Array | None:
        known, keys = self._solved | self._asked, [point.tobytes() for point in points]
        if not keys or not known.keys() >= set(keys):
            return None
        return np.array([known[key] for key in keys])

    def _extended(self, points: Array, order: int, parts: list[_Part] | None) -> Array:
        """Beyond the limits. The steps that were taken are added to `parts`."""
        if self._limits is None:
            return self._expand(points, order, parts)
        within, free = points.copy(), self.layout.free
        within[:, :free] = np.clip(points[:, :free], *self._limits)
        beyond = (points - within)[:, :free, None]
        if not beyond.any():
            return self._expand(points, order, parts)
        found = self._expand(within, max(order, 1), parts)
        outside = beyond.any(axis=(1, 2))
        found[outside, :, :1] += found[outside, :, 1 : 1 + free] @ beyond[outside]
        return found[:, :, : expansion_width(free, order)]

    def _curvature(self, parts: list[_Part], weights: Array) -> Array:
        """From the last part to the first. Where a part g comes before the rest f, the weights of g
        are f′, and (f∘g)″ = g′ᵀ·f″·g′ + f′·g″."""
        positions, free = self.layout.positions, self.layout.free
        n, weights = len(positions), weights.copy()
        total = np.zeros((len(weights), free, free))
        with np.errstate(all="ignore"):
            for rows, part, is_first in reversed(parts):
                own = weights[rows]
                own[~is_first, n:] = 0.0
                slopes = np.tile(np.eye(free), (len(rows), 1, 1))
                slopes[:, positions] = part.expansion[:, :n, 1:]
                carried = slopes.transpose(0, 2, 1) @ total[rows] @ slopes
                total[rows] = carried + part.curvature(own)
                weights[rows, :n] = (own[:, None, :n] @ slopes[:, positions])[:, 0, positions]
        # A result that has no weight may be undefined. A solver can do without that curvature.
        return np.where(np.isfinite(total), total, 0.0)

    def _expand(self, points: Array, order: int, parts: list[_Part] | None) -> Array:
        with np.errstate(all="ignore"):
            whole = self._attempt(self.plain, whole_samples(points), points, order)
            if parts is not None:
                parts.append(whole)
            if len(whole.rows) == len(points):
                return whole.local.expansion
            found = np.full((len(points), *whole.local.expansion.shape[1:]), np.nan)
            found[whole.rows] = whole.local.expansion
            is_doubted = np.asarray(np.isfinite(points).all(axis=1))
            is_doubted[whole.rows] = False
            if is_doubted.any() and self.careful:
                doubted = np.flatnonzero(is_doubted)
                self._in_parts(self.careful, points, doubted, order, found, parts)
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

    def _attempt(self, method: Method, at: Array, origins: Array, order: int) -> _Part:
        """Of the points where the step can be trusted. `origins` are where the sample began."""
        positions, step, rows = self.layout.positions, method.step, np.arange(len(at))
        derivatives = step.derivatives(self.layout.free)
        if step.is_explicit and not method.in_halves:  # It is exact, wherever it is defined.
            return _Part(rows, derivatives.at(at, at[:, :0], order), rows >= 0)
        z, results = step.solve(at)
        ends = results[:, : len(positions)]
        rows = rows[np.isfinite(ends).all(axis=1)]
        if method.in_halves and len(rows):
            finer = method.in_halves(at[rows])
            sizes = np.maximum(abs(origins[rows][:, positions]), abs(finer))
            allowed = self._allowed(sizes, method.is_stable)
            rows = rows[(np.abs(ends[rows] - finer) <= allowed).all(axis=1)]
        local = derivatives.at(at[rows], z[rows], order)
        is_defined = np.asarray(np.isfinite(local.expansion[:, : len(positions)]).all(axis=(1, 2)))
        if not is_defined.all():
            rows, local = rows[is_defined], local.only(is_defined)
        return _Part(rows, local, rows >= 0)

    def _in_parts(
        self,
        method: Method,
        origins: Array,
        rows: np.ndarray,
        order: int,
        found: Array,
        parts: list[_Part] | None,
    ) -> None:
        """Writes these rows of `found`. Parts are halved and doubled, so the mesh stays as it is
        under a small change of d, and the derivatives are those of the result."""
        positions, n, wanted = self.layout.positions, len(self.layout.positions), rows
        at, done = whole_samples(origins), np.zeros(len(origins))
        shares = at[:, -1]
        if method is self.plain:  # It has just failed on the whole.
            shares /= 2
        so_far = _identity(origins[:, : self.layout.free], order)  # Of d[:free], as it moves.
        for _ in range(_MOST_TRIES):
            part = self._attempt(method, at[rows], origins[rows], order)
            taken, refused = rows[part.rows], np.delete(rows, part.rows)
            is_first, expansion = done[taken] == 0, part.local.expansion
            if parts is not None and len(taken):
                parts.append(part._replace(rows=taken, is_first=is_first))
            found[taken[is_first], n:] = expansion[is_first, n:]
            so_far[np.ix_(taken, positions)] = _chained(expansion[:, :n], so_far[taken], order)
            at[np.ix_(taken, positions)] = expansion[:, :n, 0]
            done[taken] += shares[taken]
            shares[taken] *= np.where(done[taken] % (2 * shares[taken]) == 0, 2.0, 1.0)
            shares[refused] /= 2
            rows = rows[(done[rows] < 1) & (shares[rows] >= _SMALLEST_PART)]
            if not len(rows):
                break
        found[wanted, :n] = so_far[wanted][:, positions]
        found[wanted[done[wanted] < 1]] = np.nan


def whole_samples(points: Array) -> Array:
    """As a `Method` takes them."""
    return np.column_stack([points, np.ones(len(points))])


def _by_point(points: Array, expansions: Array) -> dict[bytes, Array]:
    return dict(zip((point.tobytes() for point in points), expansions.copy()))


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
