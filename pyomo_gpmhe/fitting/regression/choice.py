"""The regressions that are chosen for one state, and how they did on held-out rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._compiled import Array
from ...errors import InputError
from ..campaign import Campaign, Place
from ..validation import SETTLING_ROWS, rms
from .blend import Blend, Member, View
from .examples import Examples, widest_filters
from .selection import Selection
from .suspects import blind_values, wrong_values

_SEARCH_ROWS = 1500
_CLEANING_ROUNDS = 4
_MOSTLY_SETTLED = 0.8  # Of the rows.


@dataclass(frozen=True)
class Part:
    """A member of the chosen blend, with the signals that it keeps."""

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
    run: np.ndarray  # Of each error.
    row: np.ndarray  # Of each error, within its run.
    by_run: bool  # Whether whole runs were held out.
    # The values that were left out: as wrong, and as their signals were lost.
    wrong: list[Place] = field(default_factory=list)
    blind: list[Place] = field(default_factory=list)

    @property
    def signals(self) -> set[str]:
        return set().union(*(part.signals for part in self.parts))

    @property
    def views(self) -> list[View]:
        return [part.member.view for part in self.parts]

    @property
    def places(self) -> list[Place]:
        """Of each error."""
        return [Place(run, row) for run, row in zip(self.run.tolist(), self.row.tolist())]

    @property
    def rmse(self) -> float:
        return self._settled_rms(self.errors)

    @property
    def ridge_rmse(self) -> float:
        return self._settled_rms(self.ridge_errors)

    def _settled_rms(self, errors: Array) -> float:
        """Without each run's first rows, as for a dynamic model, unless they are much of it."""
        is_settled = self.row >= SETTLING_ROWS
        return float(rms(errors[is_settled] if is_settled.mean() > _MOSTLY_SETTLED else errors))


def choose(campaign: Campaign, state: str, most_signals: int, plain: bool) -> Choice:
    """Chooses again while that shows up values to leave out. With `plain`, only ridge regression
    on lags is tried."""
    signals = [name for name in campaign.signals if name != state]  # Not its own analyser.
    if not signals:
        raise InputError(
            f"{state!r} is measured only now and then, and there is nothing to estimate it from in "
            "between; name further signals with --measured or --input."
        )

    filters = widest_filters(campaign)
    wrong: list[Place] = []
    blind: list[Place] = []
    for _ in range(_CLEANING_ROUNDS):
        cleaned = campaign.without_values(state, wrong + blind)
        examples = Examples.of(cleaned, state, filters, signals, _SEARCH_ROWS)
        choice = _chosen(examples, state, most_signals, plain)
        choice = replace(choice, wrong=list(wrong), blind=list(blind))

        reach = int(max(view.delays or 2 * view.memory for view in choice.views))
        if newly_blind := blind_values(cleaned, state, choice.signals, reach):
            blind += newly_blind
            continue
        suspects = [] if plain else wrong_values(examples.y, choice.errors)
        if not suspects:
            break
        places = choice.places
        wrong += [places[i] for i in suspects]
    return choice


def _chosen(examples: Examples, state: str, most_signals: int, plain: bool) -> Choice:
    selection = Selection(examples, most_signals)
    ridge = selection.plain_ridge()
    if plain:
        blend = Blend.of_best([ridge])
        earning = set(range(len(examples.signals)))
    else:
        blend = selection.blend()
        earning = selection.earning(blend)

    parts = []
    for member, weight in zip(blend.members, blend.weights.tolist()):
        if not weight:
            continue
        kept = [i for i in selection.signals(member.view) if i in earning]
        if not kept:
            kept = selection.signals(replace(member.view, count=1))
        parts.append(Part(member, [examples.signals[i] for i in kept], weight))

    return Choice(
        state=state,
        parts=parts,
        is_plain=plain,
        errors=selection.spread * blend.errors,
        ridge_errors=selection.spread * ridge.errors,
        run=examples.run,
        row=examples.row,
        by_run=examples.by_run,
    )
