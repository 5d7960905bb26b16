"""Units in column names, and conversion between them."""

import re
from functools import cache
from typing import NamedTuple

from .._compiled import Array
from .._types import PintObject

_BRACKETED = re.compile(  # "Level [m]" or "Level (m)"
    r"(?P<name>.*\S)\s*(?:\[(?P<square>[^\[\]]*)\]|\((?P<round>[^()]*)\))", re.DOTALL
)
_REMARK = re.compile(r"[:#] ?\d{2}|: \w|\bS/N\b")  # "#1042", "LBL: inlet" or "S/N 7"
_SIGN_OF_UNIT = re.compile("[/°%:]")  # For those that are not listed, like Nm3/batch or hh:mm.

_METRIC = r"[kcmµμunhdMGN]?(?:m|g|l|s|pa|bar|mol|w|wh|j|v|a|hz|n|nm|t)"
_PRESSURE = r"bar[ag]|psi[ag]?|atm|torr|mmhg"
_TEMPERATURE = r"(?:deg\.? ?|[°º])[cf]?|[ckf℃]"
_CONTENT = r"(?:wt|vol|mol|v/v|w/w)?[ .-]?%|pp[mb]|ph"
_TIME = r"rpm|min|sec|hr?|d|days?|seconds?|minutes?|hours?"
_OTHER = r"lb|ft|in|gal|gpm|scfm|cp|ntu|kcal|btu|1|-"
_POWER = r"\^?-?[23²³1]"  # As in m3, m^2 or h-1.
_FACTOR = rf"(?:{_METRIC}|{_PRESSURE}|{_TEMPERATURE}|{_CONTENT}|{_TIME}|{_OTHER})(?:{_POWER})?"
_UNIT = re.compile(rf"{_FACTOR}(?: ?[/*·. ] ?{_FACTOR})*", re.IGNORECASE)  # kg/m3 or mPa·s
_LONGEST_UNIT = 23  # Characters.

_SPELLINGS_FOR_PINT = (
    (r"^(?:deg\.? ?|[°º] ?)?C$|^℃$", "degC"),
    (r"^(?:deg\.? ?|[°º] ?)?F$", "degF"),
    (r"^bara$", "bar"),
    (r"^psia$", "psi"),
    (r"(?<=[a-zA-Z])([23])\b", r"**\1"),  # m3 is m**3.
)
_LONGEST_FOR_PINT = 30  # Characters.
_LARGE_POWER = re.compile(r"\d\d|\d\W*(\*\*|\^|[²³⁴-⁹])")  # m**99 or m**9**9


class NameAndUnit(NamedTuple):
    name: str
    unit: str | None


def looks_like_unit(text: str) -> bool:
    return text != "1" and len(text) <= _LONGEST_UNIT and bool(_UNIT.fullmatch(text))


def split_unit(name: str) -> NameAndUnit:
    """`Level [m]`, `Level (m)` and `Level, m (S/N: 42)` have a unit. `x[1]`, `Level (top)` and
    `T (in)` do not."""
    match = _BRACKETED.fullmatch(name.strip())
    if not match:
        before, _, after = name.strip().rpartition(", ")
        if before and _is_unit_after_comma(after):
            return NameAndUnit(before, after)
        return NameAndUnit(name, None)

    is_square = match["square"] is not None
    inside = match["square"] if is_square else match["round"]
    if _REMARK.search(inside):
        # Loggers that add such a remark put the unit before it, after a comma.
        before, _, after = match["name"].rpartition(", ")
        return NameAndUnit(before, after) if before else NameAndUnit(match["name"], None)

    unit = inside.strip()
    is_unit = not unit.isdigit() if is_square else _is_unit_in_parentheses(unit)
    return NameAndUnit(match["name"], unit or None) if is_unit else NameAndUnit(name, None)


def _is_unit_after_comma(text: str) -> bool:
    # A single letter after a comma is more often that of a pump or a line.
    is_single_letter = len(text) == 1 and text.isalpha()
    return looks_like_unit(text) and text != "in" and not is_single_letter


def _is_unit_in_parentheses(text: str) -> bool:
    return text != "in" and (looks_like_unit(text) or bool(_SIGN_OF_UNIT.search(text)))


@cache
def _registry() -> PintObject:
    import pint

    return pint.UnitRegistry()


def _parse(unit: str) -> PintObject | None:
    for pattern, spelling in _SPELLINGS_FOR_PINT:
        unit = re.sub(pattern, spelling, unit)
    # Pint evaluates what it is given, and a tower of powers would never end.
    if len(unit) > _LONGEST_FOR_PINT or _LARGE_POWER.search(unit):
        return None
    try:
        return _registry().Unit(unit)
    except Exception:  # Pint raises whatever its tokenizer and evaluator do.
        return None


def convert(values: Array, source: str, target: str) -> Array | None:
    """`values` itself if the units are the same, and None if there is no conversion."""
    if source.replace(" ", "") == target.replace(" ", ""):
        return values
    old, new = _parse(source), _parse(target)
    if old is None or new is None or not old.is_compatible_with(new):
        return values if source.casefold() == target.casefold() else None
    if old == new:
        return values
    return _registry().Quantity(values, old).to(new).magnitude
