"""One sample's step of the physics, with derivatives. Where need be, it is taken in parts."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._compiled import Array
from ..gp.expansions import VALUE, expansion_width, slices_for
from ..solver.implicit import Implicit
from ..solver.local import Local
from .equations import Equations, Layout, Method, whole_samples
from .subdivision import Part, Subdivision, curvature_of

TOLERANCE = 1e-5  # On a step's error, as a share of each state.
_FINEST_TOLERANCE = 1e-7  # Likewise. `Accuracy.stiff` cannot ask for more than this.
_NEGLIGIBLE = 1e-12  # Times the largest state, where nothing is known of a state's size.
_MOST_TRIES = 3000  # At a part, in one sample.


class Accuracy(NamedTuple):
    """Errors of each state."""

    negligible: Array  # One that does not matter, however small the state.
    # The most in a stiff step. A fast state is always a little off its slow course, and if that
    # decided the mesh, a solver would meet a jump at every move.
    stiff: Array | float = np.inf


class Stepper:
    """Its points are rows of the layout's d, and its results are [next states; outputs]."""

    def __init__(self, equations: Equations, layout: Layout, accuracy: Accuracy | None = None):
        self.equations = equations
        self.layout = layout
        self.plain = equations.plain(layout)
        self._accuracy = accuracy
        has_limits = layout.limits is not None and np.isfinite(layout.limits).any()
        self._limits = layout.limits if has_limits else None

        # A solver ends where the window goes on, and starts again from there and one new point.
        # So the latest first-order expansions are kept, by their points.
        self._last_of_local: dict[bytes, Array] = {}
        self._last_of_expand: dict[bytes, Array] = {}

    @cached_property
    def careful(self) -> Method | None:
        return self.equations.careful(self.layout, self.plain)

    def expand(self, points: Array, order: int) -> Array:
        """The results with their derivatives, as (points, results, width). NaN where there is no
        step that can be trusted."""
        if order != 1 or not self._last_of_local:
            return self._expand_anywhere(points, order)
        found = self._recalled(points)
        if found is None:
            found = self._expand_anywhere(points, 1)
            self._last_of_expand = _by_point(points, found)
        return found

    def local(self, points: Array) -> Local:
        """The results to first order, for a solver."""
        points = points.copy()
        parts: list[Part] = []
        found = self._recalled(points)
        if found is None:
            found = self._expand_anywhere(points, 1, parts)
        self._last_of_local = _by_point(points, found)

        def curvature(weights: Array) -> Array:
            if not parts:  # The expansion was recalled, so the steps have yet to be taken.
                self._expand_anywhere(points, 1, parts)
            return curvature_of(parts, self.layout, weights)

        return Local(found, curvature)

    def formula(self, points: Array) -> Implicit:
        """The one formula for a whole sample that is nearest to the true step at these points."""
        plain = self.plain.step
        plain_errors = self.errors_of(plain, points)
        if (plain_errors <= self._allowed_errors(points[:, self.layout.positions])).all():
            return plain

        stable = self.equations.stable(self.layout)
        if stable is None:
            return plain
        stable_errors = self.errors_of(stable.step, points)
        is_no_worse = (stable_errors.max(axis=0) <= plain_errors.max(axis=0)).all()
        return stable.step if is_no_worse else plain

    def errors_of(self, formula: Implicit, points: Array) -> Array:
        """In each next state, as (points, states). Zero where there is no true step."""
        n = len(self.layout.positions)
        true = self.expand(points, 0)[:, :n, VALUE]
        with np.errstate(all="ignore"):
            found = formula.solve(whole_samples(points)).results[:, :n]
        errors = np.nan_to_num(np.abs(found - true), nan=np.inf, posinf=np.inf)
        return np.where(np.isfinite(true), errors, 0.0)

    def _recalled(self, points: Array) -> Array | None:
        """Their first-order expansions, if all of those are known."""
        known = self._last_of_local | self._last_of_expand
        keys = [point.tobytes() for point in points]
        if keys and known.keys() >= set(keys):
            return np.array([known[key] for key in keys])
        return None

    def _expand_anywhere(self, points: Array, order: int, parts: list[Part] | None = None) -> Array:
        """Beyond the limits it goes along the tangent. The steps taken are added to `parts`."""
        if self._limits is None:
            return self._expand_within(points, order, parts)
        free = self.layout.free
        within = points.copy()
        within[:, :free] = np.clip(points[:, :free], *self._limits)
        excess = (points - within)[:, :free, None]
        if not excess.any():
            return self._expand_within(points, order, parts)

        found = self._expand_within(within, max(order, 1), parts)
        is_outside = excess.any(axis=(1, 2))
        slopes = found[is_outside, :, slices_for(free).gradient]
        found[is_outside, :, VALUE] += (slopes @ excess[is_outside]).squeeze(axis=2)
        return found[:, :, : expansion_width(free, order)]

    def _expand_within(self, points: Array, order: int, parts: list[Part] | None) -> Array:
        """By the plain step where that can be trusted, and elsewhere in parts."""
        with np.errstate(all="ignore"):
            whole = self._attempt(self.plain, whole_samples(points), origins=points, order=order)
            if parts is not None:
                parts.append(whole)
            if len(whole.rows) == len(points):
                return whole.local.expansion

            _, results, width = whole.local.expansion.shape
            found = np.full((len(points), results, width), np.nan)
            found[whole.rows] = whole.local.expansion

            is_left = np.asarray(np.isfinite(points).all(axis=1))
            is_left[whole.rows] = False
            if is_left.any() and self.careful:
                rows = np.flatnonzero(is_left)
                outputs = results - len(self.layout.positions)
                subdivision = Subdivision(self.layout, points, rows, order=order, outputs=outputs)
                self._go_through(subdivision, self.careful, parts)
                found[rows] = subdivision.expansion()
        return found

    def _go_through(
        self, subdivision: Subdivision, method: Method, parts: list[Part] | None
    ) -> None:
        if method is self.plain:  # It has just failed on the whole.
            subdivision.halve_all()
        for _ in range(_MOST_TRIES):
            points = subdivision.points[subdivision.rows]
            origins = subdivision.origins[subdivision.rows]
            part = subdivision.advance(self._attempt(method, points, origins, subdivision.order))
            if parts is not None and len(part.rows):
                parts.append(part)
            if not len(subdivision.rows):
                break

    def _attempt(self, method: Method, points: Array, origins: Array, order: int) -> Part:
        """One step, of those points at which it can be trusted. `points` are as the method takes
        them, and `origins` are where their sample began."""
        positions, step = self.layout.positions, method.step
        n = len(positions)
        rows = np.arange(len(points))
        derivatives = step.derivatives(self.layout.free)
        if step.is_explicit and not method.in_halves:  # It is exact, wherever it is defined.
            no_z = points[:, :0]
            return Part.first(rows, derivatives.at(points, no_z, order))

        z, results = step.solve(points)
        ends = results[:, :n]
        rows = rows[np.isfinite(ends).all(axis=1)]

        if method.in_halves and len(rows):
            finer = method.in_halves(points[rows])
            sizes = np.maximum(abs(origins[rows][:, positions]), abs(finer))
            allowed = self._allowed_errors(sizes, may_be_stiff=method.is_stable)
            is_accurate = (np.abs(ends[rows] - finer) <= allowed).all(axis=1)
            rows = rows[is_accurate]

        local = derivatives.at(points[rows], z[rows], order)
        is_defined = np.asarray(np.isfinite(local.expansion[:, :n]).all(axis=(1, 2)))
        if is_defined.all():
            return Part.first(rows, local)
        return Part.first(rows[is_defined], local.only(is_defined))

    def _allowed_errors(self, states: Array, may_be_stiff: bool = False) -> Array:
        size = np.abs(states)
        if self._accuracy is None:
            return TOLERANCE * size + _NEGLIGIBLE * size.max(axis=1, keepdims=True)
        allowed = TOLERANCE * size + self._accuracy.negligible
        if may_be_stiff:
            return np.minimum(allowed, _FINEST_TOLERANCE * size + self._accuracy.stiff)
        return allowed


def _by_point(points: Array, expansions: Array) -> dict[bytes, Array]:
    return {point.tobytes(): expansion for point, expansion in zip(points, expansions.copy())}
