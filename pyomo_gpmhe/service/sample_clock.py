"""Ticks on whole sample times of the wall clock, and notices when that clock steps."""

import asyncio
import math
import time
from datetime import datetime

from .stopping import Stop

_LONGEST_SLEEP = 0.2  # Seconds, so that a stop is prompt.


class SampleClock:
    """A step of the wall clock shows as a change in its offset from the monotonic clock."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._offset = time.time() - time.monotonic()
        self._ticked_at = -math.inf  # By the monotonic clock.
        self._server_time: datetime | None = None
        # Between the last two ticks: how far the wall clock stepped, and the time that passed.
        self._step = 0.0
        self._elapsed = period

    async def tick(self, stop: Stop) -> float | None:
        """Waits for the next sample, and returns its time; None if the service is to stop."""
        half_period = self._period / 2
        due = -math.inf
        while not stop.requested:
            monotonic, now = time.monotonic(), time.time()
            is_missed = now - due > half_period  # Or not set yet.
            has_clock_gone_back = due - now > 3 * half_period
            if is_missed or has_clock_gone_back:
                due = self._next_due(now, monotonic)
            if now >= due:
                self._note_tick(due, offset=now - monotonic)
                return due
            await asyncio.sleep(min(due - now, _LONGEST_SLEEP))
        return None

    def _next_due(self, now: float, monotonic: float) -> float:
        """The next whole sample time that is at least half of one after the last tick."""
        least_wait = max(self._ticked_at + self._period / 2 - monotonic, 0.0)
        return math.ceil((now + least_wait) / self._period) * self._period

    def _note_tick(self, due: float, offset: float) -> None:
        self._step = offset - self._offset
        self._offset = offset
        ticked_at = due - offset
        self._elapsed = ticked_at - self._ticked_at
        self._ticked_at = ticked_at

    def elapsed_if_stepped(self, server_time: datetime | None) -> float | None:
        """The seconds since the tick before, to whole sample times, if the clock has stepped."""
        server_elapsed = None
        if server_time and self._server_time:
            server_elapsed = (server_time - self._server_time).total_seconds()
        self._server_time = server_time

        is_first_tick = math.isinf(self._elapsed)
        if is_first_tick or abs(self._step) < self._period / 2:
            return None
        # A step ahead looks just like a computer that was asleep, so the server must bear it out.
        may_have_slept = server_elapsed is None or server_elapsed > self._elapsed + self._step / 2
        if self._step > 0 and may_have_slept:
            return None
        samples = max(round(self._elapsed / self._period), 1)
        return samples * self._period
