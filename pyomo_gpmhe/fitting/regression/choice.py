"""The regressions that are chosen for one state, and how they did on held-out rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._compiled import Array
from ...errors import InputError
from ..campaign import Campaign
from ..needs import FEWEST_VALUES
from .blend import Blend, Member
from .examples import Examples, widest_filters
from .selection import Selection

_SEARCH_ROWS = 1500
_WRONG_VALUE = 6.0  # Standard deviations of the held-out error.
_LONELY = 3.0  # A wrong value misses by this many times more than those before and after it.
_LOST_ROWS, _LOST_SHARE = 3, 0.25  # In a row; and of the rows that a regression remembers.
_CLEANING_ROUNDS = 4


@dataclass(frozen=True)
class Part:
    member: Member
    signals: list[str]
    weight: float


@dataclass(frozen=True, eq=False)
class Choice:
    state: str
    parts: list[Part]
    is_plain: bool  # Whether nothing but plain ridge regression was tried.
    errors: Array  # Of the parts' weighted mean.
    ridge_errors: Array  # Of plain ridge regression on lags.
    run: np.ndarray  # Of each error, as is its
    row: np.ndarray
    by_run: bool
    # The run and row of each value that was left out: as wrong, and as its signals were lost.
    wrong: list[tuple[int, int]] = field(default_factory=list)
    blind: list[tuple[int, int]] = field(default_factory=list)

    @property
    def signals(self) -> set[str]:
        return {name for part in self.parts for name in part.signals}


def choose(campaign: Campaign, state: str, most_signals: int, plain: bool) -> Choice:
    """With `plain`, only ridge regression on lags is tried."""
    wrong: list[tuple[int, int]] = []
    signals = [name for name in campaign.signals if name != state]  # Not its own analyser.
    if not signals:
        raise InputError(
            f"{state!r} is measured only now and then, and there is nothing to estimate it from in "
            "between; name further signals with --measured or --input."
        )
    blind: list[tuple[int, int]] = []
    filters = widest_filters(campaign)
    for _ in range(_CLEANING_ROUNDS):
        cleaned = without(campaign, state, wrong + blind)
        examples = Examples.of(cleaned, state, filters, signals, _SEARCH_ROWS)
        choice = _chosen(examples, state, most_signals, plain)
        choice = replace(choice, wrong=list(wrong), blind=list(blind))
        if unseen := _without_signals(cleaned, choice):
            blind += unseen
        elif suspects := [] if plain else _wrong_values(examples.y, choice.errors):
            wrong += [(int(choice.run[i]), int(choice.row[i])) for i in suspects]
        else:
            break
    return choice


def _without_signals(campaign: Campaign, choice: Choice) -> list[tuple[int, int]]:
    """The values from when one of the signals was lost, or just after, unless too few are left."""
    reach = int(
        max(part.member.view.delays or 2 * part.member.view.memory for part in choice.parts)
    )
    found, left = [], 0
    for number, run in enumerate(campaign.runs):
        every, is_lost = np.arange(len(run)), np.zeros(len(run), bool)
        for name in choice.signals:
            last = np.maximum.accumulate(np.where(np.isnan(campaign.column(run, name)), 0, every))
            is_lost |= every - last > _LOST_ROWS + campaign.cadence.patience.get(name, 0.0)
        rows = np.flatnonzero(np.isfinite(run.x[:, campaign.states.index(choice.state)]))
        lost_so_far = np.r_[0, np.cumsum(is_lost)]
        remembered = lost_so_far[rows + 1] - lost_so_far[np.maximum(rows - reach, 0)]
        is_blind = is_lost[rows] | (remembered > _LOST_SHARE * reach)
        found += [(number, row) for row in rows[is_blind].tolist()]
        left += int((~is_blind).sum())
    return found if left >= max(FEWEST_VALUES, len(found) / 3) else []


def without(campaign: Campaign, state: str, values: list[tuple[int, int]]) -> Campaign:
    runs = [replace(run, x=run.x.copy()) for run in campaign.runs]
    for run, row in values:
        runs[run].x[row, campaign.states.index(state)] = np.nan
    return replace(campaign, runs=runs)


def _chosen(examples: Examples, state: str, most_signals: int, plain: bool) -> Choice:
    selection = Selection(examples, most_signals)
    ridge = selection.plain_ridge()
    blend = Blend.of_best([ridge]) if plain else selection.blend()
    earning = set(range(len(examples.signals))) if plain else selection.earning(blend)
    parts = []
    for member, weight in zip(blend.members, blend.weights.tolist()):
        taken = selection.signals(member.view)
        kept = [i for i in taken if i in earning] or selection.signals(
            replace(member.view, count=1)
        )
        parts += [Part(member, [examples.signals[i] for i in kept], weight)] if weight else []
    errors = selection.spread * blend.errors, selection.spread * ridge.errors
    places = examples.run, examples.row
    return Choice(state, parts, plain, *errors, *places, examples.by_run)


def _wrong_values(values: Array, errors: Array) -> list[int]:
    """Slips of the pen: far from the fit, against its usual error and the state's own variation,
    where the fit holds just before and after. A real upset lasts, or shows in the signals."""
    miss = np.abs(errors)
    # Three quarters of a normal distribution lie within 1.15 standard deviations.
    usual, spread = (
        np.quantile(e, 0.75) / 1.15 for e in (miss, np.abs(values - np.median(values)))
    )
    neighbours = np.maximum(np.r_[0, miss[:-1]], np.r_[miss[1:], 0])
    limit = np.maximum(max(_WRONG_VALUE * usual, 2 * spread), _LONELY * neighbours)
    limit = np.maximum(limit, 2 * np.abs(values + errors - np.median(values)))
    return np.flatnonzero(miss > limit).tolist() if spread else []
