"""The signals behind each row's status, kept beside a table of estimates.

They travel in `attrs`, as one JSON text, so that the table's columns stay as programs expect them.
"""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd


def attach_causes(table: pd.DataFrame, causes: Sequence[str] | np.ndarray) -> None:
    """From one text for each row. Each stretch of like rows is kept as (rows, status, text)."""
    texts, statuses = np.asarray(causes, object), table["status"].to_numpy(object)
    changes = np.ones(len(texts), bool)
    changes[1:] = (texts[1:] != texts[:-1]) | (statuses[1:] != statuses[:-1])
    starts = np.flatnonzero(changes)
    rows = np.diff(starts, append=len(texts))
    stretches = zip(rows.tolist(), statuses[starts], texts[starts])
    table.attrs = table.attrs | {"causes": json.dumps(list(stretches))}


def causes_of(table: pd.DataFrame) -> np.ndarray:
    """One text for each row. All are empty if rows were taken out or moved since."""
    stretches = json.loads(table.attrs.get("causes", "[]"))
    if stretches:
        rows, statuses, texts = zip(*stretches)
        if np.repeat(statuses, rows).tolist() == table["status"].tolist():
            return np.repeat(np.array(texts, object), rows)
    return np.full(len(table), "", object)
