"""Searches for a quadratic δ-IOSS Lyapunov function.

With additive noise and an affine output the condition is, at each Jacobian A of f,

    [[AᵀPA − ηP − CᵀRC, AᵀP], [PA, P − Q]] ⪯ 0.

Q and R are free, so by Finsler's lemma it can be met exactly when Nᵀ(AᵀPA − ηP)N ≺ 0, with N
spanning the null space of C. That smaller LMI gives P; Q and R follow, and are checked in NumPy.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from .._compiled import Array
from ..errors import InputError, optional_module
from ..model.checks import Bounds
from ..model.model import Model
from .grid import Grid

_CONDITION = 1e6  # Of P, with each state scaled by the width of the box.
_FAINT = 1e-3  # A change that moves the outputs by less than this share is hardly seen.
_BLIND = 1e-10  # Below this it is rounding. Anything more shows in the end.


@dataclass(frozen=True, eq=False)
class Lyapunov:
    """W = ‖x − x′‖²_P, with W⁺ ≤ discount·W + ‖w − w′‖²_Q + ‖h − h′‖²_R."""

    discount: float
    P: Array
    Q: Array
    R: Array


@dataclass(frozen=True, eq=False)
class Detectability:
    """Whether the sensors can tell the states. See `detectability`.

    Attributes:
        smallest_discount: For which a Lyapunov function was found, or None.
        lyapunov: That function.
        unseen: States with a change that the sensors hardly see, somewhere in the box.
        undetectable: Those in which it does not show at all, and does not die out.
        box, points: What was checked.
        linear: Whether the model is. Then one point stands for all, and the check is a proof.
        output: The output map was "affine", "assumed" by the user, or "approximated".
        output_deviation: The largest relative difference between ∂h/∂x and the slopes that were
            used.
    """

    smallest_discount: float | None
    lyapunov: Lyapunov | None
    unseen: list[str]
    undetectable: list[str]
    box: dict[str, tuple[float, float]]
    points: int
    linear: bool
    output: str
    output_deviation: float


def detectability(
    model: Model,
    *,
    bounds: Bounds | None = None,
    discount: float | None = None,
    output_matrix: ArrayLike | None = None,
    points: int = 900,
) -> Detectability:
    """Searches for a quadratic Lyapunov function, by a matrix inequality on a grid. Returns a
    `Detectability`.

    Args:
        model: A dynamic model.
        bounds: The box of states and inputs to check, by name. By default the model's bounds, or
            else the training range.
        discount: The function is for this one if it will do, and otherwise for one a little above
            the smallest.
        output_matrix: The slopes of the measured signals by the states, in place of the model's
            average ones.
        points: About how many the grid over the box has.
    """
    grid = Grid.over(model, bounds, points)
    names, jacobians = list(model.transition), grid.expansion(model)[:, :, 1:]
    n, slopes = len(names), jacobians[:, len(names) :]
    c = (
        slopes.mean(axis=0)
        if output_matrix is None
        else np.atleast_2d(np.array(output_matrix, float))
    )
    if c.shape != slopes.shape[1:]:
        raise InputError(
            f"output_matrix has shape {c.shape}; give {slopes.shape[1:]}, signals × states."
        )
    width = np.array([grid.box[name][1] - grid.box[name][0] or 1.0 for name in names])
    size = np.linalg.norm(c * width, axis=1)
    size[size == 0] = 1.0
    deviation = float((np.linalg.norm((slopes - c) * width, axis=2) / size).max())
    a, c = jacobians[:, :n] * width / width[:, None], c * width / size[:, None]
    linear = bool(np.ptp(a, axis=0).max() < 1e-9) and deviation < 1e-9
    unseen, undetectable = _unseen(a, c)
    search = _Search(a[:1] if linear else a, c)
    smallest = None if undetectable.any() else search.smallest_discount()
    lyapunov = None
    if smallest is not None:
        used = discount if discount and smallest <= discount < 1 else smallest + (1 - smallest) / 10
        found = search.at(used) or search.best
        assert found is not None
        states, signals = np.outer(width, width), np.outer(size, size)
        lyapunov = Lyapunov(used, found.P / states, found.Q / states, found.R / signals)
    output = (
        "affine" if deviation < 1e-9 else "approximated" if output_matrix is None else "assumed"
    )
    hidden, lasting = (
        [name for name, flag in zip(names, flags) if flag] for flags in (unseen, undetectable)
    )
    return Detectability(
        smallest, lyapunov, hidden, lasting, grid.box, len(a), linear, output, deviation
    )


def _unseen(a: Array, c: Array) -> tuple[np.ndarray, np.ndarray]:
    """By the observability of each linearisation."""
    n = c.shape[1]
    unseen, lasting = np.zeros(n, bool), np.zeros(n, bool)
    for each in a:
        radius = max(1.0, np.abs(np.linalg.eigvals(each)).max())
        powers = [np.linalg.matrix_power(each / radius, k) for k in (*range(n), 10 * n, 100 * n)]
        _, strength, directions = np.linalg.svd(np.vstack([c @ power for power in powers]))
        unseen |= np.linalg.norm(directions[strength < _FAINT], axis=0) > 0.2
        blind = directions[strength < _BLIND].T
        if blind.size:
            values, vectors = np.linalg.eig(blind.T @ each @ blind)
            lasting |= (np.abs(blind @ vectors[:, np.abs(values) > 1 - 1e-6]) > 0.2).any(axis=1)
    return unseen, lasting


class _Search:
    def __init__(self, a: Array, c: Array) -> None:
        self.a, self.c, self.blind = a, c, null_space(c)
        self.active = sorted({0, len(a) - 1})  # The grid points that the solver is given.
        self.best: Lyapunov | None = None

    def smallest_discount(self) -> float | None:
        low, high = 0.0, 1 - 1e-6
        self.best = self.at(high)
        while self.best and high - low > min(1e-3, (1 - low) / 20):
            found = self.at((low + high) / 2)
            low, high = (low, found.discount) if found else ((low + high) / 2, high)
            self.best = found or self.best
        return high if self.best else None

    def at(self, discount: float) -> Lyapunov | None:
        p = np.eye(self.c.shape[1])
        while self.blind.size:
            if (solved := self._solve(discount)) is None:
                return None
            p = solved
            change = (
                self.blind.T @ (self.a.transpose(0, 2, 1) @ p @ self.a - discount * p) @ self.blind
            )
            worst = np.linalg.eigvalsh(change)[:, -1]
            if worst.max() < 0:
                break
            if int(worst.argmax()) in self.active:
                return None
            self.active.append(int(worst.argmax()))
        return self._complete(p, discount)

    def _solve(self, discount: float) -> Array | None:
        cp = optional_module("cvxpy", "stability")
        n, blind = self.c.shape[1], self.blind
        p, margin = cp.Variable((n, n), symmetric=True), cp.Variable()
        constraints = [p << np.eye(n), p >> np.eye(n) / _CONDITION]
        for moved in self.a[self.active] @ blind:
            room = discount * blind.T @ p @ blind - moved.T @ p @ moved
            constraints.append((room + room.T) / 2 >> margin * np.eye(blind.shape[1]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An inaccurate answer is checked like any other.
            try:
                cp.Problem(cp.Maximize(margin), constraints).solve(solver=cp.CLARABEL)
            except cp.SolverError:
                return None
        return p.value if p.value is not None and np.linalg.eigvalsh(p.value)[0] > 0 else None

    def _complete(self, p: Array, discount: float) -> Lyapunov | None:
        """The multiples of I for Q and R, by Schur complement, whose larger is least."""
        pa, candidates = p @ self.a, []
        for r in 2.0 ** np.arange(-6, 34):
            room = discount * p + r * self.c.T @ self.c - self.a.transpose(0, 2, 1) @ pa
            if np.linalg.eigvalsh(room)[:, 0].min() > 1e-14 * r:
                q = (
                    1.01
                    * np.linalg.eigvalsh(
                        p + pa @ np.linalg.solve(room, pa.transpose(0, 2, 1))
                    ).max()
                )
                candidates.append((max(q, r), q, r))
        if not candidates:
            return None
        _, q, r = min(candidates)
        return Lyapunov(discount, p, q * np.eye(len(p)), r * np.eye(len(self.c)))
