"""Lab results. Each is stored with the run that it was drawn from, and reaches the estimator if
that is the present one."""

import warnings

from ..errors import InputError
from ..estimation.estimator import Estimator
from ..logs.table import DATED
from ..store.store import Store
from .board import Board
from .messages import log
from .progress import Lab, Progress

_JUST_AHEAD = 3  # Sample times. A result drawn no further ahead is of the present run.
_MOST_WAITING = 1000


class LabBook:
    def __init__(
        self, estimator: Estimator, store: Store, progress: Progress, board: Board
    ) -> None:
        self._estimator = estimator
        self._store = store
        self._progress = progress
        self._board = board
        self._period = estimator.model.sample_time or 0.0

    def add(self, label: str | None, drawn: float, results: dict[str, float]) -> list[str]:
        """Says what became of each result."""
        told = [self._add(Lab(label, drawn, state, value, "")) for state, value in results.items()]
        if told and self._progress.run:
            self._store.set_state("now", self._estimator.save_state())
        return told

    def end_run(self) -> None:
        """Where each run has its own clock, results that still wait stay with this one."""
        progress, run = self._progress, self._progress.run
        if run and run.stamp < DATED:
            progress.waiting = [lab for lab in progress.waiting if lab.part != run.part]

    def release_waiting(self) -> None:
        due = [lab for lab in self._progress.waiting if self._is_reached(lab)]
        for lab in due:
            self._progress.waiting.remove(lab)
            self._store.remove_lab(lab.part, lab.drawn, lab.state)
            self._add(lab)

    def _is_reached(self, lab: Lab) -> bool:
        run = self._progress.run
        return bool(
            run and lab.label in (None, run.label) and lab.drawn <= run.stamp + self._period / 2
        )

    def _add(self, lab: Lab) -> str:
        progress, run, part = self._progress, self._progress.run, self._part_of(lab)
        present = run.part if run and lab.label in (None, run.label) else lab.label or ""
        lab = lab._replace(part=present if part is None else part)
        said = f"The lab result {lab.value:g} for {lab.state!r}"
        if not self._store.add_lab(lab.part, lab.drawn, lab.state, lab.value):
            return f"{said} was already there."
        self._board.read_labs(self._store)
        if part is None:
            others = [each for each in progress.waiting if each[1:3] != lab[1:3]]
            progress.waiting = [*others, lab][-_MOST_WAITING:]
            told = f"{said} is stored, and counts once the samples reach its time."
        elif run is None or part not in run.shifts:
            told = f"{said} is stored with the earlier run {part!r}."
        else:
            progress.since_doubt += [lab] * progress.is_doubted
            if trouble := self._give(lab, run.shifts[part]):
                log.warning("%s", told := f"{said} is stored. {trouble}")
                return told
            told = f"{said} is stored, and counts from the next sample."
        log.info("%s", told)
        return told

    def _give(self, lab: Lab, shift: float) -> str:
        """Returns why the estimator did not take it, if it did not."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                self._estimator.add_lab(lab.state, lab.value, drawn=lab.drawn + shift)
            except InputError as error:
                return str(error)
        return " ".join(str(each.message) for each in caught)

    def _part_of(self, lab: Lab) -> str | None:
        """The latest in whose time it was drawn, or None if that time is still to come."""
        run, half = self._progress.run, self._period / 2
        is_present = run is not None and lab.label in (None, run.label)
        if run and is_present and 0 < lab.drawn - run.stamp - half < _JUST_AHEAD * self._period:
            return None
        if run and is_present:  # The usual cases, which need no search.
            is_within = len(run.shifts) == 1 and run.first <= lab.drawn <= run.stamp
            if is_within or lab.drawn == run.stamp:
                return run.part
        if (part := self._store.part_near(lab.label, lab.drawn, half)) is not None:
            return part
        spans = self._store.spans(lab.label)
        for span in spans:
            if span.first - half <= lab.drawn <= span.last + half:
                return span.part
        if not spans or is_present and not self._is_reached(lab):
            return None
        return next((span for span in spans if span.first <= lab.drawn), spans[-1]).part
