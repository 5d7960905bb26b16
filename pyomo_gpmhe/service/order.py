"""The one rule for time: a stamp that is out of step is believed once the next one agrees with it.

If the next sample goes on from it, the clock has stepped, and nothing is lost. If the next goes on
from the sample before, that one stamp was wrong. Until then, a sample that is ahead is answered,
since it may follow a real gap, and one that is behind is held back, since it may be old.
"""

from enum import Enum, auto
from typing import NamedTuple

from ..logs.table import DATED
from ..store.records import Mark

_IN_STEP = 1.5  # Sample times, up to which a sample simply follows the last.
_ONE_LOST = 3.5  # Up to which it follows the last but one.


class Verdict(Enum):
    FOLLOWS = auto()  # It is in step.
    LEAPS = auto()  # It is ahead: answer it, but be ready to withdraw it.
    STARTS_RUN = auto()  # It has a new label: likewise.
    IS_BEHIND = auto()  # Hold it back.
    REFUTES_LAST = auto()  # Withdraw the last sample, and ask again.
    CONFIRMS_HELD = auto()  # Take the held sample as the next, and ask again.


class Recent(NamedTuple):
    last: Mark | None
    before_doubt: Mark | None  # The sample before the last, if the last was out of step.
    held: Mark | None


def judge(new: Mark, recent: Recent, period: float) -> Verdict:
    last, before_doubt, held = recent
    if last and before_doubt and _refutes_last(new, last, before_doubt, period):
        return Verdict.REFUTES_LAST
    if last is None or new.label != last.label:
        return Verdict.STARTS_RUN
    if held and _confirms_held(new, last, held, period):
        return Verdict.CONFIRMS_HELD

    since_last = new.stamp - last.stamp
    if since_last <= 0:
        return Verdict.IS_BEHIND
    return Verdict.FOLLOWS if since_last <= _IN_STEP * period else Verdict.LEAPS


def _refutes_last(new: Mark, last: Mark, before: Mark, period: float) -> bool:
    """Whether the new sample shows that the last, which was out of step, was wrong."""
    if new.label == before.label and new.stamp > before.stamp:
        if last.label == new.label:  # The last leapt ahead.
            return new.stamp <= last.stamp
        return new.stamp - before.stamp < _ONE_LOST * period  # The last had a stray label.

    last_began_this_run = new.label == last.label and last.label != before.label
    if last_began_this_run and before.stamp > DATED:
        # A run cannot begin before the one that it follows has ended.
        return last.stamp < before.stamp < new.stamp
    return False


def _confirms_held(new: Mark, last: Mark, held: Mark, period: float) -> bool:
    """Whether the new sample goes on from the held one better than from the last."""
    # A held sample that is wrong was either an extra one, or stood in for the next.
    since_last = new.stamp - last.stamp
    misfit_to_last = min(abs(since_last - period), abs(since_last - 2 * period))
    misfit_to_held = abs(new.stamp - held.stamp - period)
    return new.stamp > held.stamp and misfit_to_held < misfit_to_last
