import io
import sys

import pytest

from pyomo_gpmhe._progress import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    "stream, wanted, is_drawn",
    [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)],
)
def test_a_bar_is_drawn_only_on_a_terminal(monkeypatch, stream, wanted, is_drawn):
    monkeypatch.setattr(sys, "stderr", stream())
    with progress_bar("counting", 3, "rows", wanted) as bar:
        bar.update(3)
    assert ("3/3" in sys.stderr.getvalue()) == is_drawn
