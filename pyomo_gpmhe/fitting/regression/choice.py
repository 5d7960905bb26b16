"""The regressions that are chosen for one state, and how they did on held-out rows."""

from dataclasses import dataclass, replace

import numpy as np

from ..._compiled import Array
from ...errors import InputError
from ..campaign import Campaign
from .blend import Blend, Member
from .examples import Examples, widest_filters
from .selection import Selection

_SEARCH_ROWS = 1500
_WRONG_VALUE = 6.0  # Standard deviations of the held-out error.
_LONELY = 3.0  # A wrong value misses by this many times more than those before and after it.
_CLEANING_ROUNDS = 3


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
    wrong: list[tuple[int, int]]  # The run and row of each value that was left out.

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
    for _ in range(_CLEANING_ROUNDS):
        cleaned = without(campaign, state, wrong)
        examples = Examples.of(cleaned, state, widest_filters(campaign), signals, _SEARCH_ROWS)
        choice = replace(_chosen(examples, state, most_signals, plain), wrong=list(wrong))
        suspects = _wrong_values(examples.y, choice.errors) if not plain else []
        if not len(suspects):
            break
        wrong += [(int(choice.run[i]), int(choice.row[i])) for i in suspects]
    return choice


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
    return Choice(state, parts, plain, *errors, *places, examples.by_run, [])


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
    return np.flatnonzero(miss > limit).tolist() if spread else []
