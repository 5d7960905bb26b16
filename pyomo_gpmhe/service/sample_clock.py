"""Ticks on whole sample times of the wall clock, and notices when that clock steps."""

import asyncio
import math
import time
from datetime import datetime

from .stopping import Stop

_LONGEST_SLEEP = 0.2  # Seconds, so that a stop is prompt.


class SampleClock:
    def __init__(self, period: float) -> None:
        self._period, self._step, self._elapsed = period, 0.0, period
        self._ticked = -math.inf  # By the monotonic clock.
        self._offset = time.time() - time.monotonic()
        self._server_time: datetime | None = None

    async def tick(self, stop: Stop) -> float | None:
        """Waits for the next sample, and returns its time; None if the service is to stop."""
        half, due = self._period / 2, -math.inf
        while not stop.requested:
            steady, now = time.monotonic(), time.time()
            if (
                now - due > half or due - now > 3 * half
            ):  # Not set yet, missed, or the clock stepped.
                earliest = now + max(self._ticked + half - steady, 0.0)
                due = math.ceil(earliest / self._period) * self._period
            if now >= due:
                self._step, self._offset = now - steady - self._offset, now - steady
                ticked = due - self._offset
                self._elapsed, self._ticked = ticked - self._ticked, ticked
                return due
            await asyncio.sleep(min(due - now, _LONGEST_SLEEP))
        return None

    def elapsed_if_stepped(self, server_time: datetime | None) -> float | None:
        """The time since the sample before, in whole sample times, if the clock has stepped.

        A step ahead looks just like a computer that was asleep, so the server must bear it out.
        """
        before, self._server_time = self._server_time, server_time
        if abs(self._step) < self._period / 2 or math.isinf(self._elapsed):
            return None
        if self._step > 0:
            by_server = (server_time - before).total_seconds() if server_time and before else None
            if by_server is None or by_server > self._elapsed + self._step / 2:
                return None
        return max(round(self._elapsed / self._period), 1) * self._period
