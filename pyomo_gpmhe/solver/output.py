"""IPOPT prints past Python, straight to the process's standard output."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.tee import TeeStream, capture_output


@contextmanager
def captured(*streams: Any) -> Iterator[io.StringIO]:
    """Yields the text, which is complete after the block. It goes to the streams as it comes."""
    text = io.StringIO()
    with capture_output(TeeStream(text, *streams), capture_fd=True):
        yield text
