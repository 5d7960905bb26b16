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
_FIRST_WAIT = 0.25  # Seconds before trying again. It doubles each time.
_LONGEST_WAIT = 30.0
_SURVEY_EVERY = 2.0  # Seconds, while something is amiss: a PLC's program may still be loading.
_TIMEOUTS_TO_OPEN = 4  # Opening and surveying take many requests.


def cause(error: BaseException) -> str:
    return str(error).rstrip(".") or type(error).__name__


async def open_session(tags: Tags, namespaces: Namespaces) -> Session:
    session = Session(tags, namespaces)
    try:
        await asyncio.wait_for(session.open(), _TIMEOUTS_TO_OPEN * tags.timeout)
        return session
    except BaseException:
        await session.close()
        raise


class Link:
    def __init__(self, tags: Tags, namespaces: Namespaces) -> None:
        self.session: Session | None = None  # None while the link is down.
        self.was_tried = False
        self.trouble = "not tried yet"  # Why it last failed.
        self._tags = tags
        self._namespaces = namespaces
        self._wait = _FIRST_WAIT
        self._lost = asyncio.Event()
        self._logged_problems: dict[str, str] = {}

    async def keep_open(self) -> None:
        while True:
            try:
                session = await open_session(self._tags, self._namespaces)
            except Exception as error:
                self.trouble = cause(error)
                self.was_tried = True
                log.warning(
                    "Cannot reach %s (%s); trying again in %g s.",
                    self._tags.url,
                    self.trouble,
                    self._wait,
                )
            else:
                try:
                    await self._look_after(session)
                finally:
                    await session.close()
            await asyncio.sleep(self._wait)
            self._wait = min(2 * self._wait, _LONGEST_WAIT)

    async def _look_after(self, session: Session) -> None:
        """Returns when the session is lost."""
        log.info("Connected to %s.", self._tags.url)
        self.session = session
        self.was_tried = True
        self._lost.clear()
        while self.session:
            self._log_changed_problems(session.nodes.problems)
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._lost.wait(), _SURVEY_EVERY)
            if session.needs_survey:
                await self.ask(Session.survey, timeouts=_TIMEOUTS_TO_OPEN)

    def _log_changed_problems(self, problems: dict[str, str]) -> None:
        for what, why in problems.items():
            if why != self._logged_problems.get(what):
                log.error("Cannot %s: %s.", what, why)
        for what in self._logged_problems.keys() - problems.keys():
            log.info("Can now %s.", what)
        self._logged_problems = problems

    async def ask(
        self, request: Callable[[Session], Awaitable[Answer]], timeouts: int = 1
    ) -> Answer | None:
        """Returns None if the link is down, or if this request shows that it is."""
        session = self.session
        if session is None:
            return None
        try:
            answer = await asyncio.wait_for(request(session), timeouts * self._tags.timeout)
        except Exception as error:
            if self.session is session:  # Another request may have given it up already.
                self._give_up_session(error)
            return None
        self._wait = _FIRST_WAIT
        return answer

    def _give_up_session(self, error: Exception) -> None:
        self.session = None
        self.trouble = cause(error)
        log.warning("Lost %s (%s); predicting until it is back.", self._tags.url, self.trouble)
        self._lost.set()
