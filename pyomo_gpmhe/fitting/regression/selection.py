"""Chooses the signals, how far back to look and the penalties, all on held-out rows."""

from dataclasses import replace

import numpy as np

from ..._compiled import Array
from .blend import Blend, Member, View
from .examples import Examples
from .judging import has_stalled, losses, simplest_good, standard_errors
from .ranking import beyond_chance, ranked
from .ridge import PENALTIES, Bend, Design, ridge_path

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48)
_DELAYS = (0, 2, 5, 10, 20, 30)
_MOST_DELAY_COLUMNS = 2000
_BENDS = [
    Bend(*each) for each in ((8, 30), (4, 3), (4, 30), (2, 3), (2, 30), (1, 1), (1, 10), (0.5, 1))
]
_DOUBT_OF_SIGNALS = 0.25  # The standard errors that more signals must gain.
_TRIFLE = 0.05  # A signal that moves the result by less than this share of the loss is not needed.
_CHANCE = 0.5
_EARNINGS = (0.01, 0.25)  # A signal must gain a standard error, within these shares of the error.
_BENT_MEMORIES = 4
# With less, a linear fit builds high derivatives out of its features, and those ring at a start.
_LEAST_LINEAR_PENALTY = 1e-6


class Selection:
    def __init__(self, examples: Examples, most_signals: int) -> None:
        self.examples, signals = examples, len(examples.signals)
        most = min(signals, most_signals, _COUNTS[-1])
        self._counts = [count for count in _COUNTS if count < most] + [most]
        chains = examples.filters.memories.tolist()
        self._memories = [0.0] + [each for each in chains if np.log2(each).is_integer()]
        self.spread = float(examples.y.std()) or 1.0
        self._y = examples.y / self.spread
        self._tried: dict[View, Member] = {}
        self._significant: dict[float, list[int]] = {}
        self._rankings: dict[tuple[float, int | None], np.ndarray] = {}

    def plain_ridge(self) -> Member:
        """On every signal's last values: what an engineer would try first."""
        return self._on_delays(View(len(self.examples.signals), 0))

    def blend(self) -> Blend:
        """Of the best linear fits, a GP, and plain ridge regression."""
        is_batch = len(self.examples.filters.age_knots) > 0
        views = [View(0, 0)] + [
            View(0, 0, ages=True),
            View(0, 0, ages=True, totals=True),
        ] * is_batch
        blends = [self._linear_blend(view) for view in views]
        linear = blends[simplest_good([each.errors for each in blends])]
        blend, view = linear.joined(self._bent(linear)), linear.members[0].view
        count = len(self._beyond_chance(view.memory))
        if count > view.count:
            blend = blend.joined(self._try(replace(view, count=count)))
        ridge = self.plain_ridge()
        return blend.joined(ridge) if ridge.view.count <= self._counts[-1] else blend

    def _linear_blend(self, view: View) -> Blend:
        """More signals are taken only if the blend is better for them."""
        members, blends = list[Member](), list[Blend]()
        for count in self._counts:
            on_chains = self._on_chains(replace(view, count=count))
            best = min(on_chains, key=lambda each: each.loss)
            members += [*on_chains, self._on_delays(best.view)]
            blends.append(Blend.of_best(members))
            if has_stalled([losses(each.errors).mean() for each in blends]):
                break
        return blends[simplest_good([each.errors for each in blends], _DOUBT_OF_SIGNALS)]

    def _on_chains(self, view: View) -> list[Member]:
        members = []
        for memory in self._memories:
            members.append(self._try(replace(view, memory=memory)))
            # Short of a dead time, nothing gains.
            if memory >= _DELAYS[-1] and has_stalled([each.loss for each in members]):
                break
        return members

    def _bent(self, linear: Blend) -> Member:
        """One choice at a time, from the best linear fit's."""
        view = replace(linear.members[0].view, delays=None)
        view = self._best([replace(view, bend=bend) for bend in _BENDS]).view
        shorter = [memory for memory in self._memories if memory <= view.memory][-_BENT_MEMORIES:]
        view = self._best([replace(view, memory=memory) for memory in shorter]).view
        # A signal may act through a bend alone, which no linear fit has seen.
        count = max(view.count, len(self._beyond_chance(view.memory)))
        return self._best([view, replace(view, count=count)])

    def signals(self, view: View, fold: int | None = None) -> list[int]:
        """Ranked without the fold's held-out rows, or the choice would flatter itself."""
        examples, every = self.examples, range(len(self.examples.signals))
        if view.count == len(every):
            return list(every)
        if (view.memory, fold) not in self._rankings:
            rows = examples.split(fold)[0]
            columns = examples.columns(every, View(0, view.memory).kinds(examples.filters))
            order = ranked(examples.z[np.ix_(rows, columns)], examples.y[rows], len(every))
            self._rankings[view.memory, fold] = order
        return sorted(self._rankings[view.memory, fold][: view.count].tolist())

    def earning(self, blend: Blend) -> set[int]:
        """The signals that move the blend's result, and not by chance."""
        examples, loss = self.examples, losses(blend.errors).mean()
        changes = np.hstack(
            [self._without_each(blend, fold) for fold in range(len(examples.folds))]
        )
        changes = changes[:, np.argsort(np.concatenate([held for _, held in examples.folds]))]
        gains = losses(blend.errors + changes) - losses(blend.errors)
        by_chance = max(1.0, _CHANCE * np.log(len(gains)))  # Among many, some gain by luck.
        needed = np.clip(by_chance * standard_errors(gains), *(loss * np.array(_EARNINGS)))
        is_real = gains.mean(axis=1) > needed
        for member in (blend.members[0], blend.members[int(blend.weights.argmax())]):
            is_real[self._beyond_chance(member.view.memory)] = True
        matters = losses(self._without_each(blend, None)).mean(axis=1) > _TRIFLE * loss
        return set(np.flatnonzero(is_real & matters).tolist())

    def _without_each(self, blend: Blend, fold: int | None) -> Array:
        """(signals, held-out rows): how the result changes when that signal stays at its mean."""
        examples, every_kind = self.examples, np.arange(self.examples.filters.width)
        training, held_out = examples.split(fold)
        changes, z = np.zeros((len(examples.signals), len(held_out))), examples.z[held_out]
        for member, weight in zip(blend.members, blend.weights):
            design = self._design(member.view, fold)
            x, penalty = design.at(examples.z), np.array([member.penalty])
            slopes = ridge_path(x[training], self._y[training], penalty)[1:, 0]
            for signal in self.signals(member.view, fold):
                columns = examples.columns([signal], every_kind)
                z[:, columns] = examples.z[np.ix_(training, columns)].mean(axis=0)
                changes[signal] += weight * (design.at(z) - x[held_out]) @ slopes
                z[:, columns] = examples.z[np.ix_(held_out, columns)]
        return changes

    def _beyond_chance(self, memory: float) -> list[int]:
        """Held-out rows cannot vouch for a signal that moves in only one fold. This can."""
        if memory not in self._significant:
            examples, count = self.examples, len(self.examples.signals)
            columns = examples.columns(range(count), View(0, memory).kinds(examples.filters))
            self._significant[memory] = beyond_chance(examples.z[:, columns], examples.y, count)
        return self._significant[memory][: self._counts[-1]]

    def _design(self, view: View, fold: int | None) -> Design:
        examples = self.examples
        columns = examples.columns(
            self.signals(view, fold), view.kinds(examples.filters), view.ages
        )
        return Design.of(examples.z, examples.split(fold)[0], columns, view.bend)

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
            examples = self.examples
            penalties = PENALTIES if view.bend else PENALTIES[PENALTIES >= _LEAST_LINEAR_PENALTY]
            errors = np.empty((len(penalties), len(examples.y)))
            for fold, (training, held_out) in enumerate(examples.folds):
                x = self._design(view, fold).at(examples.z)
                path = ridge_path(x[training], self._y[training], penalties)
                errors[:, held_out] = (path[0] + x[held_out] @ path[1:]).T - self._y[held_out]
            chosen = simplest_good(list(errors))
            self._tried[view] = Member(view, float(penalties[chosen]), errors[chosen])
        return self._tried[view]
