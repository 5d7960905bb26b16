import io
import re
import sys

import pytest
from plants import TANKS, tanks

import pyomo_gpmhe as gm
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


def test_the_bar_of_a_fit_has_one_total_and_reaches_it(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    gm.fit(tanks(150, 0), **TANKS, progress=True)
    drawn = sys.stderr.getvalue()
    done, totals = zip(*re.findall(r"(\d+) of (\d+) stages", drawn))
    assert set(totals) == {done[-1]} and list(done) == sorted(done)
    assert "Gaussian processes" in drawn
