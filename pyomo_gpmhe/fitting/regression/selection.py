"""Chooses the signals, how far back to look and the penalties, all on held-out rows."""

from dataclasses import replace

import numpy as np

from ..._compiled import Array
from .blend import Blend, Member, View
from .examples import MOST_DELAYS, Examples
from .judging import has_stalled, losses, simplest_good, standard_errors
from .ranking import beyond_chance, ranked
from .ridge import PENALTIES, Bend, Design, ridge_fit, ridge_path

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48)  # Of signals.
_DELAYS = (0, 2, 5, 10, 20, MOST_DELAYS)
_MOST_DELAY_COLUMNS = 2000
_BENDS = [
    Bend(length=8, amplitude=30),
    Bend(length=4, amplitude=3),
    Bend(length=4, amplitude=30),
    Bend(length=2, amplitude=3),
    Bend(length=2, amplitude=30),
    Bend(length=1, amplitude=1),
    Bend(length=1, amplitude=10),
    Bend(length=0.5, amplitude=1),
]
_BENT_MEMORIES = 4  # A GP tries so many, from the linear fit's down.
_DOUBT_OF_SIGNALS = 0.25  # The standard errors that more signals must gain.
_TRIFLE = 0.05  # A signal that moves the result by less than this share of the loss is not needed.
# Among many signals, some gain by luck. So each must gain a standard error, or this times the
# logarithm of their number,
_CHANCE = 0.5
_LEAST_EARNING, _MOST_EARNING = 0.01, 0.25  # but within these shares of the loss.
# With less, a linear fit builds high derivatives out of its features, and those ring at a start.
_LEAST_LINEAR_PENALTY = 1e-6


class Selection:
    """Signals go by their positions among the examples'. A `fold` of None is all rows."""

    def __init__(self, examples: Examples, most_signals: int) -> None:
        self.examples = examples
        self.spread = float(examples.y.std()) or 1.0
        self._y = examples.y / self.spread
        self._all_signals = range(len(examples.signals))

        self._most_signals = min(len(examples.signals), most_signals, _COUNTS[-1])
        self._counts = [count for count in _COUNTS if count < self._most_signals]
        self._counts.append(self._most_signals)
        chains = examples.filters.memories.tolist()
        powers_of_two = [memory for memory in chains if np.log2(memory).is_integer()]
        self._memories = [0.0, *powers_of_two]

        self._tried: dict[View, Member] = {}
        self._significant: dict[float, list[int]] = {}  # By memory.
        self._rankings: dict[tuple[float, int | None], np.ndarray] = {}  # By memory and fold.

    def plain_ridge(self) -> Member:
        """On every signal's last values: what an engineer would try first."""
        return self._on_delays(View(count=len(self._all_signals)))

    def blend(self) -> Blend:
        """Of the best linear fits, a GP, and plain ridge regression."""
        views = [View()]
        if len(self.examples.filters.age_knots):
            views += [View(ages=True), View(ages=True, totals=True)]
        blends = [self._linear_blend(view) for view in views]
        linear = blends[simplest_good([each.errors for each in blends])]
        blend = linear.joined(self._bent(linear))

        best_view = linear.members[0].view
        significant = len(self._beyond_chance(best_view.memory))
        if significant > best_view.count:
            blend = blend.joined(self._try(replace(best_view, count=significant)))

        ridge = self.plain_ridge()
        return blend.joined(ridge) if ridge.view.count <= self._most_signals else blend

    def _linear_blend(self, view: View) -> Blend:
        """More signals are taken only if the blend is better for them."""
        members: list[Member] = []
        blends: list[Blend] = []
        for count in self._counts:
            on_chains = self._on_chains(replace(view, count=count))
            best = min(on_chains, key=lambda each: each.loss)
            members += [*on_chains, self._on_delays(best.view)]
            blends.append(Blend.of_best(members))
            if has_stalled([each.loss for each in blends]):
                break
        return blends[simplest_good([each.errors for each in blends], _DOUBT_OF_SIGNALS)]

    def _on_chains(self, view: View) -> list[Member]:
        members = []
        for memory in self._memories:
            members.append(self._try(replace(view, memory=memory)))
            # Short of a dead time, nothing gains.
            if memory >= MOST_DELAYS and has_stalled([each.loss for each in members]):
                break
        return members

    def _bent(self, linear: Blend) -> Member:
        """The best GP. From the best linear fit, it chooses the bend, the memory and the count."""
        view = replace(linear.members[0].view, delays=None)
        view = self._best([replace(view, bend=bend) for bend in _BENDS]).view

        shorter = [memory for memory in self._memories if memory <= view.memory][-_BENT_MEMORIES:]
        view = self._best([replace(view, memory=memory) for memory in shorter]).view

        # A signal may act through a bend alone, which no linear fit has seen.
        count = max(view.count, len(self._beyond_chance(view.memory)))
        return self._best([view, replace(view, count=count)])

    def signals(self, view: View, fold: int | None = None) -> list[int]:
        """Those in the view. They are ranked without the fold's held-out rows, or the choice would
        flatter itself."""
        examples, every = self.examples, self._all_signals
        if view.count == len(every):
            return list(every)
        key = view.memory, fold
        if key not in self._rankings:
            rows = examples.split(fold).training
            columns = examples.columns(every, View(memory=view.memory))
            z = examples.z[np.ix_(rows, columns)]
            self._rankings[key] = ranked(z, examples.y[rows], len(every))
        return sorted(self._rankings[key][: view.count].tolist())

    def earning(self, blend: Blend) -> set[int]:
        """The signals that move the blend's result, and not by chance."""
        folds = self.examples.folds
        changes = np.hstack([self._without_each(blend, fold) for fold in range(len(folds))])
        in_order = np.argsort(np.concatenate([fold.held_out for fold in folds]))
        gains = losses(blend.errors + changes[:, in_order]) - losses(blend.errors)

        by_chance = max(1.0, _CHANCE * np.log(len(gains))) * standard_errors(gains)
        needed = np.clip(by_chance, _LEAST_EARNING * blend.loss, _MOST_EARNING * blend.loss)
        is_real = gains.mean(axis=1) > needed
        best_linear = blend.members[0]
        heaviest = blend.members[int(blend.weights.argmax())]
        for member in (best_linear, heaviest):
            is_real[self._beyond_chance(member.view.memory)] = True

        matters = losses(self._without_each(blend, None)).mean(axis=1) > _TRIFLE * blend.loss
        return set(np.flatnonzero(is_real & matters).tolist())

    def _without_each(self, blend: Blend, fold: int | None) -> Array:
        """(signals, held-out rows): how the result changes when that signal stays at its mean."""
        examples = self.examples
        training, held_out = examples.split(fold)
        changes = np.zeros((len(examples.signals), len(held_out)))
        z = examples.z[held_out]  # A copy, in which one signal at a time is set to its mean.
        for member, weight in zip(blend.members, blend.weights):
            design = self._design(member.view, fold)
            x = design.at(examples.z)
            slopes = ridge_fit(x[training], self._y[training], member.penalty)[1:]
            for signal in self.signals(member.view, fold):
                columns = examples.columns_of_signal(signal)
                z[:, columns] = examples.z[np.ix_(training, columns)].mean(axis=0)
                changes[signal] += weight * (design.at(z) - x[held_out]) @ slopes
                z[:, columns] = examples.z[np.ix_(held_out, columns)]
        return changes

    def _beyond_chance(self, memory: float) -> list[int]:
        """The signals that beat decoys on all rows. That can vouch for one which moves in only one
        fold, as held-out rows cannot."""
        if memory not in self._significant:
            examples = self.examples
            z = examples.z[:, examples.columns(self._all_signals, View(memory=memory))]
            self._significant[memory] = beyond_chance(z, examples.y, len(examples.signals))
        return self._significant[memory][: self._most_signals]

    def _design(self, view: View, fold: int | None) -> Design:
        examples = self.examples
        columns = examples.columns(self.signals(view, fold), view)
        return Design.of(examples.z, examples.split(fold).training, columns, view.bend)

    def _on_delays(self, view: View) -> Member:
        longest = min(self.examples.filters.delays, _MOST_DELAY_COLUMNS // view.count - 1)
        delays = dict.fromkeys(min(each, longest) for each in _DELAYS)
        return self._best([replace(view, delays=each) for each in delays])

    def _best(self, views: list[View]) -> Member:
        """The views go from simple to less so."""
        members = [self._try(view) for view in views]
        return members[simplest_good([each.errors for each in members])]

    def _try(self, view: View) -> Member:
        if view not in self._tried:
            self._tried[view] = self._cross_validated(view)
        return self._tried[view]

    def _cross_validated(self, view: View) -> Member:
        """With the strongest penalty that is not clearly worse than the best."""
        examples = self.examples
        penalties = PENALTIES if view.bend else PENALTIES[PENALTIES >= _LEAST_LINEAR_PENALTY]
        errors = np.empty((len(penalties), len(examples.y)))
        for fold, (training, held_out) in enumerate(examples.folds):
            x = self._design(view, fold).at(examples.z)
            path = ridge_path(x[training], self._y[training], penalties)
            constants, slopes = path[0], path[1:]
            errors[:, held_out] = (constants + x[held_out] @ slopes).T - self._y[held_out]
        chosen = simplest_good(list(errors))
        return Member(view, float(penalties[chosen]), errors[chosen])
