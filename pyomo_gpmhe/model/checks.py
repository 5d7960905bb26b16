"""Turns the vectors, covariances and bounds that users give into checked arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._compiled import Array
from .._types import Argument
from ..errors import InputError, quoted, require_known

Bounds = Mapping[str, tuple[float | None, float | None]]
# A vector or a covariance, in the model's order or by name. None is the default.
Numbers = float | Sequence | np.ndarray | Mapping[str, float] | None

MAX_STATES = 40
MAX_SIGNALS = 100
# In a matrix of correlations, what rounding may leave:
_ASYMMETRY = 1e-8
_ZERO_EIGENVALUE = 1e-14


def _numbers(what: str, value: object) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} is {value!r}; give numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} has a missing or infinite value; give finite numbers.")
    return array


def as_vector(what: str, value: Argument, names: Sequence[str], default: Array) -> Array:
    """From a sequence, or from a mapping that may leave names out."""
    if value is None:
        return default.copy()
    if hasattr(value, "keys"):
        require_known(f"{what} entry", value.keys(), names)
        value = [value.get(name, fallback) for name, fallback in zip(names, default)]
    vector = np.atleast_1d(_numbers(what, value))
    if vector.shape != (len(names),):
        raise InputError(
            f"{what} has shape {vector.shape}; give one value each for {quoted(names)}."
        )
    return vector


def as_covariance(what: str, value: object, names: Sequence[str], default: Array) -> Array:
    """From a matrix, one variance for all, a sequence of variances, or a mapping of some."""
    if value is None:
        return default.copy()
    if isinstance(value, Mapping):
        variances = as_vector(what, value, names, default.diagonal())
        matrix = default.copy()
        for name in value:  # It loses its correlations, which may not suit the new variance.
            i = list(names).index(name)
            matrix[i] = matrix[:, i] = 0
            matrix[i, i] = variances[i]
    else:
        matrix = _numbers(what, value)
        is_diagonal = matrix.ndim < 2 and matrix.size in (1, len(names))
        if is_diagonal:
            matrix = matrix * np.eye(len(names))
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"{what} has shape {matrix.shape}; give a {len(names)}×{len(names)} matrix in the "
            f"order {quoted(names)}."
        )
    if not is_positive_definite(matrix):
        raise InputError(
            f"{what} is not positive definite; give a symmetric matrix with positive eigenvalues, "
            "such as a diagonal of positive variances."
        )
    return (matrix + matrix.T) / 2


def is_positive_definite(matrix: Array) -> bool:
    if not np.isfinite(matrix).all() or (matrix.diagonal() <= 0).any():
        return False
    spread = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(spread, spread)
    is_symmetric = np.allclose(correlation, correlation.T, atol=_ASYMMETRY)
    return is_symmetric and bool((np.linalg.eigvalsh(correlation) > _ZERO_EIGENVALUE).all())


def checked_bounds(
    bounds: Bounds | None, names: Sequence[str], kind: str = "state"
) -> dict[str, tuple[float, float]]:
    """With infinities for the open ends."""
    bounds = bounds or {}
    if not isinstance(bounds, Mapping):
        raise InputError(f"The bounds are {bounds!r}; give a mapping like {{name: (low, high)}}.")
    require_known(kind, bounds, names)
    checked = {}
    for name, pair in bounds.items():
        try:
            low, high = pair
            low = -np.inf if low is None else float(low)
            high = np.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise InputError(f"The bounds of {name!r} are {pair!r}; give (low, high).") from None
        if not low < high:
            raise InputError(
                f"The bounds of {name!r} are crossed or equal ({low:g} to {high:g}); "
                "put the lower one first."
            )
        checked[name] = (low, high)
    return checked


def bound_arrays(
    bounds: Mapping[str, tuple[float, float]], names: Sequence[str]
) -> tuple[Array, Array]:
    """The lower bounds and the upper ones, in the order of `names`."""
    pairs = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names]).reshape(-1, 2)
    return pairs[:, 0].copy(), pairs[:, 1].copy()


def check_names(states: Sequence[str], measured: Sequence[str], inputs: Sequence[str]) -> None:
    if not states or not (measured or inputs):
        raise InputError(
            "A model needs at least one state, and one measured signal or input; name them."
        )
    if len(states) > MAX_STATES or len(measured) + len(inputs) > MAX_SIGNALS:
        raise InputError(
            f"A model may have at most {MAX_STATES} states, and {MAX_SIGNALS} inputs and measured "
            "signals; split the plant into units."
        )
    for names in ([*states, *inputs], [*measured, *inputs]):
        for name in names:
            if not isinstance(name, str):
                raise InputError(f"The name {name!r} is not text; rename the column.")
            if names.count(name) > 1:
                raise InputError(
                    f"{name!r} is named twice; only a state with its own sensor takes two roles, "
                    "state and measured."
                )
    reserved = ["status", "time"] + [f"{state}_std" for state in states]
    for name in reserved:
        if name in states:
            raise InputError(f"The estimates have their own column {name!r}; rename that state.")
