"""The best account of a finished run: the same MHE problem, with the whole run as its window."""

from collections.abc import Sequence

import numpy as np

from .._compiled import Array
from ..mhe.estimate import Outcome
from ..mhe.tracker import Tracker
from ..mhe.window import Window
from ..model.calibration import BAND
from .realtime import iterate

_TOLERANCE, _ITERATIONS = 1e-6, 50


def smoothed(tracker: Tracker, times: Array, filtered: Sequence[Outcome]) -> list[Outcome]:
    """`tracker` has recorded the run, whose rows at `times` it estimated as `filtered`. That
    screened the readings and placed the lab results, and is where the solve starts."""
    if tracker.window.record is None:  # The estimator ran off, and had to start again.
        return _failed(filtered)
    settings, window = tracker.settings, tracker.window.whole_run()
    for _ in range(2):  # The GPs' variances are taken again, where the first solve ends.
        window.weigh()
        converged = iterate(window, _TOLERANCE * len(times), _ITERATIONS)[1]
        if not converged or settings.system.is_linear:
            break
    if not converged:
        return _failed(filtered)
    before, after = _covariances(window)
    found, has_misfit = [], any("model_mismatch" in each.causes for each in filtered)
    for k, outcome in zip(np.searchsorted(window.time, times), filtered):
        # The band is the filter's, less what the later rows take off the Kalman variance.
        kept = (tracker.labs.variances(after[k]) / tracker.labs.variances(before[k]))[
            settings.shown
        ]
        x = settings.clip(settings.system.readout @ window.x[k])[settings.shown]
        unusual = kept * outcome.unusual
        if has_misfit:  # Later readings that pull it out of the filter's band may be the fault.
            is_pulled = np.abs(x - outcome.x) > BAND * outcome.std
            unusual = np.where(is_pulled, np.maximum(unusual, (x - outcome.x) ** 2), unusual)
        found.append(outcome._replace(x=x, white=kept * outcome.white, unusual=unusual))
    return found


def _failed(filtered: Sequence[Outcome]) -> list[Outcome]:
    return [each._replace(causes={"solve_failed": (), **each.causes}) for each in filtered]


def _covariances(window: Window) -> tuple[Array, Array]:
    """Of each stage: given the readings up to it, and given all. Rauch, Tung and Striebel:

    P(k|N) = P(k|k) + G·(P(k+1|N) − P(k+1|k))·Gᵀ, with G = P(k|k)·Aᵀ·P(k+1|k)⁻¹
    """
    filtered, predicted = window.covariances()
    n, length = filtered.shape[1], window.length[:-1, None, None]
    a = np.eye(n) + length * (window.expansion[:-1, :n, 1:] - np.eye(n))
    gains = np.linalg.solve(predicted[:-1], a @ filtered[:-1]).transpose(0, 2, 1)
    whole = filtered.copy()
    for k in range(len(gains) - 1, window.first - 1, -1):
        whole[k] += gains[k] @ (whole[k + 1] - predicted[k]) @ gains[k].T
    return filtered, whole
