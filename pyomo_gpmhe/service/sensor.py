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
from ..model.model import Model
from ..store.store import Row, Store
from ..tracking.estimate import Estimate
from .board import Board, Point
from .lab_book import LabBook
from .messages import Message, log, read_message
from .order import Verdict, judge
from .progress import Progress, Run, Sample
from .resuming import resume

OUTAGE_SAMPLES = 20  # Without readings, after which the estimate is no more than a prediction.
_RECOVERY_SAMPLES = 3
_NEAR_START, _FEW_LOST = 0.1, 3  # A share of a run, and samples.
_LEFT_OUT = ("out_of_range", "frozen", "rate_limit", "input_held", "missing")


class Sensor:
    """`keep` is the seconds of history to keep. Several threads may call it."""

    def __init__(
        self, estimator: Estimator, store: Store, deadline: float, keep: float, switch: bool
    ) -> None:
        self.estimator, self.store, self.deadline, self.keep = estimator, store, deadline, keep
        self.model, self.period = estimator.model, estimator.model.sample_time or 1.0
        self.bad_after = OUTAGE_SAMPLES * self.period
        self._lock, self._status = threading.Lock(), "ok"
        self._resent: int | None = None  # The stored sample that the last message repeated.
        with store.transaction():
            self.progress = Progress.of(store)
            resume(estimator, store, self.progress, switch)
            self.progress.save(store)
            self.board = Board(self.model, store)
        self._labs = LabBook(estimator, store, self.progress, self.board)

    @property
    def is_in_outage(self) -> bool:
        run = self.progress.run
        return bool(run and (run.blind_for > self.bad_after or run.recovering))

    def take(self, line: Mapping[str, Json]) -> list[Row]:
        """The rows of estimates that a line brings. Its sender may repeat itself."""
        with self._changing():
            label, stamp, sample, results = self._read(line)
            if sample:
                return self._stored_answer(sample) or self._in_order(sample)
            self._labs.add(label, stamp, results)
            return []

    def take_reading(self, reading: Mapping[str, Json], elapsed: float | None) -> Row:
        """For a sample that is known to be new. If the clock has stepped since the last one,
        `elapsed` is the time that has really passed."""
        with self._changing():
            sample, run = self._read(reading).sample, self.progress.run
            assert sample is not None
            if run and run.label == sample.label and (elapsed or sample.stamp <= run.stamp):
                return self._after_clock_step(run, sample, elapsed or self.period)
            return self._in_order(sample)[-1]

    def take_labs(self, line: Mapping[str, Json]) -> list[str]:
        """Says what became of each result."""
        with self._changing():
            message = self._read({key: line[key] for key in ("time", "run", "lab") if key in line})
            return self._labs.add(message.label, message.stamp, message.results)

    def recall(self, name: str) -> bytes | None:
        with self._lock:
            return self.store.state(name)

    def remember(self, name: str, content: bytes) -> None:
        if content != self.recall(name):
            with self._lock, self.store.transaction():
                self.store.set_state(name, content)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._lock:
            with self.store.transaction():
                yield
                self.progress.save(self.store)
            self.board.show()

    def _read(self, line: Mapping[str, Json]) -> Message:
        run = self.progress.run
        return read_message(line, self.model, run.label if run else None)

    def _stored_answer(self, sample: Sample) -> list[Row]:
        """A sample is a repeat only if its values are the same too. Once the clock has gone back,
        even that can be chance, so one that is in step is new, unless it follows a repeat."""
        run, stored = self.progress.run, None
        following = None if self._resent is None else self.store.following(self._resent)
        if following and following.mark == sample.mark and following.sample == sample.values:
            stored = following
        is_next = judge(sample.mark, self.progress.recent, self.period) == Verdict.FOLLOWS
        if stored is None and run and not is_next:
            stored = self.store.find(sample.mark, sample.values)
        self._resent = stored.id if stored else None
        return [stored.estimate] if stored else []

    def _in_order(self, sample: Sample) -> list[Row]:
        progress = self.progress
        verdict = judge(sample.mark, progress.recent, self.period)
        held, progress.held = progress.held, None
        if verdict == Verdict.CONFIRMS_HELD:
            assert held is not None
            return [self._release(held), *self._in_order(sample)]
        if held:
            log.error(
                "Left out the sample at %s, whose time the next did not go on from.", held.time
            )
            self._labs.add(held.label, held.stamp, held.results)
        if verdict == Verdict.REFUTES_LAST:
            run = progress.run
            start = run.start if run and run.label == sample.label else None
            self._withdraw_last()
            return self._in_order(sample._replace(start=sample.start or start))
        if verdict == Verdict.IS_BEHIND:
            progress.held = sample
            log.warning(
                "The sample at %s is not after the last; the next will tell why.", sample.time
            )
            return []
        self._doubt(verdict != Verdict.FOLLOWS)
        return [self._start_run(sample) if verdict == Verdict.STARTS_RUN else self._step(sample)]

    def _release(self, held: Sample) -> Row:
        run, before = self.progress.run, self.progress.before_doubt
        assert run is not None
        if self.progress.is_doubted and (before is None or before.label != run.label):
            self._withdraw_last()  # No other sample of its run agrees with it.
            self._doubt(False)
            return self._start_run(held._replace(start=held.start or run.start))
        near_start = run.first + _NEAR_START * (run.stamp - run.first) + _FEW_LOST * self.period
        is_next_batch = run.stamp < DATED and held.stamp < near_start  # On its own clock.
        if is_next_batch or self._fills_a_gap(held):
            self._doubt(False)
            return self._start_run(held)
        return self._after_clock_step(run, held, self.period)

    def _fills_a_gap(self, sample: Sample) -> bool:
        """Then it was delivered late, and what the estimator knows is of another time."""
        before, at = (
            self.store.part_near(sample.label, sample.stamp - back, self.period / 2)
            for back in (self.period, 0.0)
        )
        return before is not None and at is None

    def _doubt(self, is_doubted: bool) -> None:
        """Keeps what is needed to undo the sample that comes now."""
        progress = self.progress
        if is_doubted or progress.is_doubted:
            self.store.set_state("before doubt", self.store.state("now") if is_doubted else None)
        progress.is_doubted, progress.since_doubt = is_doubted, []
        progress.before_doubt = copy.deepcopy(progress.run) if is_doubted else None

    def _withdraw_last(self) -> None:
        progress = self.progress
        withdrawn = self.store.withdraw_last()
        log.warning(
            "The sample at %s was out of step with the others, and is withdrawn.", withdrawn
        )
        if progress.before_doubt:
            self.estimator.restore_state(self.store.state("before doubt") or b"")
            self.store.set_state("now", self.store.state("before doubt"))
        progress.run, progress.before_doubt = progress.before_doubt, None
        progress.waiting[:0] = progress.since_doubt

    def _start_run(self, sample: Sample) -> Row:
        part = self.store.new_part(sample.label)
        start = sample.start
        try:
            self.estimator.reset(start)
        except InputError as error:
            log.error("The run at %s starts from the prior. %s", sample.time, error)
            self.estimator.reset(start := None)
        self._labs.end_run()
        self.progress.run = Run(sample.label, sample.stamp, sample.stamp, {part: 0.0}, start)
        return self._step(sample)

    def _after_clock_step(self, run: Run, sample: Sample, elapsed: float) -> Row:
        log.warning("The clock has stepped by %+g s.", sample.stamp - run.stamp - elapsed)
        self._doubt(False)
        shift = run.time + elapsed - sample.stamp
        run.shifts[self.store.new_part(run.label)] = shift
        run.stamp = sample.stamp - elapsed
        return self._step(sample)

    def _step(self, sample: Sample) -> Row:
        run = self.progress.run
        assert run is not None
        elapsed, run.stamp = sample.stamp - run.stamp, sample.stamp
        signals = {name: sample.values[name] for name in self.model.inputs + self.model.measured}
        found = self.estimator.step(signals, time=run.time, deadline=self.deadline)
        row: Row = {"time": sample.time, **({"run": run.label} if run.label else {})}
        for name, value in found.state.items():
            row |= {name: value, f"{name}_std": found.std[name]}
        row["status"] = found.status
        self._count_outage(run, elapsed, _is_blind(found, self.model))
        self.store.add(run.part, sample.stamp, sample.values, row)
        self.store.forget_oldest(sample.stamp, self.keep, self.period)
        point = Point(run.part, sample.stamp, row)
        self.board.add(point, sample.values, found.causes, self.is_in_outage)
        self._labs.release_waiting()
        self._labs.add(sample.label, sample.stamp, sample.results)
        self.store.set_state("now", self.estimator.save_state())
        self._tell_status(found, sample)
        return row

    def _count_outage(self, run: Run, elapsed: float, is_blind: bool) -> None:
        run.blind_for += elapsed if is_blind else max(elapsed - self.period, 0.0)
        if not is_blind:
            was_long = run.blind_for > self.bad_after
            run.recovering = _RECOVERY_SAMPLES if was_long else max(run.recovering - 1, 0)
            run.blind_for = 0.0

    def _tell_status(self, found: Estimate, sample: Sample) -> None:
        if found.status != self._status:
            self._status, causes = found.status, found.causes.get(found.status)
            level = logging.INFO if found.status == "ok" else logging.WARNING
            behind = f" ({', '.join(causes)})" if causes else ""
            log.log(level, "Status at %s: %s%s.", sample.time, found.status, behind)


def _is_blind(found: Estimate, model: Model) -> bool:
    """Without any of the measurements, or without any of the inputs."""
    left_out = {name for flag in _LEFT_OUT for name in found.causes.get(flag, ())}
    return any(names and left_out.issuperset(names) for names in (model.measured, model.inputs))
