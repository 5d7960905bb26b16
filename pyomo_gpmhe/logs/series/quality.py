"""A historian's quality codes."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, quoted
from ..account import BAD_QUALITY
from ..cells.kinds import text_of
from ..cells.numerals import ERROR_TEXT
from ..layout.columns import Column

QUALITY_NAME = re.compile(
    r"(.*?)[ _.:-]*(?:quality|qualität|qualitaet|qualité|qual|status|flag|validity"
    r"|dataintegrity)(?:[ _]?code)?|()q"
)
_GOOD = re.compile(r"good|gut|ok\b|valid|normal|bon|g$|true", re.IGNORECASE)
_BAD = re.compile(
    r"bad|uncertain|questionable|doubtful|suspect|schlecht|unsicher|stale|[bu]$|false",
    re.IGNORECASE,
)


def _are_verdicts(texts: list[str], expected: bool) -> bool:
    """A column called just "status" may say OK, Running or Alarm about the plant instead."""
    words = [text for text in texts if text.lower() not in ("true", "false")]
    if "g" not in map(str.lower, words):  # Then B is a product's grade.
        words = [word for word in words if len(word) > 1]
    return any(_BAD.match(w) or (_GOOD.match(w) and (expected or w[0] in "Gg")) for w in words)


def _bad_rows(column: pd.Series, name: str, good: str | None, certain: bool) -> np.ndarray | None:
    """None if the column does not hold quality codes, unless it is `certain` to."""
    codes, cells = pd.factorize(column)
    if len(cells) > 200:
        return None
    texts = [text_of(cell) for cell in cells]
    numbers = {
        int(text, 0) if re.fullmatch(r"-?(?:[1-9]\d*|0|0x[\da-fA-F]+)", text) else None
        for text in texts
    }
    whole = {each for each in numbers if each is not None}
    if good is not None:
        fine = [text.casefold() in str(good).casefold().split(",") for text in texts]
    elif None in numbers and _are_verdicts(texts, certain or name.lower() != "status"):
        fine = [bool(_GOOD.match(text)) or not text for text in texts]
    elif None not in numbers and 192 in whole and max(whole) < 256:  # OPC DA
        fine = [int(text, 0) >= 192 for text in texts]
    elif None not in numbers and whole and max(map(abs, whole)) >= 2**30:  # OPC UA
        fine = [0 <= int(text, 0) < 2**30 for text in texts]
    elif not certain:
        return None
    elif len(texts) > 1:
        raise InputError(
            f"column {name!r} has the quality codes {quoted(texts)}; say which are good with "
            "--good-quality, separated by commas."
        )
    else:
        fine = [not ERROR_TEXT.search(text) for text in texts]
    return ~np.array([*fine, True])[codes]


def apply_quality(columns: list[Column], values: list[Column], good: str | None) -> list[Column]:
    """Marks the values of bad quality, and returns the columns that are not quality codes.

    `values` are the value columns of a long table.
    """
    kept, codes = list(columns), [each for each in columns if QUALITY_NAME.fullmatch(each.key)]
    if not values:
        codes = [each for each in codes if each.key != "q"]  # In a wide table, a flow or a duty.
    elif not values[0].title:
        codes = [each for each in columns if each.position > values[-1].position]
    for column in codes:
        rows = _bad_rows(column.cells, column.name, good, bool(values and values[0].title))
        others = [each for each in kept if each is not column]
        owners = values or _owners(column, others, alone=len(codes) == 1)
        if rows is not None and owners:
            kept = others
            for owner in owners:
                owner.unusable[BAD_QUALITY] = rows | owner.unusable.get(BAD_QUALITY, False)
    return kept


def _owners(codes: Column, others: list[Column], alone: bool) -> list[Column]:
    """By the tag in their name, or else the whole row or the column before."""

    def tag(key: str) -> str:
        return re.sub(r"[ _.:-]+(value|val|pv)$", "", key)

    match = QUALITY_NAME.fullmatch(codes.key)
    if prefix := match and match[1]:
        named = [each for each in others if tag(each.key) == tag(prefix)]
        if named or "qual" not in codes.key:  # "Pump status" is about the pump.
            return named
    elif alone:
        return others
    return [each for each in others if each.position < codes.position][-1:]
