"""Signals that moved together in the campaign. A model cannot know what happens when they part."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Array

_TIGHT = 0.1  # A combination of standardised signals that varies less than this is a tie.
_MARGIN = 2.0  # Times the furthest that it went in the campaign,
_LEAST_SLACK = 0.05  # and at least this.


@dataclass(frozen=True, eq=False)
class Ties:
    """Columns are the model's inputs, then its measured signals."""

    centre: Array  # (signals,)
    scale: Array  # (signals,)
    directions: Array  # (ties, signals) On standardised values, in units of the slack.

    @classmethod
    def among(cls, rows: Array, considered: np.ndarray) -> "Ties | None":
        rows = rows[:, considered]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if rows.shape[1] < 2 or len(rows) < 5 * rows.shape[1] or not rows.std(axis=0).all():
            return None
        centre, scale = np.zeros(len(considered)), np.ones(len(considered))
        centre[considered], scale[considered] = rows.mean(axis=0), rows.std(axis=0)
        standard = (rows - centre[considered]) / scale[considered]
        variances, axes = np.linalg.eigh(standard.T @ standard / len(rows))
        tight = axes[:, variances < _TIGHT**2]
        slack = np.maximum(_MARGIN * np.abs(standard @ tight).max(axis=0), _LEAST_SLACK)
        directions = np.zeros((len(slack), len(considered)))
        directions[:, considered] = (tight / slack).T
        return cls(centre, scale, directions) if len(slack) else None
