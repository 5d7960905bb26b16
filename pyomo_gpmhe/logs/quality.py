"""A historian's quality codes."""

import re

import numpy as np
import pandas as pd

from ..errors import InputError, quoted
from .layout import text_of
from .numerals import ERROR_TEXT

QUALITY_NAME = re.compile(
    r"(.*?)[ _.:-]*(?:quality|qualität|qualitaet|qualité|qual|status|flag)(?:[ _]?code)?|()q"
)
_GOOD = re.compile(r"good|gut|ok\b|valid|normal|bon|g$|true", re.IGNORECASE)
_BAD = re.compile(
    r"bad|uncertain|questionable|doubtful|suspect|schlecht|unsicher|stale|[bu]$|false",
    re.IGNORECASE,
)


def _are_verdicts(texts: list[str], expected: bool) -> bool:
    """A column called just "status" may say OK, Running or Alarm about the plant instead."""
    words = [text for text in texts if text.lower() not in ("true", "false")]
    return any(_BAD.match(w) or (_GOOD.match(w) and (expected or w[0] in "Gg")) for w in words)


def bad_rows(column: pd.Series, name: str, good: str | None, certain: bool) -> np.ndarray | None:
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
