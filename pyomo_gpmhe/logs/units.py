"""Units in column names, and conversion between them."""

import re
from functools import cache

from .._compiled import Array
from .._types import PintObject

_BRACKETED = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", re.DOTALL)
_REMARK = re.compile(r"[:#] ?\d{2}|: \w|\bS/N\b")  # Like a serial number.
_ATOM = (
    r"(?:[kcmµμunhdMGN]?(?:m|g|l|s|pa|bar|mol|w|wh|j|v|a|hz|n|nm|t)|bar[ag]|psi[ag]?|atm|torr|mmhg"
    r"|(?:deg\.? ?|[°º])[cf]?|[ckf℃]|(?:wt|vol|mol|v/v|w/w)?[ .-]?%|pp[mb]|ph|rpm|min|sec|hr?|d"
    r"|days?"
    r"|seconds?|minutes?|hours?|lb|ft|in|gal|gpm|scfm|cp|ntu|kcal|btu|1|-)(?:\^?-?[23²³1])?"
)
_UNIT = re.compile(rf"{_ATOM}(?: ?[/*·. ] ?{_ATOM})*", re.IGNORECASE)
_SPELLINGS = (
    (r"^(?:deg\.? ?|[°º] ?)?C$|^℃$", "degC"),
    (r"^(?:deg\.? ?|[°º] ?)?F$", "degF"),
    (r"^bara$", "bar"),
    (r"^psia$", "psi"),
    (r"(?<=[a-zA-Z])([23])\b", r"**\1"),
)


def looks_like_unit(text: str) -> bool:
    return text != "1" and len(text) < 24 and bool(_UNIT.fullmatch(text))


def split_unit(name: str) -> tuple[str, str | None]:
    """`Level [m]`, `Level (m)` and `Level, m (S/N: 42)` have a unit. `x[1]`, `Level (top)` and
    `T (in)` do not."""
    rest = name.strip()
    if match := _BRACKETED.fullmatch(rest):
        rest, square, round_ = match.groups()
        if square is not None and not square.strip().isdigit() and not _REMARK.search(square):
            return rest, square.strip() or None
        if not _REMARK.search(square or round_ or ""):
            unit = (round_ or "").strip()
            is_unit = unit != "in" and (looks_like_unit(unit) or re.search("[/°%:]", unit))
            return (rest, unit) if is_unit else (name, None)
    before, _, after = rest.rpartition(", ")
    # A single letter after a comma is more often that of a pump or a line.
    is_unit = looks_like_unit(after) and after != "in" and not (len(after) == 1 and after.isalpha())
    has_remark = rest != name.strip()
    if before and (is_unit or has_remark):
        return before, after
    return (rest if has_remark else name), None


@cache
def _registry() -> PintObject:
    import pint

    return pint.UnitRegistry()


def _parse(unit: str) -> PintObject:
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    # Pint evaluates what it is given, and a tower of powers would never end.
    if len(unit) > 30 or re.search(r"\d\d|\d\W*(\*\*|\^|[²³⁴-⁹])", unit):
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
    return values if old == new else _registry().Quantity(values, old).to(new).magnitude
