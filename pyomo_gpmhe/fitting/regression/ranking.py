"""Orders the signals by what each adds to those before it, by orthogonal least squares."""

import numpy as np

from ..._compiled import Array

_MOST_PICKS = 100
_SQUARE_HANDICAP = 0.8  # A feature's square may be picked too, so that a bend is not missed.
_INCUMBENT_BONUS = 1.5  # More of a signal that is already taken costs no further sensor.
_NOISE_FLOOR = 0.01  # Of a feature's variance: what is left below this is not trusted.


def ranked(z: Array, y: Array, signals: int) -> np.ndarray:
    """`z` has the same number of columns for each signal, one signal after another."""
    z = z.astype(np.float32)
    pool = np.hstack([z, z**2])
    pool -= pool.mean(axis=0)
    pool /= np.maximum(np.linalg.norm(pool, axis=0), 1e-10)
    owner = np.tile(np.repeat(np.arange(signals), z.shape[1] // signals), 2)
    bonus = np.repeat([1.0, _SQUARE_HANDICAP], z.shape[1])
    residual = ((y - y.mean()) / (y.std() or 1.0)).astype(np.float32)
    fit, left = residual @ pool, np.ones(pool.shape[1], np.float32)
    alone = (fit**2).reshape(2, signals, -1).max(axis=(0, 2))
    picks = min(_MOST_PICKS, len(y) // 2)
    directions, order = np.zeros((picks, len(y)), np.float32), list[int]()
    for step in range(picks):
        best = int((bonus * fit**2 / (np.maximum(left, 0) + _NOISE_FLOOR)).argmax())
        direction = pool[:, best] - (directions @ pool[:, best]) @ directions
        if len(order) == signals or np.linalg.norm(direction) < 1e-3:
            break
        if owner[best] not in order:
            order.append(int(owner[best]))
            bonus[owner == owner[best]] *= _INCUMBENT_BONUS
        directions[step] = direction / np.linalg.norm(direction)
        overlap = directions[step] @ pool
        fit, left = fit - (directions[step] @ residual) * overlap, left - overlap**2
    return np.array(order + [i for i in np.argsort(-alone).tolist() if i not in order])


def beyond_chance(z: Array, y: Array, signals: int) -> list[int]:
    """The signals that rank above every decoy. A decoy is a signal moved to another time, so it
    wanders just as much and has nothing to do with `y`."""
    decoys = np.roll(z, len(z) * 3 // 8, axis=0)
    order = ranked(np.hstack([z, decoys]), y, 2 * signals)
    return order[: (order >= signals).argmax()].tolist()
