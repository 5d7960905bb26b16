"""Which structures are worth trying, judged cheaply by linear regression."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .._compiled import Array
from ..gp.process import fit_linear
from ..model.inputs import InputTerm
from ..model.model import Model
from .campaign import Campaign, complete
from .noise import sensor_variance
from .pairs import Structure, make_pairs

if TYPE_CHECKING:
    from ..physics.physics import Physics

_DELAYS = (*range(1, 13), 14, 16, 18, 20, 23, 26, 30, 35, 40, 50, 60)
_LAGS = (2, 4, 8, 16, 32, 64)
_MOST_TERMS, _TERMS_EACH_INPUT = 4, 2
LIGHT_SMOOTHING = 4
_WIDTHS = (1, LIGHT_SMOOTHING, 16)  # Of the moving averages.
_NOISY = 0.02  # The sensor's share of a one-step error, above which averages are tried.
_WIDTHS_IN_A_RUN, _MEMORIES_IN_A_RUN = 12, 8  # A run must be so many averages, or delays, long.
_LEFT_AFTER_RESCALING = 0.2  # Of the squared error. If more is left, the factor is not the fault.
_TERM_ROWS, _TERM_PIECE_ROWS = 10_000, 2000
_DENSE_TARGET = 0.9  # Of the rows. A target with fewer values has no say in the terms.
_ROWS_EACH_REGRESSOR = 10
# A term must explain this share of what is left, and so many times what chance would.
_LEAST_EXPLAINED, _OVER_CHANCE = 0.04, 20


def _run_length(campaign: Campaign) -> float:
    return float(np.median([len(run) for run in campaign.runs]))


def smoothings(campaign: Campaign, physics: "Physics | None") -> list[int]:
    """The widths to try. More than 1 only if sensor noise is a real part of some state's one-step
    error."""
    pairs = make_pairs(campaign, Structure(), physics)
    shares = []
    for i in range(len(campaign.states)):
        line = fit_linear(*pairs.of(i))
        residual = pairs.targets[:, i] - line.intercept - pairs.d @ line.slope
        shares.append(sensor_variance(residual, 1.0) / max(line.noise_variance, 1e-300))

    widths = _WIDTHS if max(shares) > _NOISY else (1,)
    widest = max(1, _run_length(campaign) / _WIDTHS_IN_A_RUN)
    return [width for width in widths if width <= widest]


def rescaled(campaign: Campaign, physics: "Physics", learn: list[str]) -> tuple[str, ...]:
    """The states in which one factor on the physics' rate explains most of what it misses."""
    names = tuple(name for name in physics.states if name in learn)
    width = min(LIGHT_SMOOTHING, int(_run_length(campaign)))

    def squared_errors(states: tuple[str, ...]) -> Array:
        pairs = make_pairs(campaign, Structure(rescaled=states), physics).smoothed(width)
        return np.nansum(pairs.targets**2, axis=0)

    is_explained = squared_errors(names) < _LEFT_AFTER_RESCALING * squared_errors(())
    return tuple(name for name, explained in zip(campaign.states, is_explained) if explained)


def input_terms(
    campaign: Campaign, smoothing: int, plain: Model | None = None
) -> tuple[InputTerm, ...]:
    """Greedily, the delays and lags that each take a good part of what is left unexplained.

    `plain` is a model without terms whose GPs have explained their part first.
    """
    pool = _possible_terms(campaign)
    if not pool:
        return ()
    campaign = campaign.thinned(_TERM_ROWS, _TERM_PIECE_ROWS)
    pairs = make_pairs(campaign, Structure(input_terms=tuple(pool)), None)
    size = pairs.d.shape[1] - len(pool)  # Of the states and inputs, which come before the terms.
    if plain:
        usable = complete(pairs.d)
        for i, gp in enumerate([*plain.transition.values(), *plain.output.values()]):
            pairs.targets[usable, i] -= gp.without_trend().predict(pairs.d[usable, :size])[0]

    pairs = pairs.smoothed(smoothing)
    is_dense = np.isfinite(pairs.targets).sum(axis=0) >= _DENSE_TARGET * complete(pairs.d).sum()
    table = np.hstack([pairs.d, pairs.targets[:, is_dense]])
    table = table[complete(table)]
    if len(table) < _ROWS_EACH_REGRESSOR * size:
        return ()
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)

    needed = max(_LEAST_EXPLAINED, _OVER_CHANCE * smoothing / len(table))
    chosen: list[int] = []
    while len(chosen) < min(_MOST_TERMS, _TERMS_EACH_INPUT * len(campaign.inputs)):
        known = table[:, list(range(size)) + [size + i for i in chosen]]
        explained = _explained_shares(known, table[:, size:], len(pool))
        if explained.max() < needed:
            break
        chosen.append(int(explained.argmax()))
    return tuple(pool[i] for i in chosen)


def _explained_shares(known: Array, terms_and_targets: Array, term_count: int) -> Array:
    """For each term, the largest share that it explains of what the `known` columns leave of a
    target: its squared partial correlation."""
    slopes = np.linalg.lstsq(known, terms_and_targets, rcond=1e-7)[0]
    terms, targets = np.hsplit(terms_and_targets - known @ slopes, [term_count])
    floor = 1e-10 * len(known)  # Of a term that is among the known columns, nothing is left.
    norms = np.outer((terms**2).sum(axis=0) + floor, (targets**2).sum(axis=0) + floor)
    return ((terms.T @ targets) ** 2 / norms).max(axis=1)


def _possible_terms(campaign: Campaign) -> list[InputTerm]:
    longest = _run_length(campaign) / _MEMORIES_IN_A_RUN
    delays = [delay for delay in _DELAYS if delay <= longest]
    lags = [float(lag) for lag in _LAGS if lag <= longest]
    delayed = [InputTerm(name, delay) for name, delay in product(campaign.inputs, delays)]
    lagged = [InputTerm(name, 0, lag) for name, lag in product(campaign.inputs, lags)]
    return delayed + lagged
