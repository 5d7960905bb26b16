"""IPOPT prints past Python, straight to the process's standard output."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TextIO

from pyomo.common.tee import TeeStream, capture_output
from pyomo.version import version_info

_CAPTURE_TAKES_A_TEE = version_info >= (6, 9, 3)
_STDOUT_AND_STDERR = (1, 2)  # Their file descriptors.


@contextmanager
def captured(streams: Sequence[TextIO] = ()) -> Iterator[io.StringIO]:
    """Yields the text, which is complete after the block. It goes to the streams as it comes."""
    text = io.StringIO()
    with ExitStack() as stack:
        if _CAPTURE_TAKES_A_TEE:
            target = TeeStream(text, *streams)
        else:
            copies = [_clear_of_the_capture(each, stack) for each in streams]
            target = stack.enter_context(TeeStream(text, *copies)).STDOUT
        with capture_output(target, capture_fd=True):
            yield text


def _clear_of_the_capture(stream: TextIO, stack: ExitStack) -> TextIO:
    """A standard stream gets a descriptor of its own. What is written to the usual one would be
    captured again, without end."""
    with suppress(AttributeError, OSError):
        if stream.fileno() in _STDOUT_AND_STDERR:
            stream.flush()
            descriptor = os.dup(stream.fileno())
            return stack.enter_context(open(descriptor, "w", encoding=stream.encoding))
    return stream
