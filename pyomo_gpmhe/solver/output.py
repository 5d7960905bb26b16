"""IPOPT prints past Python, straight to the process's standard output."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from pyomo.common.tee import TeeStream, capture_output
from pyomo.version import version_info

from .._types import Argument

_TAKES_A_TEE = version_info >= (6, 9, 3)


@contextmanager
def captured(*streams: object) -> Iterator[io.StringIO]:
    """Yields the text, which is complete after the block. It goes to the streams as it comes."""
    text = io.StringIO()
    with ExitStack() as stack:
        if _TAKES_A_TEE:
            target = TeeStream(text, *streams)
        else:
            copies = [_clear_of_the_capture(each, stack) for each in streams]
            target = stack.enter_context(TeeStream(text, *copies)).STDOUT
        with capture_output(target, capture_fd=True):
            yield text


def _clear_of_the_capture(stream: Argument, stack: ExitStack) -> Argument:
    """What is written to the standard output would be captured again, without end."""
    with suppress(AttributeError, OSError):
        if stream.fileno() in (1, 2):
            stream.flush()
            return stack.enter_context(open(os.dup(stream.fileno()), "w", encoding=stream.encoding))
    return stream
