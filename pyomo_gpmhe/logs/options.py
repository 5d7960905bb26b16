"""What settles an ambiguous file, and what reading one found."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from ..errors import InputError, positive, require_known, whole_number
from .account import Account

TIME_UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}  # In seconds.
DATE_ORDERS = ["dmy", "mdy", "ymd"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `read_log`."""

    time: str | None = None
    run: str | None = None
    tag: str | Sequence[str] | None = None
    value: str | Sequence[str] | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    time_unit: str | None = None
    sample_time: float | None = None
    fill: str | None = None
    good_quality: str | None = None
    resample: bool = True

    def __post_init__(self) -> None:
        for kind, value, known in (
            ("decimal mark", self.decimal, [".", ","]),
            ("date order", self.date_order, DATE_ORDERS),
            ("time unit", self.time_unit, [*TIME_UNITS, "excel"]),
            ("way to fill", self.fill, ["hold"]),
        ):
            if value is not None:
                require_known(kind, [value], known)

        if self.sample_time is not None:
            positive("The sample time", self.sample_time)
        if self.sample_time and not self.resample:
            raise InputError("A sample time puts the rows on even steps; drop resample=False.")
        if self.header_row is not None:
            whole_number("The header row", self.header_row, 0, 10**9)
        if self.separator is not None and len(self.separator) != 1:
            raise InputError(f"The separator is {self.separator!r}; give one character.")

        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"There is no encoding {self.encoding!r}; try utf-8 or cp1252."
            ) from None
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"There is no time zone {self.timezone!r}; give one like Europe/Berlin."
            ) from None


@dataclass
class Findings:
    """`how` is for `gpmhe inspect`; `warnings` are for everyone."""

    how: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    account: Account = field(default_factory=Account)

    def add(self, other: "Findings") -> None:
        self.how |= other.how
        self.warnings += other.warnings
        self.account.add(other.account)
        for name, unit in other.units.items():
            self.note_unit(name, unit)

    def note_unit(self, name: str, unit: str | None) -> None:
        if unit and self.units.setdefault(name, unit) != unit:
            raise InputError(
                f"{name!r} is in {self.units[name]} in one place and in {unit} in another; use one "
                "unit, or read the sheets one by one (--sheet)."
            )
