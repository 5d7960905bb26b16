"""The least and the most that a noise covariance may be."""

from typing import NamedTuple

import numpy as np

from .._compiled import Array
from ..model.checks import Numbers, as_covariance
from ..model.system import System

# Zero noise is refused, so users give next to none. Its weight would blow up rounding errors
# beyond any solver's tolerance. So a standard deviation is at least these shares:
_ROUNDING = 1e-8  # of the quantity's size,
_STIFFEST = 1e-5  # of how far a state moves,
_TIGHTEST_PRIOR = 1e-3  # and, for the prior, of the process noise.
# A prior that is far wider than the state is large says nothing of how far it moves.
_MOST_MOVEMENT_IN_SIZES = 10
_UNCAPPED = 1e100


class Covariances(NamedTuple):
    prior: Array
    process: Array
    measurement: Array


def keep_above_rounding(covs: Covariances, system: System, start: Array, spread: Array) -> None:
    """Raises their diagonals in place, for states that range by `spread` about `start`."""
    size = np.abs(start)
    movement = np.where(size > 0, np.minimum(spread, _MOST_MOVEMENT_IN_SIZES * size), spread)
    _raise_diagonal(covs.measurement, _ROUNDING * _signal_sizes(system, start, size + movement))
    _raise_diagonal(covs.process, _ROUNDING * size + _STIFFEST * movement)
    _raise_diagonal(covs.prior, _TIGHTEST_PRIOR * np.sqrt(covs.process.diagonal()))


def _signal_sizes(system: System, start: Array, state_sizes: Array) -> Array:
    """|h| + |∂h/∂x|·state_sizes, with the GPs left out unless there is physics."""
    n = system.n
    values, slopes = system.offset[n:], system.matrix[n:, :n]
    if system.has_physics:
        usual_inputs = system.model.region.mean[None, system.core :]
        at_start = system.linearise(start[None], usual_inputs)
        values, slopes = at_start.h[0], at_start.jacobian[0, n:]
    found = np.abs(np.c_[values, slopes]) @ np.r_[1, state_sizes]
    return np.nan_to_num(found, posinf=0.0)


def _raise_diagonal(cov: Array, least_std: Array) -> None:
    np.fill_diagonal(cov, np.maximum(cov.diagonal(), least_std**2))


def as_cap(what: str, value: Numbers, named: list[str], names: list[str]) -> Array:
    """The paper's Σ_max over all `names`, from one over those that the user knows, the `named`.

    It is empty if there is no cap.
    """
    if value is None:
        return np.zeros((0, 0))
    no_default = np.zeros((len(named), len(named)))
    rows = [names.index(name) for name in named]
    cap = _UNCAPPED * np.eye(len(names))
    cap[np.ix_(rows, rows)] = as_covariance(what, value, named, no_default)
    return cap
