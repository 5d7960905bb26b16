"""Signals that moved together in the campaign. A model cannot know what happens when they part."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Array

_TIGHT = 0.1  # A combination of standardised signals that varies less than this is a tie.
_MARGIN = 2.0  # Times the furthest that it went in the campaign,
_LEAST_SLACK = 0.05  # and at least this.
_INVOLVED = 0.2  # Of the largest weight in a tie.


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

    def _strains(self, signals: Array) -> Array:
        """Nothing is said while one of the signals is missing."""
        used = self.directions.any(axis=0)
        standard = (signals - self.centre)[used] / self.scale[used]
        return np.nan_to_num(np.abs(self.directions[:, used] @ standard))

    def parting(self, signals: Array) -> float:
        """Above 1, a tie is broken."""
        return float(self._strains(signals).max())

    def parted(self, signals: Array, names: list[str]) -> list[str]:
        weights = np.abs(self.directions[self._strains(signals).argmax()])
        return [names[i] for i in np.argsort(-weights) if weights[i] >= _INVOLVED * weights.max()]
