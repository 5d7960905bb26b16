"""Ends the service on SIGTERM or Ctrl-C, but never in the middle of a step."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


class Stopped(BaseException):
    pass


class Stop:
    def __init__(self) -> None:
        self.requested = self._waiting = False

    def _on_signal(self, *_: object) -> None:
        self.requested = True
        if self._waiting:
            raise Stopped

    @contextmanager
    def watching(self) -> Iterator["Stop"]:
        names = [name for name in ("SIGTERM", "SIGINT", "SIGBREAK") if hasattr(signal, name)]
        before = {name: signal.signal(getattr(signal, name), self._on_signal) for name in names}
        try:
            yield self
        except Stopped:
            pass
        finally:
            for name, handler in before.items():
                signal.signal(getattr(signal, name), handler)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Around a wait that may be cut short."""
        self._waiting = True
        try:
            if self.requested:
                raise Stopped
            yield
        finally:
            self._waiting = False
