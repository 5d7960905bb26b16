"""Reads the plant's tags on the model's sample clock, and writes the estimates back."""

import asyncio
import itertools
import math
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from functools import partial
from typing import Any

from ..errors import InputError
from .freshness import Freshness
from .messages import Skipped
from .sensor import Sensor, log
from .session import Session
from .stopping import Stop
from .tags import Tags

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 30.0


def _cause(error: BaseException) -> str:
    return str(error) or type(error).__name__


async def _opened(tags: Tags) -> tuple[Session, dict[str, str]]:
    """A new session, and what is wrong with its nodes."""
    session = Session(tags)
    try:
        await asyncio.wait_for(session.open(), 4 * tags.timeout)
        return session, await session.problems()
    except BaseException:
        await session.close()
        raise


async def check(tags: Tags) -> list[str]:
    """A line for each node. Raises if the service could not work."""
    try:
        session, problems = await _opened(tags)
        try:
            values = (await session.read())[0]
        finally:
            await session.close()
    except Exception as error:  # Sockets, certificates and asyncua each have their own.
        raise InputError(
            f"Cannot open a session with {tags.url} ({_cause(error)}); check the address, the "
            "user, and both certificates."
        ) from error
    if problems:
        raise InputError(
            "; ".join(f"Cannot {what}: {why}" for what, why in problems.items())
            + ". Correct the tags file or the server."
        )
    lines = [
        f"read  {name} = {data.Value.Value} ({data.StatusCode.name})"
        for name, data in values.items()
    ]
    return lines + [f"write {name}: allowed" for name in tags.write]


class Link:
    """Keeps a session open in the background, so that the sample clock never waits for one."""

    def __init__(self, tags: Tags) -> None:
        self.tags, self.lost, self.wait = tags, asyncio.Event(), _FIRST_WAIT
        self.session: Session | None = None
        self.tried = asyncio.Event()

    async def keep_open(self) -> None:
        while True:
            try:
                session, problems = await _opened(self.tags)
            except Exception as error:
                log.warning(
                    "Cannot reach %s (%s); trying again in %g s.",
                    self.tags.url,
                    _cause(error),
                    self.wait,
                )
            else:
                log.info("Connected to %s.", self.tags.url)
                for what, why in problems.items():
                    log.error("Cannot %s: %s.", what, why)
                self.session = session
                self.lost.clear()
                self.tried.set()
                try:
                    await self.lost.wait()
                finally:
                    await session.close()
            self.tried.set()
            await asyncio.sleep(self.wait)
            self.wait = min(2 * self.wait, _LONGEST_WAIT)

    async def ask(self, request: Callable[[Session], Awaitable[Any]]) -> Any:
        """None while the link is down."""
        if self.session is None:
            return None
        try:
            answer = await asyncio.wait_for(request(self.session), self.tags.timeout)
        except Exception as error:
            log.warning("Lost %s (%s); predicting until it is back.", self.tags.url, _cause(error))
            self.session = None
            self.lost.set()
            return None
        self.wait = _FIRST_WAIT
        return answer


async def serve_opcua(sensor: Sensor, tags: Tags, period: float, stop: Stop) -> None:
    link, freshness, refused = Link(tags), Freshness(tags.stale_after, period), dict[str, str]()
    connecting, signals = (
        asyncio.create_task(link.keep_open()),
        sensor.model.inputs + sensor.model.measured,
    )
    try:
        with ThreadPoolExecutor(1) as solving:  # So that a long solve does not starve the session.
            while not (link.tried.is_set() or stop.requested):
                await asyncio.sleep(0.02)
            for beat in itertools.count(1):
                tick = (math.floor(time.time() / period) + 1) * period
                while not stop.requested and 0 < (left := tick - time.time()) < 2 * period:
                    await asyncio.sleep(min(left, 0.2))
                if stop.requested:
                    return
                answer = await link.ask(Session.read)
                values = freshness.usable(*answer) if answer else {}
                sample = {
                    name: values[name] if isinstance(values.get(name), (int, float)) else None
                    for name in signals
                }
                sample |= {"time": datetime.fromtimestamp(round(tick, 6), timezone.utc).isoformat()}
                sample |= {} if values.get("run") is None else {"run": values["run"]}
                try:
                    row = await asyncio.get_running_loop().run_in_executor(
                        solving, sensor.take_reading, sample, None
                    )
                except Skipped as error:
                    log.error("Skipped the sample at %s: %s.", sample["time"], error)
                    continue
                assert row is not None
                # The heartbeat wraps so as to fit any integer node.
                answer = await link.ask(partial(Session.write, row=row, heartbeat=beat % 30_000))
                if answer is not None and answer != refused and (refused := answer):
                    hint = " Try write_quality = false." * (
                        "BadWriteNotSupported" in refused.values()
                    )
                    log.error("The server refused to take %s.%s", refused, hint)
    finally:
        connecting.cancel()
        await asyncio.gather(connecting, return_exceptions=True)
