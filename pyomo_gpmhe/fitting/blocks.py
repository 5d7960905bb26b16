"""Where to cut a run into the time blocks that are held out in turn."""

import numpy as np

from .._compiled import Array

_LOPSIDED = 0.75  # The share of the movement in one block, from which the cuts go by movement.
_REST = 0.1  # What a row at rest then counts, against an average one.


def block_edges(states: Array, blocks: int) -> list[int]:
    """Equal blocks, unless nearly all that the `states` (rows, states) do falls in one. A model
    trained on the others would then know nothing, and its errors would say nothing."""
    even = [len(states) * i // blocks for i in range(blocks + 1)]
    known = states[:, np.isfinite(states).any(axis=0)]
    if not known.size:
        return even
    away = (known - np.nanmedian(known, axis=0)) ** 2
    movement = np.nansum(away / (np.nanmean(away, axis=0) + 1e-300), axis=1)
    if max(movement[a:b].sum() for a, b in zip(even, even[1:])) <= _LOPSIDED * movement.sum():
        return even
    passed = np.cumsum(np.sqrt(movement) + _REST * np.sqrt(movement).mean())
    edges = [0, *np.searchsorted(passed, passed[-1] * np.arange(1, blocks) / blocks), len(states)]
    return list(map(int, edges)) if np.diff(edges).min() > 1 else even
