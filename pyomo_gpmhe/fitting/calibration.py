"""Sets the error bars, the alarm levels and the weight of lab results from held-out results."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..model.calibration import BAND, Calibration, LabModel
from ..model.model import Model
from ..model.region import Region
from ..tracking.monitor import MISFIT_CLIP, MISFIT_RATE
from .drift import lab_model
from .locality import COVERAGE, locality
from .validation import ERROR_CORRELATION, HeldOut, rms

_MOST_WIDENING = 1.5
_USUAL = 0.9  # The quantile of the Kalman variance over held-out rows.


def calibrate(found: HeldOut, hidden: list[int], region: Region) -> Calibration:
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
        white[i] = np.clip(np.quantile(needed / kalman, COVERAGE), 1e-3, 1.0)
    # A measured state's log is its own sensor, so it cannot judge the band.
    measured = np.setdiff1d(np.arange(len(white)), hidden)
    persistent[measured] = min(1.0, persistent[hidden].max()) if hidden else 1.0

    size = pd.DataFrame(np.abs(found.ratio))
    surprise = np.maximum(rms(size.clip(upper=size.quantile(0.99), axis=1).to_numpy()), 0.3)
    size /= surprise
    gate = np.fmax(5.0, 1.5 * size.quantile(0.999).to_numpy())
    misfit = (size**2).clip(upper=MISFIT_CLIP).fillna(1.0).ewm(alpha=MISFIT_RATE).mean()
    limit = float(
        np.clip(1.3 * misfit.max(axis=1).fillna(0.0).quantile(0.995), 5.0, 0.7 * MISFIT_CLIP)
    )

    # A row that was far from its fold's data is not far from the final model's, so its widening
    # will not come again. Its error may.
    variances = white * found.white + persistent * found.persistent
    misses = found.error**2 / (variances * np.minimum(found.widening, _MOST_WIDENING))
    misses[:, measured] = np.nan
    local = locality(region, found.point, misses, np.quantile(found.white, _USUAL, axis=0))
    return Calibration(white, persistent, ERROR_CORRELATION, surprise, gate, limit, local)


def lab_models(model: Model, found: HeldOut, noise_std: dict[str, float]) -> dict[str, LabModel]:
    labs = {}
    for i, name in enumerate(model.states):
        rows = np.flatnonzero(np.isfinite(found.error[:, i]))
        if name in model.measured:  # Its log cannot show its error, so a lab is as good as it.
            sensor = model.measured.index(name)
            labs[name] = LabModel(float(model.measurement_cov[sensor, sensor]))
        elif len(rows):
            variance = float(found.rmse[i] ** 2 + 1e-14 * model.region.scale[i] ** 2)
            labs[name] = lab_model(found.error[rows, i], np.zeros(len(rows)), rows, variance)
            if model.physics:  # An offset would break its balances.
                labs[name] = LabModel(labs[name].noise_variance)
            if name in noise_std:
                labs[name] = replace(labs[name], noise_variance=noise_std[name] ** 2)
    return labs
