"""How held-out errors are compared. They are in units of the state's standard deviation."""

from collections.abc import Sequence

import numpy as np

from ..._compiled import Array

_KNEE = 0.5  # Beyond this an error counts linearly, so that one wild row does not decide.
_ERROR_BLOCKS = 20
_DOUBT = 0.5  # The standard errors by which a less simple choice must be better.
_MOST_GIVEN_UP = 0.5  # Of the mean loss, however unsure that is.
_LEAST_WEIGHT = 0.03  # Of the largest. A fit with less is left out of an average.
_PATIENCE = 3  # Steps without a gain, after which a search goes no further that way.


def losses(errors: Array | Sequence[Array]) -> Array:
    """Huber's loss of each error."""
    size = np.abs(errors)
    return np.where(size < _KNEE, size**2, _KNEE * (2 * size - _KNEE))


def standard_errors(values: Array) -> Array:
    """Of each row's mean. Neighbours are alike, so they are taken in blocks."""
    columns = values.shape[1]
    blocks = min(_ERROR_BLOCKS, columns)
    sizes = np.full(blocks, columns // blocks)
    sizes[: columns % blocks] += 1
    starts = np.cumsum(sizes) - sizes
    means = np.add.reduceat(values, starts, axis=1) / sizes
    return means.std(axis=1) / np.sqrt(blocks - 1)


def simplest_good(errors: Sequence[Array], doubt: float = _DOUBT) -> int:
    """The first whose errors are not clearly larger than the smallest."""
    each_row = losses(errors)
    means = each_row.mean(axis=1)
    best = int(means.argmin())
    unsure = standard_errors(each_row - each_row[best])
    allowed = means[best] + np.minimum(doubt * unsure, _MOST_GIVEN_UP * means[best])
    return int((means <= allowed).argmax())


def weights(errors: Sequence[Array]) -> Array:
    """For an average: by the inverse square of each one's loss."""
    means = losses(errors).mean(axis=1) + 1e-300
    found = (means.min() / means) ** 2
    found[found < _LEAST_WEIGHT] = 0.0
    return found / found.sum()


def has_stalled(scores: Sequence[float]) -> bool:
    steps_since_best = len(scores) - 1 - int(np.argmin(scores))
    return steps_since_best >= _PATIENCE
