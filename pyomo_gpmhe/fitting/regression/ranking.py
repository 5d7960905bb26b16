"""Orders the signals by what each adds to those before it, by orthogonal least squares."""

import numpy as np

from ..._compiled import Array

_MOST_PICKS = 100
_SQUARE_HANDICAP = 0.8  # A feature's square may be picked too, so that a bend is not missed.
_INCUMBENT_BONUS = 1.5  # More of a signal that is already taken costs no further sensor.
_NOISE_FLOOR = 0.01  # Of a feature's variance: what is left below this is not trusted.
_NOTHING_NEW = 1e-3  # Of a feature's length. With less left of the best one, the picking ends.
_DECOY_SHIFT = 3 / 8  # Of the rows.


def ranked(z: Array, y: Array, signals: int) -> np.ndarray:
    """`z` has the same number of columns for each signal, one signal after another. The signals
    that are never picked come last, by how well each fits alone."""
    pool = _features_and_squares(z)
    owner = np.tile(np.repeat(np.arange(signals), z.shape[1] // signals), 2)
    bonus = np.repeat([1.0, _SQUARE_HANDICAP], z.shape[1])
    target = ((y - y.mean()) / (y.std() or 1.0)).astype(np.float32)

    # Of what the picks so far leave of each feature: its product with the target, and with itself.
    fit = target @ pool
    left = np.ones(pool.shape[1], np.float32)
    fit_alone = (fit**2).reshape(2, signals, -1).max(axis=(0, 2))

    picks = min(_MOST_PICKS, len(y) // 2)
    directions = np.zeros((picks, len(y)), np.float32)  # The picks, made orthonormal.
    order: list[int] = []
    for step in range(picks):
        gains = bonus * fit**2 / (np.maximum(left, 0) + _NOISE_FLOOR)
        best = int(gains.argmax())
        direction = pool[:, best] - (directions @ pool[:, best]) @ directions
        length = np.linalg.norm(direction)
        if len(order) == signals or length < _NOTHING_NEW:
            break
        if owner[best] not in order:
            order.append(int(owner[best]))
            bonus[owner == owner[best]] *= _INCUMBENT_BONUS

        directions[step] = direction / length
        overlap = directions[step] @ pool
        fit = fit - (directions[step] @ target) * overlap
        left = left - overlap**2

    never_picked = [i for i in np.argsort(-fit_alone).tolist() if i not in order]
    return np.array(order + never_picked)


def _features_and_squares(z: Array) -> Array:
    """Centred, of unit length, and in single precision."""
    z = z.astype(np.float32)
    pool = np.hstack([z, z**2])
    pool -= pool.mean(axis=0)
    pool /= np.maximum(np.linalg.norm(pool, axis=0), 1e-10)
    return pool


def beyond_chance(z: Array, y: Array, signals: int) -> list[int]:
    """The signals that rank above every decoy. A decoy is a signal moved to another time, so it
    wanders just as much and has nothing to do with `y`."""
    decoys = np.roll(z, int(_DECOY_SHIFT * len(z)), axis=0)
    order = ranked(np.hstack([z, decoys]), y, 2 * signals)
    first_decoy = (order >= signals).argmax()
    return order[:first_decoy].tolist()
