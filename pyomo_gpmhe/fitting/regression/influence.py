"""Which signals a regression goes by, in which direction and with what delay."""

import numpy as np

from ..._compiled import Array
from ..._types import Json
from ...model.filters import FilterMemory, Filters
from ...model.history import Regression

_SETTLED = 4  # Times the longest memory: by then a step has passed through.
_LASTING = 0.4  # An effect that ends below this share of its peak only passes.
_ONE_SIDED = 0.8  # The share of an effect, over the rows, that must have one sign.


def influences(
    regression: Regression, filters: Filters, signals: list[str], features: Array
) -> list[dict[str, Json]]:
    """The largest first, judged at the given rows of `features`. Each has the signal's share of
    all effects, and what the estimate does when that signal alone steps up and stays there."""
    steps, sizes = _step_responses(filters), np.sqrt(regression.effects)
    features = np.where(np.isnan(features), regression.basis.centre, features)
    found = []
    for i in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist():
        columns = i * filters.width + np.arange(filters.width)
        responses = _slopes(regression, features, columns) @ steps.T  # (rows, time)
        size = np.sqrt(np.mean(responses**2, axis=0))
        is_lasting = size[-1] >= _LASTING * size.max()
        judged = -1 if is_lasting else int(size.argmax())
        sign = responses[:, judged].mean() / (np.abs(responses[:, judged]).mean() or 1.0)
        direction = "both ways" if abs(sign) < _ONE_SIDED else "up" if sign > 0 else "down"
        reached = (responses.T @ responses[:, judged]) / (len(features) * size[judged] ** 2 or 1.0)
        found.append(
            {
                "signal": signals[i],
                "share": float(sizes[i] / sizes.sum()),
                "direction": direction if is_lasting else f"{direction}, then back",
                "delay": int((reached >= 0.5).argmax()),
            }
        )
    return found


def _step_responses(filters: Filters) -> Array:
    """(samples since a unit step, a signal's features)."""
    samples = 2 + int(max(filters.delays, _SETTLED * filters.memories.max(initial=0)))
    step = np.r_[0.0, np.ones(samples)][:, None]
    lengths, every = np.ones(len(step)), np.ones(len(step), bool)
    return FilterMemory(filters, 1).advance(step, lengths, every)[1:, : filters.width]


def _slopes(regression: Regression, features: Array, columns: np.ndarray) -> Array:
    """(rows, columns), by finite differences."""
    values, slopes = regression.predict(features)[0], []
    for column in columns:
        moved, change = features.copy(), 1e-3 * features[:, column].std() or 1.0
        moved[:, column] += change
        slopes.append((regression.predict(moved)[0] - values) / change)
    return np.transpose(slopes)
