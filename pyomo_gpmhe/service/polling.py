"""Reads the plant's tags on the model's sample clock, and writes the estimates back."""

import asyncio
import itertools
import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from functools import partial
from typing import TypeVar

from ..logs.tidy.starts import start_column
from ..store.records import Row
from .board import LinkState, Unusable
from .freshness import Freshness
from .lab_tags import LabTags
from .link import Link
from .messages import Skipped, log
from .namespaces import Namespaces
from .sample_clock import SampleClock
from .sensor import Sensor
from .session import Reading, Refusals, Session, each_refusal, explain_refusals
from .stopping import Stop
from .tags import DataValues, Tags

Result = TypeVar("Result")
_BEATS = 30_000  # The heartbeat wraps so as to fit any integer node.
_WATCHES_PER_SAMPLE = 4  # Readings of the watchdog, on average.
_LONGEST_UNWATCHED = 10.0  # seconds
_SECONDS_TO_END = 1.5  # For a task that is cancelled. Closing a session takes up to one.


class Poller:
    """All calls that change the sensor are made in the thread of `solving`."""

    def __init__(
        self, sensor: Sensor, tags: Tags, period: float, solving: ThreadPoolExecutor
    ) -> None:
        self._sensor = sensor
        self._tags = tags
        self._period = period
        self._solving = solving
        self._namespaces = Namespaces(tags.url, sensor.recall("namespaces"))
        self._labs = LabTags(tags, sensor.recall("lab tags"), period)
        self._link = Link(tags, self._namespaces)
        self._clock = SampleClock(period)
        self._freshness = Freshness(tags.stale_after, period)
        self._refused: Refusals = {}
        self._without_run = 0.0  # Seconds for which the run's tag has not been usable.

        sensor.bad_after = tags.bad_after or sensor.bad_after
        self._show_link()

    async def run(self, stop: Stop) -> None:
        background = [
            asyncio.create_task(self._link.keep_open()),
            asyncio.create_task(self._watch_watchdog()),
        ]
        try:
            while not (self._link.was_tried or stop.requested):
                await asyncio.sleep(0.02)
            self._show_link()
            for beat in itertools.count(1):
                tick = await self._clock.tick(stop)
                if tick is None:
                    return
                await self._sample(tick, beat % _BEATS)
        finally:  # After an error too, like a full disk.
            await self._sign_off()
            await end_tasks(background)

    async def _in_thread(self, work: Callable[..., Result], *arguments: object) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._solving, work, *arguments)

    async def _sample(self, tick: float, beat: int) -> None:
        reading = await self._link.ask(Session.read)  # None while the link is down.
        line = {"time": _iso(tick), **self._as_line(reading)}
        elapsed = self._clock.elapsed_if_stepped(reading.server_time if reading else None)
        try:
            row = await self._in_thread(self._sensor.take_reading, line, elapsed)
        except Skipped as error:
            log.error("Skipped the sample at %s: %s.", line["time"], error)
        else:
            self._count_time_without_run()
            await self._publish(row | {"status": self._status_to_publish(row["status"])}, beat)
        self._show_link()

        if reading:
            for lab_line in self._labs.lines(reading.values):
                await self._in_thread(self._sensor.take_labs, lab_line)
        await self._in_thread(self._sensor.remember, "namespaces", self._namespaces.save())
        await self._in_thread(self._sensor.remember, "lab tags", self._labs.save())

    def _as_line(self, reading: Reading | None) -> Row:
        """The sample as a sender would give it. What is held back from it goes to the board."""
        tags, board = self._tags, self._sensor.board
        names = [*tags.read, *tags.record]
        numeric = [name for name in names if tags.is_number(name)]
        if reading is None:
            board.unusable = dict.fromkeys(numeric, Unusable(None, "the link is down"))
            return dict.fromkeys(numeric)

        values = {name: reading.values[name] for name in names}
        usable = self._freshness.usable(values, reading.server_time)
        board.unusable = self._freshness.unusable
        line: Row = {name: _number(usable[name]) for name in numeric}
        if usable.get("run") is not None:
            line["run"] = usable["run"]
        if tags.start and self._begins_run(line):
            line["start"] = self._start_in(reading.values)
        return line

    def _begins_run(self, line: Row) -> bool:
        run = self._sensor.progress.run
        if run is None:
            return True
        return "run" in line and str(line["run"]) != run.label

    def _start_in(self, values: DataValues) -> dict[str, float | None]:
        start = {}
        for state in self._tags.start:
            data = values[start_column(state)]
            if data.StatusCode.is_good():
                start[state] = _number(data.Value.Value)
        return start

    def _count_time_without_run(self) -> None:
        if "run" in self._sensor.board.unusable:
            self._without_run += self._period
        else:
            self._without_run = 0.0

    def _status_to_publish(self, status: str) -> str:
        """Without the run's tag, another batch may have begun unseen."""
        if self._sensor.is_in_outage or self._without_run > self._sensor.bad_after:
            return "outage"
        if self._without_run and status == "ok":
            return "run_unknown"
        return status

    async def _publish(self, row: Row, beat: int | None) -> None:
        refused = await self._link.ask(partial(Session.write, row=row, heartbeat=beat))
        if refused is None or refused == self._refused:
            return
        self._refused = refused
        if refused:
            log.error("%s The heartbeat stands still until then.", explain_refusals(refused))
        else:
            log.info("The server takes the estimates again.")

    async def _sign_off(self) -> None:
        """Writes the last estimates once more, as out of service."""
        last_row = self._sensor.board.snapshot.last_row
        now = datetime.now(timezone.utc).isoformat()
        await self._publish(last_row | {"time": now, "status": "stopped"}, beat=None)

    async def _watch_watchdog(self) -> None:
        """Reads it at random moments, which no blinking bit can keep step with."""
        if "watchdog" not in self._tags.read:
            return
        longest_wait = min(2 * self._period / _WATCHES_PER_SAMPLE, _LONGEST_UNWATCHED)
        while True:
            await asyncio.sleep(random.uniform(0, longest_wait))
            if reading := await self._link.ask(partial(Session.read, names=["watchdog"])):
                self._freshness.watch(reading.values["watchdog"])

    def _show_link(self) -> None:
        is_up = self._link.session is not None
        if is_up:
            text = f"Connected to {self._tags.url}"
        else:
            text = f"Cannot reach {self._tags.url} ({self._link.trouble})"
        self._sensor.board.link = LinkState(text, is_up, each_refusal(self._refused))


async def end_tasks(tasks: list[asyncio.Task]) -> None:
    """Before Python 3.12, `wait_for` loses a cancellation that comes just as its answer does. So a
    task that goes on is cancelled again."""
    while not all(task.done() for task in tasks):
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_SECONDS_TO_END)
    await asyncio.gather(*tasks, return_exceptions=True)


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(round(seconds, 6), timezone.utc).isoformat()


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, (int, float)) else None
