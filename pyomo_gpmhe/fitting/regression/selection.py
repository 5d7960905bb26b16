"""Chooses the signals, how far back to look and the penalties, all on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._compiled import Array
from .examples import Examples
from .ranking import ranked
from .ridge import PENALTIES, Bend, Design, ridge_path

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48)
_DELAYS = (0, 2, 5, 10, 20, 30)
_MOST_DELAY_COLUMNS = 2000
_FIRST_MEMORY = 16
_BENDS = [
    Bend(*each) for each in ((8, 30), (4, 3), (4, 30), (2, 3), (2, 30), (1, 1), (1, 10), (0.5, 1))
]
_ERROR_BLOCKS = 20
_DOUBT = 0.5  # The standard errors by which a less simple choice must be better.
_MOST_GIVEN_UP = 0.5  # Of the mean square error, however unsure that is.
_LEAST_WEIGHT = 0.03


@dataclass(frozen=True)
class View:
    """What a regression sees of the history."""

    count: int  # The best so many signals.
    memory: float  # Chains of lags up to this mean delay. The signals are ranked on those.
    ages: bool = False
    totals: bool = False
    delays: int | None = None  # Plain delays up to this, in place of the chains.
    bend: Bend | None = None


@dataclass(frozen=True, eq=False)
class Member:
    view: View
    penalty: float
    errors: Array  # Held out, for each example.

    @property
    def mean_square(self) -> float:
        return float(np.mean(self.errors**2))


def simplest_good(errors: Sequence[Array], doubt: float = _DOUBT) -> int:
    """The first whose errors are not clearly larger than the smallest."""
    squares = np.square(errors)
    means, best = squares.mean(axis=1), int(squares.mean(axis=1).argmin())
    # Neighbouring errors are alike, so the standard error is taken over blocks of them.
    blocks = np.array_split(squares - squares[best], min(_ERROR_BLOCKS, squares.shape[1]), axis=1)
    unsure = np.std([block.mean(axis=1) for block in blocks], axis=0) / np.sqrt(len(blocks) - 1)
    allowed = means[best] + np.minimum(doubt * unsure, _MOST_GIVEN_UP * means[best])
    return int((means <= allowed).argmax())


def weights(members: Sequence[Member]) -> Array:
    """An average of a few good fits is better than the one that happened to score best."""
    squares = np.array([each.mean_square for each in members]) + 1e-300
    found = (squares.min() / squares) ** 2
    found[found < _LEAST_WEIGHT] = 0.0
    return found / found.sum()


class Selection:
    def __init__(self, examples: Examples, most_signals: int) -> None:
        self.examples, signals = examples, len(examples.signals)
        most = min(signals, most_signals, _COUNTS[-1])
        self._counts = [count for count in _COUNTS if count < most] + [most]
        self._tried: dict[View, Member] = {}
        self._rankings: dict[tuple[float, int | None], np.ndarray] = {}

    def plain_ridge(self) -> Member:
        """On every signal's last values: what an engineer would try first."""
        return self._on_delays(View(len(self.examples.signals), 0))

    def members(self) -> list[Member]:
        """One choice at a time, with the others held."""
        filters = self.examples.filters
        memories = [0.0] + [m for m in filters.memories.tolist() if np.log2(m).is_integer()]
        view = View(self._counts[-1], min(_FIRST_MEMORY, memories[-1]))
        for _ in range(2):
            view = self._best([replace(view, count=count) for count in self._counts]).view
            view = self._best([replace(view, memory=memory) for memory in memories]).view
            if len(filters.age_knots):
                batch = (False, False), (True, False), (True, True)
                view = self._best([replace(view, ages=a, totals=t) for a, t in batch]).view
        bent = self._best([replace(view, bend=bend) for bend in _BENDS])
        return [self._try(view), self._on_delays(view), bent]

    def signals(self, view: View, fold: int | None = None) -> list[int]:
        """Ranked without the fold's held-out rows, or the choice would flatter itself."""
        examples, every = self.examples, range(len(self.examples.signals))
        if view.count == len(every):
            return list(every)
        if (view.memory, fold) not in self._rankings:
            rows = np.arange(len(examples.y)) if fold is None else examples.folds[fold][0]
            columns = examples.columns(every, kinds(examples, View(0, view.memory)))
            order = ranked(examples.z[np.ix_(rows, columns)], examples.y[rows], len(every))
            self._rankings[view.memory, fold] = order
        return sorted(self._rankings[view.memory, fold][: view.count].tolist())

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
            errors = np.empty((len(PENALTIES), len(examples.y)))
            for fold, (training, held_out) in enumerate(examples.folds):
                columns = examples.columns(
                    self.signals(view, fold), kinds(examples, view), view.ages
                )
                x = Design.of(examples.z, training, columns, view.bend).at(examples.z)
                path = ridge_path(x[training], examples.y[training])
                errors[:, held_out] = (path[0] + x[held_out] @ path[1:]).T - examples.y[held_out]
            chosen = simplest_good(list(errors))
            self._tried[view] = Member(view, float(PENALTIES[chosen]), errors[chosen])
        return self._tried[view]


def kinds(examples: Examples, view: View) -> np.ndarray:
    """The positions, among a signal's features, of those in the view."""
    filters = examples.filters
    chains = filters.delays + 1 + np.flatnonzero(filters.memories <= view.memory)
    past = np.r_[0, chains] if view.delays is None else np.arange(view.delays + 1)
    return np.r_[past, filters.width - 1] if view.totals else past
