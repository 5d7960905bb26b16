"""Where to cut a run into the time blocks that are held out in turn."""

from itertools import pairwise

import numpy as np

from .._compiled import Array

_LOPSIDED = 0.75  # The share of the movement in one block, from which the cuts go by movement.
_REST = 0.1  # What a row at rest then counts, against an average one.


def block_edges(states: Array, blocks: int) -> list[int]:
    """The first row of each block, and then the number of rows.

    The blocks are equal, unless nearly all that the `states` (rows, states) do falls in one. A
    model trained on the others would then know nothing, and its errors would say nothing.
    """
    even = [len(states) * i // blocks for i in range(blocks + 1)]
    known = states[:, np.isfinite(states).any(axis=0)]
    if not known.size:
        return even

    away = (known - np.nanmedian(known, axis=0)) ** 2
    movement = np.nansum(away / (np.nanmean(away, axis=0) + 1e-300), axis=1)
    most_in_a_block = max(movement[start:stop].sum() for start, stop in pairwise(even))
    if most_in_a_block <= _LOPSIDED * movement.sum():
        return even

    distance = np.sqrt(movement)
    passed = np.cumsum(distance + _REST * distance.mean())
    cuts = np.searchsorted(passed, passed[-1] * np.arange(1, blocks) / blocks)
    edges = [0, *cuts.tolist(), len(states)]
    return edges if np.diff(edges).min() > 1 else even
