"""Signals that moved together in the campaign. A model cannot know what happens when they part."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Array

_TIGHT = 0.1  # A combination of standardised signals that varies less than this is a tie.
_MARGIN = 2.0  # Times the furthest that it went in the campaign,
_LEAST_SLACK = 0.05  # and at least this.
_LEAST_ROWS_PER_SIGNAL = 5  # With fewer, signals seem tied by chance.


@dataclass(frozen=True, eq=False)
class Ties:
    """Columns are the model's inputs, then its measured signals."""

    centre: Array  # (signals,)
    scale: Array  # (signals,)
    directions: Array  # (ties, signals) On standardised values, in units of the slack.

    @classmethod
    def among(cls, rows: Array, considered: np.ndarray) -> "Ties | None":
        """Those among the `considered` columns, or None if there are none."""
        rows = rows[:, considered]
        rows = rows[np.isfinite(rows).all(axis=1)]
        signals = rows.shape[1]
        if signals < 2 or len(rows) < _LEAST_ROWS_PER_SIGNAL * signals:
            return None
        mean, spread = rows.mean(axis=0), rows.std(axis=0)
        if not spread.all():
            return None

        standardised = (rows - mean) / spread
        variances, axes = np.linalg.eigh(standardised.T @ standardised / len(rows))
        tight_axes = axes[:, variances < _TIGHT**2]
        if not tight_axes.size:
            return None
        furthest = np.abs(standardised @ tight_axes).max(axis=0)
        slack = np.maximum(_MARGIN * furthest, _LEAST_SLACK)

        centre, scale = np.zeros(len(considered)), np.ones(len(considered))
        centre[considered], scale[considered] = mean, spread
        directions = np.zeros((len(slack), len(considered)))
        directions[:, considered] = (tight_axes / slack).T
        return cls(centre, scale, directions)
