"""Keeps a session open in the background, so that the sample clock never waits for one."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from .messages import log
from .namespaces import Namespaces
from .session import Session
from .tags import Tags

Answer = TypeVar("Answer")
_FIRST_WAIT, _LONGEST_WAIT = 0.25, 30.0
_SURVEY_EVERY = 2.0  # Seconds, while something is amiss: a PLC's program may still be loading.
_TIMEOUTS_TO_OPEN = 4


def cause(error: BaseException) -> str:
    return str(error).rstrip(".") or type(error).__name__


async def opened(tags: Tags, namespaces: Namespaces) -> Session:
    session = Session(tags, namespaces)
    try:
        await asyncio.wait_for(session.open(), _TIMEOUTS_TO_OPEN * tags.timeout)
        return session
    except BaseException:
        await session.close()
        raise


class Link:
    def __init__(self, tags: Tags, namespaces: Namespaces) -> None:
        self._tags, self._namespaces, self._wait = tags, namespaces, _FIRST_WAIT
        self._lost, self._problems = asyncio.Event(), dict[str, str]()
        self.session: Session | None = None
        self.was_tried, self.trouble = False, "not tried yet"

    async def keep_open(self) -> None:
        while True:
            try:
                session = await opened(self._tags, self._namespaces)
            except Exception as error:
                self.trouble, self.was_tried = cause(error), True
                said = self._tags.url, self.trouble, self._wait
                log.warning("Cannot reach %s (%s); trying again in %g s.", *said)
            else:
                try:
                    await self._look_after(session)
                finally:
                    await session.close()
            await asyncio.sleep(self._wait)
            self._wait = min(2 * self._wait, _LONGEST_WAIT)

    async def _look_after(self, session: Session) -> None:
        log.info("Connected to %s.", self._tags.url)
        self.session, self.was_tried = session, True
        self._lost.clear()
        while self.session:
            self._tell_problems(session.nodes.problems)
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._lost.wait(), _SURVEY_EVERY)
            if session.needs_survey:
                await self.ask(Session.survey, _TIMEOUTS_TO_OPEN)

    def _tell_problems(self, problems: dict[str, str]) -> None:
        for what, why in problems.items():
            if why != self._problems.get(what):
                log.error("Cannot %s: %s.", what, why)
        for what in self._problems.keys() - problems.keys():
            log.info("Can now %s.", what)
        self._problems = problems

    async def ask(
        self, request: Callable[[Session], Awaitable[Answer]], timeouts: int = 1
    ) -> Answer | None:
        """None while the link is down."""
        if (session := self.session) is None:
            return None
        try:
            answer = await asyncio.wait_for(request(session), timeouts * self._tags.timeout)
        except Exception as error:
            if self.session is session:
                self.session, self.trouble = None, cause(error)
                log.warning(
                    "Lost %s (%s); predicting until it is back.", self._tags.url, self.trouble
                )
                self._lost.set()
            return None
        self._wait = _FIRST_WAIT
        return answer
