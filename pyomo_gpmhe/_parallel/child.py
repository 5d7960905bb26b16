"""A process that runs the calls that it is sent: `Child` in the parent, and `serve` in itself.

It is a new interpreter on every system, and does not import the user's main script.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import IO

from numba.core import event
from numba.core.registry import cpu_target

from .._types import Argument, NumbaObject

_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve()"
# The parent's thread must get the interpreter's lock again for each pipeful of a result.
_PIPE_BYTES = 2**18


class Child:
    """To be used in `with`. Once the process has ended, its methods raise what reading and writing
    its pipes does."""

    def __init__(self, modules: Sequence[str]) -> None:
        self._process: Argument = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, ",".join(modules), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # The parent repeats what fails, and shows its own error.
            pipesize=_PIPE_BYTES,
        )

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *error: object) -> None:
        self.kill()
        self._process.__exit__(*error)

    def wait_until_ready(self) -> None:
        """The child sends a first message when it has imported its modules."""
        pickle.load(self._process.stdout)

    def run(self, call: Callable[[], object]) -> bytes | None:
        """The pickled result, or None if the call could not be sent or did not succeed."""
        try:
            request = _pickled(call)
        except Exception:
            return None
        _send(request, self._process.stdin)
        return pickle.load(self._process.stdout)

    def kill(self) -> None:
        self._process.kill()


def serve() -> None:
    """Ends in `EOFError` when the parent closes the pipe, as it does by ending."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a task prints is no reply.

    for module in sys.argv[1].split(","):
        import_module(module)
    cpu_target.target_context.refresh()  # Numba would do these imports during the first task.
    event.register("numba:compile", _NoCompiling())
    _send(None, replies)  # It is ready.

    while True:
        request = pickle.load(sys.stdin.buffer)
        try:
            reply = _pickled(pickle.loads(request)())
        except (Exception, _NotCompiledYet):
            reply = None
        _send(reply, replies)


def _pickled(value: object) -> bytes:
    import cloudpickle  # It takes functions and classes from the user's script too.

    return cloudpickle.dumps(value)


def _send(message: bytes | None, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


class _NotCompiledYet(BaseException):
    """No `Exception`, so that the task does not take it for a failure of its own."""


class _NoCompiling(event.Listener):
    """Leaves compiling to the parent, after which every child finds the code in Numba's cache."""

    def on_start(self, compiling: NumbaObject) -> None:
        if compiling.data["dispatcher"].stats.cache_path:
            raise _NotCompiledYet

    def on_end(self, compiling: NumbaObject) -> None:
        pass
