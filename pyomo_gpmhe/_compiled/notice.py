"""Tells the user why the first run pauses."""

import multiprocessing
import sys

from numba.core import event

from .._types import NumbaObject

_NOTICE = (
    "gpmhe: compiling for this computer. Each part pauses for this once, when it is first used "
    "after installing."
)


class _Notice(event.Listener):
    """Numba calls it when it compiles, and not when it finds the code in its cache."""

    is_for_any_stream = False
    was_given = False

    def on_start(self, compiling: NumbaObject) -> None:
        is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("pyomo_gpmhe.")
        is_worker = multiprocessing.parent_process() is not None
        if self.was_given or not is_ours or is_worker or sys.stderr is None:
            return
        if self.is_for_any_stream or sys.stderr.isatty():
            print(_NOTICE, file=sys.stderr, flush=True)
            self.was_given = True

    def on_end(self, compiling: NumbaObject) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def announce_compiling() -> None:
    """From now on the notice goes to stderr even if that is no terminal."""
    _notice.is_for_any_stream = True
