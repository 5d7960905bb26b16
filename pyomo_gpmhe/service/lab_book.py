"""Lab results. Each is stored with the run that it was drawn from, and reaches the estimator if
that is the present one."""

import logging
import warnings

from ..errors import InputError
from ..estimation.estimator import Estimator
from ..logs.table import DATED
from ..store.store import Store
from .board import Board
from .messages import log
from .progress import Lab, Progress, Run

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
        """Takes the results of one drawing, by state, and says what became of each."""
        told = [
            self._add(Lab(label, drawn, state, value, part="")) for state, value in results.items()
        ]
        if told and self._progress.run:
            self._store.set_state("now", self._estimator.save_state())
        return told

    def end_run(self) -> None:
        """Where each run has its own clock, results that still wait stay with this one."""
        progress, run = self._progress, self._progress.run
        if run and run.stamp < DATED:
            progress.waiting = [lab for lab in progress.waiting if lab.part != run.part]

    def release_waiting(self) -> None:
        """Adds again those results whose time the samples have reached, as their part is known."""
        due = [lab for lab in self._progress.waiting if self._is_reached(lab)]
        for lab in due:
            self._progress.waiting.remove(lab)
            self._store.remove_lab(lab.part, lab.drawn, lab.state)
            self._add(lab)

    def _present_run_for(self, lab: Lab) -> Run | None:
        """The present run, unless the result names another."""
        run = self._progress.run
        return run if run and lab.label in (None, run.label) else None

    def _is_reached(self, lab: Lab) -> bool:
        run = self._present_run_for(lab)
        return run is not None and lab.drawn <= run.stamp + self._period / 2

    def _add(self, lab: Lab) -> str:
        part = self._part_of(lab)
        lab = lab._replace(part=self._provisional_part(lab) if part is None else part)
        subject = f"The lab result {lab.value:g} for {lab.state!r}"
        if not self._store.add_lab(lab.part, lab.drawn, lab.state, lab.value):
            return f"{subject} was already there."
        self._board.read_labs(self._store)

        run = self._progress.run
        level = logging.INFO
        if part is None:
            self._let_wait(lab)
            told = f"{subject} is stored, and counts once the samples reach its time."
        elif run is None or part not in run.shifts:
            told = f"{subject} is stored with the earlier run {part!r}."
        elif trouble := self._give(lab, run.shifts[part]):
            level = logging.WARNING
            told = f"{subject} is stored. {trouble}"
        else:
            told = f"{subject} is stored, and counts from the next sample."
        log.log(level, "%s", told)
        return told

    def _provisional_part(self, lab: Lab) -> str:
        """Where a result is stored while it waits."""
        if run := self._present_run_for(lab):
            return run.part
        return lab.label or ""

    def _let_wait(self, lab: Lab) -> None:
        """It takes the place of any that it corrects."""
        others = [
            other
            for other in self._progress.waiting
            if (other.drawn, other.state) != (lab.drawn, lab.state)
        ]
        self._progress.waiting = [*others, lab][-_MOST_WAITING:]

    def _give(self, lab: Lab, shift: float) -> str:
        """Gives a result to the estimator. Returns its error or its warnings, if it had any."""
        if self._progress.is_doubted:
            self._progress.since_doubt.append(lab)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                self._estimator.add_lab(lab.state, lab.value, drawn=lab.drawn + shift)
            except InputError as error:
                return str(error)
        return " ".join(str(each.message) for each in caught)

    def _part_of(self, lab: Lab) -> str | None:
        """The latest part in whose time it was drawn, or None if that time is still to come."""
        if run := self._present_run_for(lab):  # The usual cases, which need no search.
            ahead = lab.drawn - run.stamp - self._period / 2
            if 0 < ahead < _JUST_AHEAD * self._period:
                return None
            has_one_part = len(run.shifts) == 1
            if lab.drawn == run.stamp or (has_one_part and run.first <= lab.drawn <= run.stamp):
                return run.part
        return self._search_for_part(lab)

    def _search_for_part(self, lab: Lab) -> str | None:
        half_period = self._period / 2
        part = self._store.part_near(lab.label, lab.drawn, half_period)
        if part is not None:
            return part

        spans = self._store.spans(lab.label)
        for span in spans:  # It may have been drawn during a gap in the samples.
            if span.first - half_period <= lab.drawn <= span.last + half_period:
                return span.part

        is_ahead = self._present_run_for(lab) is not None and not self._is_reached(lab)
        if is_ahead or not spans:
            return None

        for span in spans:  # It was drawn after one part ended, or else before all of them.
            if span.first <= lab.drawn:
                return span.part
        return spans[-1].part
