"""Where a file's values went. Each number is in the table, or is counted here under a cause."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from .table import name_key

_MOST_NAMED = 8  # In a warning. `inspect` names them all.


class Cause(NamedTuple):
    """Why numbers of the file are not in the table."""

    text: str
    is_routine: bool = False  # Then only `inspect` tells it.


class Gap(NamedTuple):
    """Why a cell of the table has no value."""

    text: str
    had_number: bool  # The file has one there, which was blanked.


EMPTY = Gap("empty or an error", had_number=False)
UNREADABLE = Gap("not a number", had_number=False)
CENSORED = Gap("only a limit, like <0.05", had_number=False)
QUALIFIED = Gap("marked as only a limit", had_number=True)
BAD_QUALITY = Gap("bad quality", had_number=True)
SENTINEL = Gap("a code for no value, like -9999", had_number=True)
_UNEXPLAINED = Cause("for no known cause; compare the file with what `gpmhe inspect` shows")


@dataclass
class Account:
    """Counts by the name of a column or a tag, or of a table that was passed over."""

    found: Counter[str] = field(default_factory=Counter)
    gaps: dict[str, Counter[Gap]] = field(default_factory=lambda: defaultdict(Counter))
    left_out: dict[Cause, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def add(self, other: "Account") -> None:
        self.found.update(other.found)
        for name, gaps in other.gaps.items():
            self.gaps[name].update(gaps)
        for cause, counts in other.left_out.items():
            self.left_out[cause].update(counts)

    def rename(self, old: str, new: str) -> None:
        if old in self.gaps:
            self.gaps[new] = self.gaps.pop(old)
        for counts in (self.found, *self.left_out.values()):
            if old in counts:
                counts[new] = counts.pop(old)

    def note_gaps(self, name: str, gap: Gap, count: int) -> None:
        if count:
            self.gaps[name][gap] += int(count)

    def leave_out(self, name: str, count: int, cause: Cause) -> None:
        if count > 0:
            self.left_out[cause][name] += int(count)

    def pass_over(self, name: str, count: int, cause: Cause) -> None:
        """Leaves out numbers that have not been counted as found yet."""
        self.found[name] += int(count)
        self.leave_out(name, count, cause)

    def compare(self, before: pd.DataFrame, after: pd.DataFrame, cause: Cause) -> None:
        """Notes what a step has lost."""
        for name, count in _counts(before).items():
            self.leave_out(name, count - after[name].count(), cause)

    def settle(self, log: pd.DataFrame) -> None:
        """Notes as unexplained each number found that is neither in the log nor accounted for."""
        explained = Counter[str]()
        for counts in [_counts(log), *self._losses()]:
            for name, count in counts.items():
                explained[name_key(name)] += count

        for name, count in self.found.items():
            covered = min(count, explained[name_key(name)])
            explained[name_key(name)] -= covered
            self.leave_out(name, count - covered, _UNEXPLAINED)

    def warnings(self) -> list[str]:
        warnings = []
        if self.gaps:
            warnings.append(f"Values are missing: {_listed(self._gap_entries())}.")
        for cause, counts in self.left_out.items():
            if not cause.is_routine:
                warnings.append(f"Left out {_listed(_entries(counts))}: {cause.text}.")
        return warnings

    def facts(self) -> dict[str, str]:
        """For `inspect`."""
        found = self.found.total()
        lost = sum(counts.total() for counts in self._losses())
        facts = {"numbers": f"{found:,} found, {found - lost:,} kept, {lost:,} left out"}
        if self.left_out:
            facts["left out"] = "\n".join(
                f"{', '.join(_entries(counts))}: {cause.text}"
                for cause, counts in self.left_out.items()
            )
        if self.gaps:
            facts["missing"] = "\n".join(self._gap_entries())
        return facts

    def _losses(self) -> list[Counter[str]]:
        """The counts of the numbers that were blanked, and of those left out for each cause."""
        blanked = Counter[str]()
        for name, gaps in self.gaps.items():
            blanked[name] = sum(count for gap, count in gaps.items() if gap.had_number)
        return [blanked, *self.left_out.values()]

    def _gap_entries(self) -> list[str]:
        def is_merely_empty(name: str) -> bool:
            return set(self.gaps[name]) == {EMPTY}

        # The merely empty come last, since a warning names only the first few.
        names = sorted(self.gaps, key=is_merely_empty)
        return [_gap_entry(name, self.gaps[name]) for name in names]


def _gap_entry(name: str, gaps: Counter[Gap]) -> str:
    if len(gaps) == 1:
        causes = next(iter(gaps)).text
    else:
        causes = "; ".join(f"{count:,} {gap.text}" for gap, count in gaps.items())
    return f"{gaps.total():,} of {name!r} ({causes})"


def _counts(table: pd.DataFrame) -> dict[str, int]:
    """How many values each column of numbers has."""
    return {name: column.count() for name, column in table.items() if column.dtype.kind in "fi"}


def _entries(counts: Counter[str]) -> list[str]:
    return [f"{count:,} of {name!r}" for name, count in counts.items()]


def _listed(entries: list[str]) -> str:
    listed = ", ".join(entries[:_MOST_NAMED])
    others = len(entries) - _MOST_NAMED
    if others > 0:
        listed += f", and more in {others} other columns (see `gpmhe inspect`)"
    return listed
