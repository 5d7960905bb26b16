"""Sets the error bars, the alarm levels and the weight of lab results from held-out results."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._compiled import Array
from ..model.calibration import BAND, Calibration, LabModel
from ..model.model import Model
from ..model.region import Region
from ..tracking.monitor import MISFIT_CLIP, MISFIT_RATE
from .drift import lab_model
from .locality import COVERAGE, locality
from .noise import VARIANCE_FLOOR
from .validation import ERROR_CORRELATION, HeldOut, rms

_MOST_WIDENING = 1.5
_USUAL = 0.9  # The quantile of the Kalman variance over held-out rows.
_LEAST_WHITE = 1e-3  # The Kalman variance may shrink by this factor at most.
# On residuals over their predicted standard deviation. Their RMS leaves out the largest.
_WITHOUT_SPIKES, _LEAST_SURPRISE = 0.99, 0.3
# An alarm's level is a margin above a quantile of the held-out rows, so that it is rare on those.
_GATE_MARGIN, _GATE_QUANTILE, LEAST_GATE = 1.5, 0.999, 5.0
_MISFIT_MARGIN, _MISFIT_QUANTILE = 1.3, 0.995
_MISFIT_LIMITS = 5.0, 0.7 * MISFIT_CLIP  # The misfit never passes its clip.


class AlarmLevels(NamedTuple):
    """The fields of a `Calibration` that have these names."""

    surprise: Array
    gate: Array
    misfit_limit: float


def calibrate(found: HeldOut, hidden: list[int], region: Region) -> Calibration:
    """`hidden` are the positions of the states that have no sensor of their own."""
    white, persistent = _variance_factors(found, hidden)
    alarms = alarm_levels(found.ratio)

    # A row that was far from its fold's data is not far from the final model's, so its widening
    # will not come again. Its error may.
    variances = white * found.white + persistent * found.persistent
    misses = found.error**2 / (variances * np.minimum(found.widening, _MOST_WIDENING))
    measured = np.setdiff1d(np.arange(len(white)), hidden)
    misses[:, measured] = np.nan
    usual_variance = np.quantile(found.white, _USUAL, axis=0)
    local = locality(region, found.point, misses, usual_variance)
    return Calibration(white, persistent, ERROR_CORRELATION, *alarms, locality=local)


def _variance_factors(found: HeldOut, hidden: list[int]) -> tuple[Array, Array]:
    """On each state's Kalman variance, and on that from persistent model error."""
    white, persistent = np.ones((2, found.error.shape[1]))
    for i in hidden:
        known = np.isfinite(found.error[:, i])
        if not known.any():
            continue
        needed = (found.error[known, i] / BAND) ** 2 / found.widening[known, i]
        kalman = found.white[known, i]
        # Each row asks for some factor to bring it inside the band; satisfy nearly all of them.
        share = (needed - kalman) / np.maximum(found.persistent[known, i], 1e-9 * kalman)
        persistent[i] = max(0.0, np.quantile(share, COVERAGE))
        white[i] = np.clip(np.quantile(needed / kalman, COVERAGE), _LEAST_WHITE, 1.0)

    # A measured state's log is its own sensor, so it cannot judge the band.
    measured = np.setdiff1d(np.arange(len(white)), hidden)
    persistent[measured] = min(1.0, persistent[hidden].max()) if hidden else 1.0
    return white, persistent


def alarm_levels(ratios: Array) -> AlarmLevels:
    """From held-out residuals over their predicted standard deviation, as (rows, measured)."""
    size = pd.DataFrame(np.abs(ratios))
    without_spikes = size.clip(upper=size.quantile(_WITHOUT_SPIKES), axis=1)
    surprise = np.maximum(rms(without_spikes.to_numpy()), _LEAST_SURPRISE)

    size /= surprise
    gate = np.fmax(LEAST_GATE, _GATE_MARGIN * size.quantile(_GATE_QUANTILE).to_numpy())

    squares = (size**2).clip(upper=MISFIT_CLIP).fillna(1.0)
    misfits = squares.ewm(alpha=MISFIT_RATE).mean()
    high_misfit = misfits.max(axis=1).fillna(0.0).quantile(_MISFIT_QUANTILE)
    misfit_limit = float(np.clip(_MISFIT_MARGIN * high_misfit, *_MISFIT_LIMITS))
    return AlarmLevels(surprise, gate, misfit_limit)


def lab_models(model: Model, found: HeldOut, noise_std: dict[str, float]) -> dict[str, LabModel]:
    labs = {}
    for i, name in enumerate(model.states):
        rows = np.flatnonzero(np.isfinite(found.error[:, i]))
        if name in model.measured:  # Its log cannot show its error, so a lab is as good as it.
            sensor = model.measured.index(name)
            labs[name] = LabModel(float(model.measurement_cov[sensor, sensor]))
        elif len(rows):
            variance = float(found.rmse[i] ** 2 + VARIANCE_FLOOR * model.region.scale[i] ** 2)
            one_run = np.zeros(len(rows))
            labs[name] = lab_model(found.error[rows, i], one_run, rows, variance)
            if model.physics:  # An offset would break its balances.
                labs[name] = LabModel(labs[name].noise_variance)
            if name in noise_std:
                labs[name] = replace(labs[name], noise_variance=noise_std[name] ** 2)
    return labs
