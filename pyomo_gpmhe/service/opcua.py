"""Reads the plant's tags on the model's sample clock, and writes the estimates back."""

import asyncio
import itertools
import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from functools import partial

from .._types import Json
from ..errors import InputError
from ..logs.tidy.starts import start_column
from ..store.store import Row, Store
from .board import LinkState
from .freshness import Freshness
from .lab_tags import LabTags, result_in
from .link import Link, cause, opened
from .messages import Skipped, log
from .namespaces import Namespaces
from .sample_clock import SampleClock
from .sensor import Sensor
from .session import Refusals, Session
from .stopping import Stop
from .tags import Tags

_BEATS = 30_000  # The heartbeat wraps so as to fit any integer node.
_WATCHES_PER_SAMPLE, _LONGEST_UNWATCHED = 4, 10.0
_NOTABLE_SKEW = 5.0  # Seconds between the server's clock and this one.


async def _opened(tags: Tags, store: Store | None = None) -> tuple[Session, dict[str, str]]:
    """A new session, and what is wrong with its nodes."""
    session = await opened(tags, Namespaces(tags.url, store.state("namespaces") if store else None))
    return session, session.nodes.problems


async def check(tags: Tags, store: Store | None = None) -> list[str]:
    """A line for each node. Raises if the service could not work."""
    try:
        session, problems = await _opened(tags, store)
        try:
            values, server_time = await session.read()
            refused = {} if problems else await session.try_quality()
        finally:
            await session.close()
    except InputError:
        raise
    except Exception as error:  # Sockets, certificates and asyncua each have their own.
        raise InputError(
            f"Cannot open a session with {tags.url} ({cause(error)}); check the address, the "
            "user, and both certificates."
        ) from error
    if problems:
        raise InputError(
            "; ".join(f"Cannot {what}: {why}" for what, why in problems.items())
            + ". Correct the tags file or the server."
        )
    if refused:
        raise InputError(_about(refused))
    for state in tags.labs:
        result_in(values, state, tags.lab_timezone)
    lines = [f"read  {name} = {v.Value.Value} ({v.StatusCode.name})" for name, v in values.items()]
    lines += [f"write {name}: allowed" for name in tags.write]
    skew = (server_time - datetime.now(timezone.utc)).total_seconds()
    if abs(skew) > _NOTABLE_SKEW:
        lines.append(f"The server's clock differs by {skew:+.0f} s, which misplaces lab results.")
    return lines


def _about(refused: Refusals) -> str:
    listed = ", ".join(f"{name} ({why})" for name, why in refused.items())
    wants_values_only = {"BadWriteNotSupported", "it drops the quality"} & set(refused.values())
    fix = "set write_quality = false, and give quality a node" if wants_values_only else None
    return f"The server refuses {listed}; {fix or 'correct the tags file or the server'}."


async def serve_opcua(sensor: Sensor, tags: Tags, period: float, stop: Stop) -> None:
    with ThreadPoolExecutor(1) as solving:  # So that a long solve does not starve the session.
        await _Service(sensor, tags, period, solving).run(stop)


class _Service:
    def __init__(
        self, sensor: Sensor, tags: Tags, period: float, solving: ThreadPoolExecutor
    ) -> None:
        self._sensor, self._tags, self._period, self._solving = sensor, tags, period, solving
        self._namespaces = Namespaces(tags.url, sensor.recall("namespaces"))
        self._labs = LabTags(tags, sensor.recall("lab tags"), period)
        self._link, self._clock = Link(tags, self._namespaces), SampleClock(period)
        self._freshness, self._refused = Freshness(tags.stale_after, period), Refusals()
        self._without_run = 0.0  # seconds
        sensor.bad_after = tags.bad_after or sensor.bad_after
        self._show_link()

    async def run(self, stop: Stop) -> None:
        background = [asyncio.create_task(job) for job in (self._link.keep_open(), self._watch())]
        try:
            while not (self._link.was_tried or stop.requested):
                await asyncio.sleep(0.02)
            self._show_link()
            for beat in itertools.count(1):
                if (tick := await self._clock.tick(stop)) is None:
                    return
                await self._sample(tick, beat % _BEATS)
        finally:  # After an error too, like a full disk.
            await self._sign_off()
            for task in background:
                task.cancel()
            await asyncio.gather(*background, return_exceptions=True)

    async def _aside(self, work: Callable[..., object], *arguments: object) -> Json:
        return await asyncio.get_running_loop().run_in_executor(self._solving, work, *arguments)

    async def _sample(self, tick: float, beat: int) -> None:
        values, server_time = await self._link.ask(Session.read) or ({}, None)
        reading = {"time": _iso(tick), **self._reading(values, server_time)}
        elapsed = self._clock.elapsed_if_stepped(server_time)
        try:
            row = await self._aside(self._sensor.take_reading, reading, elapsed)
        except Skipped as error:
            log.error("Skipped the sample at %s: %s.", reading["time"], error)
        else:
            await self._publish(row | {"status": self._verdict_on(row)}, beat)
        self._show_link()
        for line in self._labs.lines(values) if values else []:
            await self._aside(self._sensor.take_labs, line)
        for name, memory in (("namespaces", self._namespaces), ("lab tags", self._labs)):
            await self._aside(self._sensor.remember, name, memory.save())

    def _reading(self, values: dict[str, Json], server_time: datetime | None) -> Row:
        tags, usable = self._tags, {}
        numbers = [name for name in (*tags.read, *tags.record) if tags.is_number(name)]
        unusable: dict[str, tuple[Json, str]] = dict.fromkeys(numbers, (None, "the link is down"))
        if server_time:
            watched = {name: values[name] for name in (*tags.read, *tags.record)}
            usable = self._freshness.usable(watched, server_time)
            unusable = self._freshness.unusable
        self._sensor.board.unusable = unusable
        reading: Row = {name: _number(usable.get(name)) for name in numbers}
        if usable.get("run") is not None:
            reading["run"] = usable["run"]
        run = self._sensor.progress.run
        begins_run = run is None or str(reading.get("run", run.label)) != run.label
        if values and tags.start and begins_run:
            charge = {state: values[start_column(state)] for state in tags.start}
            reading["start"] = {
                state: _number(data.Value.Value)
                for state, data in charge.items()
                if data.StatusCode.is_good()
            }
        return reading

    def _verdict_on(self, row: Row) -> str:
        """Without the run's tag, another batch may have begun unseen."""
        board = self._sensor.board
        self._without_run = self._without_run + self._period if "run" in board.unusable else 0.0
        if self._sensor.is_in_outage or self._without_run > self._sensor.bad_after:
            return "outage"
        return "run_unknown" if self._without_run and row["status"] == "ok" else row["status"]

    async def _publish(self, row: Row, beat: int | None) -> None:
        refused = await self._link.ask(partial(Session.write, row=row, heartbeat=beat))
        if refused is not None and refused != self._refused:
            self._refused = refused
            if refused:
                log.error("%s The heartbeat stands still until then.", _about(refused))
            else:
                log.info("The server takes the estimates again.")

    async def _sign_off(self) -> None:
        trend = self._sensor.board.snapshot.trend
        now = datetime.now(timezone.utc).isoformat()
        await self._publish(
            (trend[-1].row if trend else {}) | {"time": now, "status": "stopped"}, None
        )

    async def _watch(self) -> None:
        """At random moments, which no blinking bit can keep step with."""
        longest = min(2 * self._period / _WATCHES_PER_SAMPLE, _LONGEST_UNWATCHED)
        while "watchdog" in self._tags.read:
            await asyncio.sleep(random.uniform(0, longest))
            if answer := await self._link.ask(partial(Session.read, names=["watchdog"])):
                self._freshness.watch(answer[0]["watchdog"])

    def _show_link(self) -> None:
        is_up, url = self._link.session is not None, self._tags.url
        text = f"Connected to {url}" if is_up else f"Cannot reach {url} ({self._link.trouble})"
        refused = tuple(f"{name} ({why})" for name, why in self._refused.items())
        self._sensor.board.link = LinkState(text, is_up, refused)


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(round(seconds, 6), timezone.utc).isoformat()


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, (int, float)) else None
