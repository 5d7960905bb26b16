"""An estimator whose every step is stored before it is published."""

import copy
import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from .._types import Json
from ..errors import InputError
from ..estimation.estimator import Estimator
from ..logs.table import DATED
from ..store.format import StateName
from ..store.records import Row, Stored
from ..store.store import Store
from ..tracking.estimate import Estimate
from . import outage
from .board import Board, Point
from .lab_book import LabBook
from .messages import Message, log, read_message
from .order import Verdict, judge
from .progress import Progress, Run, Sample
from .resuming import resume

# A time is near the start of a run within this share of its length, and so many samples more.
_NEAR_START = 0.1
_FEW_LOST = 3


class Sensor:
    """Takes samples and lab results, from any thread. `order` has the rule for their times.

    Args:
        deadline: The seconds that a solve may take.
        keep: The seconds of history to keep.
        switch: Whether to go on in a store that was made with another estimator.
    """

    def __init__(
        self, estimator: Estimator, store: Store, deadline: float, keep: float, switch: bool
    ) -> None:
        self.estimator = estimator
        self.store = store
        self.deadline = deadline
        self.keep = keep
        self.model = estimator.model
        self.period = estimator.model.sample_time or 1.0
        self.bad_after = outage.OUTAGE_SAMPLES * self.period
        self._lock = threading.Lock()
        self._last_status = "ok"
        self._repeated: Stored | None = None  # What the last sample was a repeat of.

        with store.transaction():
            self.progress = Progress.of(store)
            resume(estimator, store, self.progress, switch)
            self.progress.save(store)
            self.board = Board(self.model, store)
        self._labs = LabBook(estimator, store, self.progress, self.board)

    @property
    def is_in_outage(self) -> bool:
        run = self.progress.run
        return run is not None and outage.is_in_outage(run, self.bad_after)

    def take(self, line: Mapping[str, Json]) -> list[Row]:
        """The rows of estimates that a line brings. Its sender may repeat itself."""
        with self._changing():
            message = self._read(line)
            if message.sample is None:
                self._labs.add(message.label, message.stamp, message.results)
                return []
            self._repeated = self._original_of(message.sample)
            if self._repeated:
                return [self._repeated.estimate]
            return self._take_in_order(message.sample)

    def take_reading(self, reading: Mapping[str, Json], elapsed: float | None) -> Row:
        """Takes a sample that is known to be new.

        If the clock has stepped since the last one, `elapsed` is the time that has really passed.
        """
        with self._changing():
            sample = self._read(reading).sample
            assert sample is not None
            run = self.progress.run
            if run and run.label == sample.label:
                has_clock_stepped = bool(elapsed) or sample.stamp <= run.stamp
                if has_clock_stepped:
                    return self._step_on_new_clock(sample, elapsed or self.period)
            return self._take_in_order(sample)[-1]

    def take_labs(self, line: Mapping[str, Json]) -> list[str]:
        """Takes only a line's lab results, and says what became of each."""
        with self._changing():
            message = self._read({key: line[key] for key in ("time", "run", "lab") if key in line})
            return self._labs.add(message.label, message.stamp, message.results)

    def recall(self, name: StateName) -> bytes | None:
        with self._lock:
            return self.store.state(name)

    def remember(self, name: StateName, content: bytes) -> None:
        if content != self.recall(name):
            with self._lock, self.store.transaction():
                self.store.set_state(name, content)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Stores all that is done inside as one transaction, and only then shows it."""
        with self._lock:
            with self.store.transaction():
                yield
                self.progress.save(self.store)
            self.board.show()

    @property
    def _run(self) -> Run:
        """The present run, where there must be one."""
        assert self.progress.run is not None
        return self.progress.run

    def _read(self, line: Mapping[str, Json]) -> Message:
        run = self.progress.run
        return read_message(line, self.model, run.label if run else None)

    def _judge(self, sample: Sample) -> Verdict:
        return judge(sample.mark, self.progress.recent, self.period)

    def _original_of(self, sample: Sample) -> Stored | None:
        """The stored sample that this one repeats, with the same label, stamp and values.

        Once the clock has gone back, all those can be the same by chance. So a sample that is in
        step is new, unless it follows a repeat.
        """
        following = self.store.following(self._repeated.id) if self._repeated else None
        if following and following.mark == sample.mark and following.sample == sample.values:
            return following
        if self.progress.run is None or self._judge(sample) == Verdict.FOLLOWS:
            return None
        return self.store.find(sample.mark, sample.values)

    def _take_in_order(self, sample: Sample) -> list[Row]:
        """Returns no row if the sample is held back, and two if it releases the one before."""
        verdict = self._judge(sample)
        held = self.progress.held
        self.progress.held = None
        if verdict == Verdict.CONFIRMS_HELD:
            assert held is not None
            released = self._release(held)
            return [released, *self._take_in_order(sample)]
        if held:
            self._leave_out(held)

        if verdict == Verdict.REFUTES_LAST:
            if not sample.start and sample.label == self._run.label:
                # The refuted sample may be the one that brought the run's start.
                sample = sample._replace(start=self._run.start)
            self._withdraw_last()
            return self._take_in_order(sample)
        if verdict == Verdict.IS_BEHIND:
            self._hold(sample)
            return []
        if verdict == Verdict.FOLLOWS:
            self._end_doubt()
            return [self._step(sample)]

        self._begin_doubt()
        if verdict == Verdict.STARTS_RUN:
            return [self._start_run(sample)]
        return [self._step(sample)]

    def _hold(self, sample: Sample) -> None:
        self.progress.held = sample
        log.warning("The sample at %s is not after the last; the next will tell why.", sample.time)

    def _leave_out(self, held: Sample) -> None:
        """Its lab results are kept."""
        log.error("Left out the sample at %s, whose time the next did not go on from.", held.time)
        self._labs.add(held.label, held.stamp, held.results)

    def _release(self, held: Sample) -> Row:
        """Takes a sample whose time went back, now that the next has gone on from it."""
        if self.progress.is_start_doubted:
            # No other sample agrees with the run's first, so the run begins with this one instead.
            start = held.start or self._run.start
            self._withdraw_last()
            self._end_doubt()
            return self._start_run(held._replace(start=start))

        if self._is_next_batch(held) or self._fills_a_gap(held):
            self._end_doubt()
            return self._start_run(held)

        return self._step_on_new_clock(held, self.period)

    def _is_next_batch(self, sample: Sample) -> bool:
        """Whether the times count from a batch's start, and have gone back to near it."""
        run = self._run
        near_start = run.first + _NEAR_START * (run.stamp - run.first) + _FEW_LOST * self.period
        return run.stamp < DATED and sample.stamp < near_start

    def _fills_a_gap(self, sample: Sample) -> bool:
        """If so it was delivered late, and what the estimator knows is of another time."""
        reach = self.period / 2
        just_before = self.store.part_near(sample.label, sample.stamp - self.period, reach)
        at_its_time = self.store.part_near(sample.label, sample.stamp, reach)
        return just_before is not None and at_its_time is None

    def _begin_doubt(self) -> None:
        """Keeps what is needed to withdraw the sample that is taken next."""
        progress = self.progress
        self.store.set_state("before doubt", self.store.state("now"))
        progress.is_doubted = True
        progress.before_doubt = copy.deepcopy(progress.run)
        progress.since_doubt = []

    def _end_doubt(self) -> None:
        progress = self.progress
        if progress.is_doubted:
            self.store.set_state("before doubt", None)
        progress.is_doubted = False
        progress.before_doubt = None
        progress.since_doubt = []

    def _withdraw_last(self) -> None:
        progress = self.progress
        time = self.store.withdraw_last()
        log.warning("The sample at %s was out of step with the others, and is withdrawn.", time)
        if progress.before_doubt:
            state_before = self.store.state("before doubt")
            self.estimator.restore_state(state_before or b"")
            self.store.set_state("now", state_before)
        progress.run = progress.before_doubt
        progress.before_doubt = None
        progress.waiting = progress.since_doubt + progress.waiting

    def _start_run(self, sample: Sample) -> Row:
        part = self.store.new_part(sample.label)
        start = sample.start
        try:
            self.estimator.reset(start)
        except InputError as error:
            log.error("The run at %s starts from the prior. %s", sample.time, error)
            start = None
            self.estimator.reset()

        self._labs.end_run()
        self.progress.run = Run(
            sample.label, first=sample.stamp, stamp=sample.stamp, shifts={part: 0.0}, start=start
        )
        return self._step(sample)

    def _step_on_new_clock(self, sample: Sample, elapsed: float) -> Row:
        """Carries the run on in a new part, as if the sample came `elapsed` after the last."""
        run = self._run
        log.warning("The clock has stepped by %+g s.", sample.stamp - run.stamp - elapsed)
        self._end_doubt()
        shift = run.time + elapsed - sample.stamp
        run.shifts[self.store.new_part(run.label)] = shift
        run.stamp = sample.stamp - elapsed
        return self._step(sample)

    def _step(self, sample: Sample) -> Row:
        run = self._run
        elapsed = sample.stamp - run.stamp
        run.stamp = sample.stamp
        signals = {name: sample.values[name] for name in self.model.inputs + self.model.measured}
        estimate = self.estimator.step(signals, time=run.time, deadline=self.deadline)

        if outage.is_blind(estimate, self.model):
            run.blind_for += elapsed
        else:
            gap = max(elapsed - self.period, 0.0)
            outage.count_readings(run, gap, self.bad_after)

        row = _as_row(sample.time, run.label, estimate)
        self.store.add(run.part, sample.stamp, sample.values, row)
        self.store.forget_oldest(sample.stamp, self.keep, self.period)
        point = Point(run.part, sample.stamp, row)
        self.board.add(point, sample.values, estimate.causes, self.is_in_outage)

        self._labs.release_waiting()
        self._labs.add(sample.label, sample.stamp, sample.results)
        self.store.set_state("now", self.estimator.save_state())
        self._log_new_status(estimate, sample)
        return row

    def _log_new_status(self, estimate: Estimate, sample: Sample) -> None:
        status = estimate.status
        if status == self._last_status:
            return
        self._last_status = status
        level = logging.INFO if status == "ok" else logging.WARNING
        causes = estimate.causes.get(status)
        behind = f" ({', '.join(causes)})" if causes else ""
        log.log(level, "Status at %s: %s%s.", sample.time, status, behind)


def _as_row(time: Json, label: str, estimate: Estimate) -> Row:
    row: Row = {"time": time}
    if label:
        row["run"] = label
    for name, value in estimate.state.items():
        row[name] = value
        row[f"{name}_std"] = estimate.std[name]
    row["status"] = estimate.status
    return row
