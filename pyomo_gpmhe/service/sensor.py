"""An estimator whose every step is stored before it is published."""

import logging
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..estimation.estimator import Estimator
from ..logs.table import as_seconds
from ..model.file import to_bytes
from .store import Row, Store

log = logging.getLogger("gpmhe")
_CATCH_UP_ROWS = 200
_LEAP_SAMPLES, _DOUBTED_SAMPLES = 100, 10


class Skipped(Exception):
    """A message that cannot be used. Nothing has changed."""


class Sensor:
    """`keep` is the seconds of history to keep."""

    def __init__(
        self, estimator: Estimator, store: Store, deadline: float, keep: float, switch: bool
    ) -> None:
        self.estimator, self.store, self.deadline, self.keep = estimator, store, deadline, keep
        self.model, self._status = estimator.model, "ok"
        self._causes: tuple[str, ...] = ()
        self.leap = _LEAP_SAMPLES * (self.model.sample_time or 3600)
        self._warm_up()
        with store.transaction():
            self.run = store.last_run()
            self._resume(switch)

    def _warm_up(self) -> None:
        """Building and compiling must not count against the first deadlines."""
        usual = dict(
            zip([*self.model.transition, *self.model.inputs], self.model.region.mean.tolist())
        )
        for _ in range(2):
            self.estimator.step(
                {name: usual.get(name) for name in self.model.inputs + self.model.measured}
            )
        self.estimator.reset()

    def _resume(self, switch: bool) -> None:
        store, estimator = self.store, self.estimator
        if store.model_digest() not in (None, estimator._digest) and not switch:
            raise InputError(
                f"{store.name} was made with another model; give that one, or add --switch-model "
                "to go on with this one and keep the history."
            )
        if store.model_digest() != estimator._digest:
            store.add_model(estimator._digest, to_bytes(self.model), self.model.units)
        if self.run is None:
            return
        try:
            estimator.restore_state(store.state("now") or b"")
            log.info("Resumed from %s.", store.name)
        except InputError as error:
            if not switch:
                raise InputError(
                    f"Cannot resume {store.name}. {error} Or add --switch-model, which keeps the "
                    f"history."
                ) from error
            for seconds, sample in store.latest(self.run, _CATCH_UP_ROWS):
                estimator.step(
                    dict.fromkeys(self.model.inputs + self.model.measured) | sample, time=seconds
                )
            store.set_state("now", estimator.save_state())
            store.set_state("before leap", None)
            log.info("Switched the model, and caught up on the last samples in %s.", store.name)

    def take(self, message: Mapping[str, Any]) -> Row | None:
        """The row of estimates for a sample, and None for a lab result."""
        if "time" not in message:
            raise Skipped("it has no time")
        try:
            seconds, label = as_seconds(message["time"]), message.get("run")
            run = (self.run or "") if label is None else str(label)
            run.encode()
        except (InputError, UnicodeError) as error:
            raise Skipped(error) from error
        with self.store.transaction():
            if "lab" in message:
                self._take_labs(message["lab"], run, seconds)
                return None
            row = self._take_sample(message, run, seconds)
        behind = f" ({', '.join(self._causes)})" if self._causes else ""
        if row["status"] != self._status:
            self._status = row["status"]
            log.log(
                logging.INFO if self._status == "ok" else logging.WARNING,
                "Status at %s: %s%s.",
                row["time"],
                self._status,
                behind,
            )
        return row

    def _take_sample(self, message: Mapping[str, Any], run: str, seconds: float) -> Row:
        store, estimator, tracker = self.store, self.estimator, self.estimator._loop.tracker
        try:
            _, u, y = tracker.read(message, seconds)
        except InputError as error:
            raise Skipped(error) from error
        signals = dict(zip(self.model.inputs + self.model.measured, [*u.tolist(), *y.tolist()]))
        others = {
            k: v for k, v in message.items() if type(v) in (int, float) and k not in ("time", "run")
        }
        sample = {
            name: value if abs(value) < 1e300 else None
            for name, value in (others | signals).items()
        }
        if stored := store.find(run, seconds):
            if stored[0] != sample:
                log.warning(
                    "The sample at %s came again with other values; the first stands.",
                    message["time"],
                )
            return stored[1]
        if run != self.run:
            if store.count_after(run, seconds):
                raise Skipped(f"it is older than the last sample of the run {run!r}")
            estimator.reset()
            store.forget_finished_runs(self.keep)
        elif seconds <= tracker.time:
            self._undo_leap(run, seconds)
        self._watch_for_leap(run, seconds)
        found = estimator.step(signals, time=seconds, deadline=self.deadline)
        row: Row = {"time": message["time"], **({"run": run} if run else {})}
        for name, value in found.state.items():
            row |= {name: value, f"{name}_std": found.std[name]}
        row["status"], self.run = found.status, run
        self._causes = found.causes.get(found.status, ())
        store.add(run, seconds, sample, row)
        store.set_state("now", estimator.save_state())
        if store.state("before leap") is None:
            store.forget_before(run, seconds - self.keep)
        return row

    def _watch_for_leap(self, run: str, seconds: float) -> None:
        """A wrong time in the future must not shut out all the right ones. So the state from before
        a leap, or from before a run, is kept for a few samples."""
        store, last = self.store, self.estimator._loop.tracker.time
        if store.state("before leap") and run == self.run:
            if store.count_after(run, self._time_before_leap()) >= _DOUBTED_SAMPLES:
                store.set_state("before leap", None)
        elif seconds - last > self.leap:
            store.set_state("before leap", self.estimator.save_state())
            previous = store.latest(run, 1)
            store.set_state("time before leap", repr(previous[0][0] if previous else last).encode())

    def _time_before_leap(self) -> float:
        return float(self.store.state("time before leap") or "inf")

    def _undo_leap(self, run: str, seconds: float) -> None:
        before, since = self.store.state("before leap"), self._time_before_leap()
        if before is None or not since < seconds < self.estimator._loop.tracker.time - self.leap:
            raise Skipped("it is older than the last sample")
        log.warning("The last samples were far ahead of this one, so they are withdrawn.")
        self.store.withdraw_after(run, since)
        self.store.set_state("before leap", None)
        self.estimator.restore_state(before)

    def _take_labs(self, results: Any, run: str, drawn: float) -> None:
        if not isinstance(results, dict) or run != self.run:
            raise Skipped(
                'a lab result is written {"time": drawn, "lab": {state: value}}, in the present run'
            )
        before = self.estimator.save_state()
        try:
            for state, value in results.items():
                if (
                    type(value) not in (int, float)
                    or not abs(value) < 1e300
                    or state not in self.model.states
                ):
                    raise InputError(f"{state!r}: {value!r} is not a state with a number.")
                if self.store.add_lab(run, drawn, state, float(value)):
                    self.estimator.add_lab(state, value, drawn=drawn)
        except InputError as error:
            self.estimator.restore_state(before)
            raise Skipped(error) from error
        self.store.set_state("now", self.estimator.save_state())
