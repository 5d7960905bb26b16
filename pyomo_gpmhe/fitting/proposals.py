"""Which structures are worth trying, judged cheaply by linear regression."""

from typing import TYPE_CHECKING

import numpy as np

from ..gp.process import fit_linear
from ..model.inputs import InputTerm
from ..model.model import Model
from .campaign import Campaign, complete
from .noise import sensor_variance
from .pairs import Structure, make_pairs

if TYPE_CHECKING:
    from ..physics.physics import Physics

_DELAYS = (*range(13), 14, 16, 18, 20, 23, 26, 30, 35, 40, 50, 60)
_LAGS = (2, 4, 8, 16, 32, 64)
_MOST_TERMS = 4


def _run_length(campaign: Campaign) -> float:
    return float(np.median([len(run) for run in campaign.runs]))


def smoothings(campaign: Campaign, physics: "Physics | None") -> list[int]:
    """More than 1 only if sensor noise is a real part of some state's one-step error."""
    pairs, shares = make_pairs(campaign, Structure(), physics), []
    for i in range(len(campaign.states)):
        line = fit_linear(*pairs.of(i))
        residual = pairs.targets[:, i] - line.intercept - pairs.d @ line.slope
        shares.append(sensor_variance(residual, 1.0) / max(line.noise_variance, 1e-300))
    widths = (1, 4, 16) if max(shares) > 0.02 else (1,)
    return [width for width in widths if width <= max(1, _run_length(campaign) / 12)]


def rescaled(campaign: Campaign, physics: "Physics", learn: list[str]) -> tuple[str, ...]:
    """The states in which one factor on the physics' rate explains most of what it misses."""
    names = tuple(name for name in physics.states if name in learn)
    width = min(4, int(_run_length(campaign)))
    before, after = (
        np.nansum(
            make_pairs(campaign, Structure(rescaled=each), physics).smoothed(width).targets ** 2,
            axis=0,
        )
        for each in ((), names)
    )
    return tuple(name for name, a, b in zip(campaign.states, after, before) if a < 0.2 * b)


def input_terms(
    campaign: Campaign, smoothing: int, plain: Model | None = None
) -> tuple[InputTerm, ...]:
    """Greedily, the delays and lags that each take a good part of what is left unexplained.

    `plain` is a model without terms whose GPs have explained their part first.
    """
    longest = _run_length(campaign) / 8
    pool = [
        InputTerm(name, delay)
        for name in campaign.inputs
        for delay in _DELAYS[1:]
        if delay <= longest
    ]
    pool += [
        InputTerm(name, 0, float(lag))
        for name in campaign.inputs
        for lag in _LAGS
        if lag <= longest
    ]
    if not pool:
        return ()
    campaign = campaign.thinned(10_000, 2000)
    pairs = make_pairs(campaign, Structure(input_terms=tuple(pool)), None)
    size, usable = pairs.d.shape[1] - len(pool), complete(pairs.d)
    for i, gp in enumerate([*plain.transition.values(), *plain.output.values()] if plain else []):
        pairs.targets[usable, i] -= gp.without_trend().predict(pairs.d[usable, :size])[0]
    pairs = pairs.smoothed(smoothing)
    dense = np.isfinite(pairs.targets).sum(axis=0) >= 0.9 * complete(pairs.d).sum()
    table = np.hstack([pairs.d, pairs.targets[:, dense]])
    table = table[complete(table)]
    if len(table) < 10 * size:
        return ()
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    chosen: list[int] = []
    while len(chosen) < min(_MOST_TERMS, 2 * len(campaign.inputs)):
        known = table[:, [*range(size), *(size + i for i in chosen)]]
        left = table[:, size:] - known @ np.linalg.lstsq(known, table[:, size:], rcond=1e-7)[0]
        terms, targets = np.hsplit(left, [len(pool)])
        norms = np.outer(*((each**2).sum(axis=0) + 1e-10 * len(table) for each in (terms, targets)))
        explained = ((terms.T @ targets) ** 2 / norms).max(axis=1)
        if explained.max() < max(0.04, 20 * smoothing / len(table)):
            break
        chosen.append(int(explained.argmax()))
    return tuple(pool[i] for i in chosen)
