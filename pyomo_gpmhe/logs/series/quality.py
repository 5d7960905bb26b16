"""A historian's quality codes."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, quoted
from ..account import BAD_QUALITY
from ..cells.kinds import Kind, text_of
from ..cells.numerals import ERROR_TEXT
from ..layout.columns import Column

# The first group is what stands before the word, such as a tag.
QUALITY_NAME = re.compile(
    r"(.*?)[ _.:-]*(?:quality|qualität|qualitaet|qualité|qual|status|flag|validity"
    r"|dataintegrity)(?:[ _]?code)?|()q"
)
_GOOD = re.compile(r"good|gut|ok\b|valid|normal|bon|g$|true", re.IGNORECASE)
_BAD = re.compile(
    r"bad|uncertain|questionable|doubtful|suspect|schlecht|unsicher|stale|[bu]$|false",
    re.IGNORECASE,
)
_INTEGER = re.compile(r"-?(?:[1-9]\d*|0|0x[\da-fA-F]+)")
_MOST_CODES = 200  # A column with more different cells does not hold quality codes.
_OPC_DA_GOOD = 192  # Its codes are one byte, and good from this one up.
_OPC_UA_UNCERTAIN = 2**30  # Its codes are good if neither of their two highest bits is set.


def may_be_signal(column: Column) -> bool:
    """Whether it holds neither time stamps nor, by its name, quality codes."""
    return column.kind != Kind.STAMP and not QUALITY_NAME.fullmatch(column.key)


def apply_quality(columns: list[Column], values: list[Column], good: str | None) -> list[Column]:
    """Marks the values of bad quality, and returns the columns that are not quality codes.

    `values` are the value columns of a long table, and `good` is the user's list of good codes.
    """
    candidates = _candidates(columns, values)
    is_certain = bool(values and values[0].title)
    kept = list(columns)
    for column in candidates:
        is_bad = _bad_rows(column, good, is_certain)
        others = [each for each in kept if each is not column]
        owners = values or _owners(column, others, is_alone=len(candidates) == 1)
        if is_bad is not None and owners:
            kept = others
            for owner in owners:
                owner.unusable[BAD_QUALITY] = is_bad | owner.unusable.get(BAD_QUALITY, False)
    return kept


def _candidates(columns: list[Column], values: list[Column]) -> list[Column]:
    """The columns that may hold codes: by their names, or without a header, by their place."""
    if values and not values[0].title:
        return [each for each in columns if each.position > values[-1].position]
    named = [each for each in columns if QUALITY_NAME.fullmatch(each.key)]
    if values:
        return named
    return [each for each in named if each.key != "q"]  # In a wide table, a flow or a duty.


def _bad_rows(column: Column, good: str | None, is_certain: bool) -> np.ndarray | None:
    """Whether each row is of bad quality, or None if the column does not hold quality codes."""
    places, distinct = pd.factorize(column.cells)
    if len(distinct) > _MOST_CODES:
        return None
    is_good = _which_are_good([text_of(cell) for cell in distinct], column.name, good, is_certain)
    if is_good is None:
        return None
    is_good.append(True)  # For an empty cell, whose place is −1.
    return ~np.array(is_good)[places]


def _which_are_good(
    codes: list[str], name: str, good: str | None, is_certain: bool
) -> list[bool] | None:
    """None if these are no quality codes. If they are certain to be, unknown ones are refused."""
    if good is not None:
        good_codes = str(good).casefold().split(",")
        return [code.casefold() in good_codes for code in codes]

    if all(map(_INTEGER.fullmatch, codes)):
        numbers = [int(code, 0) for code in codes]
        if _OPC_DA_GOOD in numbers and max(numbers) < 256:
            return [number >= _OPC_DA_GOOD for number in numbers]
        if any(abs(number) >= _OPC_UA_UNCERTAIN for number in numbers):
            return [0 <= number < _OPC_UA_UNCERTAIN for number in numbers]
    elif _are_verdicts(codes, are_expected=is_certain or name.lower() != "status"):
        return [bool(_GOOD.match(code)) or not code for code in codes]

    if not is_certain:
        return None
    if len(codes) > 1:
        raise InputError(
            f"column {name!r} has the quality codes {quoted(codes)}; say which are good with "
            "--good-quality, separated by commas."
        )
    return [not ERROR_TEXT.search(code) for code in codes]


def _are_verdicts(texts: list[str], are_expected: bool) -> bool:
    """Whether some text is a word for good or bad quality.

    A column called just "status" may say OK, Running or Alarm about the plant instead. So unless
    verdicts are expected, the only words for good that count are those like "Good" and "gut".
    """
    words = [text for text in texts if text.lower() not in ("true", "false")]
    if "g" not in map(str.lower, words):  # Then B is a product's grade.
        words = [word for word in words if len(word) > 1]
    good_words = [word for word in words if _GOOD.match(word)]
    if not are_expected:
        good_words = [word for word in good_words if word[0] in "Gg"]
    return bool(good_words) or any(map(_BAD.match, words))


def _owners(codes: Column, others: list[Column], is_alone: bool) -> list[Column]:
    """The columns of a wide table that the codes are about.

    That is the tag in their name, or the whole row if they name none and are the only codes, or
    else the column before them.
    """
    match = QUALITY_NAME.fullmatch(codes.key)
    prefix = match[1] if match else None
    if prefix:
        named = [each for each in others if _tag_in(each.key) == _tag_in(prefix)]
        if named or "qual" not in codes.key:  # "Pump status" is about the pump.
            return named
    elif is_alone:
        return others
    to_the_left = [each for each in others if each.position < codes.position]
    return to_the_left[-1:]


def _tag_in(key: str) -> str:
    return re.sub(r"[ _.:-]+(value|val|pv)$", "", key)
