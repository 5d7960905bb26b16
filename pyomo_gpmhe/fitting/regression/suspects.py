"""Finds the values of a state that a regression should not learn from."""

from collections.abc import Collection

import numpy as np

from ..._compiled import Array
from ..campaign import Campaign, Place, Run
from ..needs import FEWEST_VALUES

_LOST_ROWS = 3  # A signal is lost when it has been missing for more rows than this.
_LOST_SHARE = 0.25  # Of the rows that a regression remembers.
_MOST_BLIND = 3  # Values that may be left out, for each one that stays.
# A wrong value misses by more than each of these:
_OVER_USUAL_ERROR = 6.0  # so many standard deviations of the held-out error,
_OVER_SPREAD = 2  # so many of the state itself,
_OVER_NEIGHBOURS = 3.0  # so many times the misses before and after it,
_OVER_SWING = 2  # and so many times the estimate's own distance from the median.


def blind_values(
    campaign: Campaign, state: str, signals: Collection[str], reach: int
) -> list[Place]:
    """The values from when one of the signals was lost, or was for much of the `reach` rows
    before. None of them if too few others would be left."""
    blind = []
    left = 0
    for number, (run, column) in enumerate(zip(campaign.runs, campaign.state_columns(state))):
        is_lost = _lost_rows(campaign, run, signals)
        rows = np.flatnonzero(np.isfinite(column))
        lost_so_far = np.r_[0, np.cumsum(is_lost)]
        lost_in_reach = lost_so_far[rows + 1] - lost_so_far[np.maximum(rows - reach, 0)]
        is_blind = is_lost[rows] | (lost_in_reach > _LOST_SHARE * reach)
        blind += [Place(number, row) for row in rows[is_blind].tolist()]
        left += int((~is_blind).sum())
    return blind if left >= max(FEWEST_VALUES, len(blind) / _MOST_BLIND) else []


def _lost_rows(campaign: Campaign, run: Run, signals: Collection[str]) -> np.ndarray:
    """For each row, whether one of the signals is lost."""
    rows = np.arange(len(run))
    is_lost = np.zeros(len(run), bool)
    for name in signals:
        last_known = np.maximum.accumulate(np.where(np.isnan(campaign.column(run, name)), 0, rows))
        is_lost |= rows - last_known > _LOST_ROWS + campaign.cadence.patience.get(name, 0.0)
    return is_lost


def wrong_values(values: Array, errors: Array) -> list[int]:
    """The positions of slips of the pen: far from the fit, where that holds just before and after.
    A real upset lasts, or shows in the signals."""
    median = np.median(values)
    spread = _robust_std(values - median)
    if not spread:
        return []

    miss = np.abs(errors)
    neighbours = np.maximum(np.r_[0, miss[:-1]], np.r_[miss[1:], 0])
    swing = np.abs(values + errors - median)
    overall_limit = max(_OVER_USUAL_ERROR * _robust_std(errors), _OVER_SPREAD * spread)
    own_limit = np.maximum(_OVER_NEIGHBOURS * neighbours, _OVER_SWING * swing)
    return np.flatnonzero(miss > np.maximum(overall_limit, own_limit)).tolist()


def _robust_std(deviations: Array) -> float:
    """Three quarters of a normal distribution lie within 1.15 standard deviations."""
    return float(np.quantile(np.abs(deviations), 0.75) / 1.15)
