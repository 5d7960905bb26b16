"""The one rule for time: a stamp that is out of step is believed once the next one agrees with it.

If the next sample goes on from it, the clock has stepped, and nothing is lost. If the next goes on
from the sample before, that one stamp was wrong. Until then, a sample that is ahead is answered,
since it may follow a real gap, and one that is behind is held back, since it may be old.
"""

from enum import Enum, auto
from typing import NamedTuple

from ..logs.table import DATED
from ..store.store import Mark

_IN_STEP = 1.5  # Sample times, up to which a sample simply follows the last.
_ONE_LOST = 3.5  # Up to which it follows the last but one.


class Verdict(Enum):
    FOLLOWS = auto()
    LEAPS = auto()
    STARTS_RUN = auto()
    IS_BEHIND = auto()
    REFUTES_LAST = auto()  # Withdraw the last sample, and ask again.
    CONFIRMS_HELD = auto()  # Take the held sample as the next, and ask again.


class Recent(NamedTuple):
    last: Mark | None
    before_doubt: Mark | None  # The sample before the last, if the last was out of step.
    held: Mark | None


def judge(new: Mark, recent: Recent, period: float) -> Verdict:
    last, before, held = recent
    if last and before and new.label == before.label and new.stamp > before.stamp:
        is_label_back = last.label != new.label and new.stamp - before.stamp < _ONE_LOST * period
        if is_label_back or last.label == new.label and new.stamp <= last.stamp:
            return Verdict.REFUTES_LAST
    if last and before and new.label == last.label != before.label and before.stamp > DATED:
        # A run cannot begin before the one that it follows has ended.
        is_first_wrong = last.stamp < before.stamp < new.stamp
        if is_first_wrong:
            return Verdict.REFUTES_LAST
    if last is None or new.label != last.label:
        return Verdict.STARTS_RUN
    since_last = new.stamp - last.stamp
    if held and new.stamp > held.stamp:
        # A held sample that is wrong was either an extra one, or stood in for the next.
        misfit_to_last = min(abs(since_last - period), abs(since_last - 2 * period))
        if abs(new.stamp - held.stamp - period) < misfit_to_last:
            return Verdict.CONFIRMS_HELD
    if since_last <= 0:
        return Verdict.IS_BEHIND
    return Verdict.FOLLOWS if since_last <= _IN_STEP * period else Verdict.LEAPS
