"""Ends the service on SIGTERM or Ctrl-C, but never in the middle of a step."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNAL_NAMES = ("SIGTERM", "SIGINT", "SIGBREAK")  # Only Windows has the last.


class Stopped(BaseException):
    """Cuts a wait short."""


class Stop:
    def __init__(self) -> None:
        self.requested = False
        self._waiting = False

    def _on_signal(self, *_: object) -> None:
        self.requested = True
        if self._waiting:
            raise Stopped

    @contextmanager
    def watching(self) -> Iterator["Stop"]:
        """Handles the signals while inside."""
        signals = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]
        old_handlers = {}
        for number in signals:
            old_handlers[number] = signal.signal(number, self._on_signal)
        try:
            yield self
        except Stopped:
            pass
        finally:
            for number, handler in old_handlers.items():
                signal.signal(number, handler)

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
