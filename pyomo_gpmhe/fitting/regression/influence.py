"""Which signals a regression goes by, in which direction and with what delay."""

import numpy as np

from ..._compiled import Array
from ..._types import Json
from ...model.filters import FilterMemory, Filters
from ...model.history import Regression

_SETTLED = 4  # Times the longest memory: by then a step has passed through.
_LASTING = 0.4  # An effect that ends below this share of its peak only passes.
_ONE_SIDED = 0.8  # The share of an effect, over the rows, that must have one sign.
_ARRIVED = 0.5  # The delay is the time until this share of the effect is there.
_NUDGE = 1e-3  # Of a feature's standard deviation, for a finite difference.


def influences(
    regression: Regression, filters: Filters, signals: list[str], features: Array
) -> list[dict[str, Json]]:
    """The largest first, judged at the given rows of `features`. Each has the signal's share of
    all effects, and what the estimate does when that signal alone steps up and stays there."""
    steps = _step_responses(filters)
    features = np.where(np.isnan(features), regression.basis.centre, features)
    sizes = np.sqrt(regression.effects)
    largest_first = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]

    found = []
    for i in largest_first.tolist():
        columns = i * filters.width + np.arange(filters.width)
        direction, delay = _direction_and_delay(_slopes(regression, features, columns) @ steps.T)
        share = float(sizes[i] / sizes.sum())
        found.append({"signal": signals[i], "share": share, "direction": direction, "delay": delay})
    return found


def _direction_and_delay(responses: Array) -> tuple[str, int]:
    """From the responses to a step, as (rows, samples since the step). A lasting effect is judged
    at its end, and a passing one at its peak."""
    size = np.sqrt(np.mean(responses**2, axis=0))
    is_lasting = size[-1] >= _LASTING * size.max()
    judged_at = -1 if is_lasting else int(size.argmax())
    effect = responses[:, judged_at]

    sign = effect.mean() / (np.abs(effect).mean() or 1.0)
    if abs(sign) < _ONE_SIDED:
        direction = "both ways"
    elif sign > 0:
        direction = "up"
    else:
        direction = "down"
    if not is_lasting:
        direction += ", then back"

    share_reached = (responses.T @ effect) / (len(responses) * size[judged_at] ** 2 or 1.0)
    return direction, int((share_reached >= _ARRIVED).argmax())


def _step_responses(filters: Filters) -> Array:
    """(samples since a unit step, a signal's features)."""
    samples = 2 + int(max(filters.delays, _SETTLED * filters.memories.max(initial=0)))
    step = np.r_[0.0, np.ones(samples)][:, None]
    lengths = np.ones(len(step))
    every_row = np.ones(len(step), bool)
    features = FilterMemory(filters, 1).advance(step, lengths, every_row)
    return features[1:, : filters.width]


def _slopes(regression: Regression, features: Array, columns: np.ndarray) -> Array:
    """(rows, columns), by finite differences."""
    values, _ = regression.predict(features)
    slopes = []
    for column in columns:
        change = _NUDGE * features[:, column].std() or 1.0
        moved = features.copy()
        moved[:, column] += change
        slopes.append((regression.predict(moved)[0] - values) / change)
    return np.transpose(slopes)
