"""The best account of a finished run: the same MHE problem, with the whole run as its window."""

from collections.abc import Callable

import numpy as np

from .._compiled import Array
from ..model.calibration import BAND
from ..model.linearisation import VARIANCES
from ..tracking.estimate import Outcomes, band_std
from ..tracking.labs import LabResult
from ..tracking.tracker import Tracker
from ..window.kalman import Belief
from ..window.window import RECORDED, Window
from .loop import Loop
from .realtime import RealtimeSolver

_TOLERANCE, _ITERATIONS = 1e-6, 50  # The tolerance is for each row.


def smooth_run(
    loop: Loop, times: Array, samples: Array, labs: list[LabResult], tick: Callable[[int], object]
) -> Outcomes:
    """On a loop that was reset for the run. Going through it screens the readings and places the
    lab results, and gives the states that the solve starts from."""
    tracker = loop.tracker
    tracker.window.is_recording = True
    tracker.labs.expect([result._replace(arrived=result.drawn) for result in labs])
    outcomes = loop.run(times, samples, tick)
    whole = None
    if tracker.window.is_recording:  # One that ran off has started again, without its record.
        whole = _solved(_whole_run(tracker.window), len(times))
    if whole is None:
        for row in range(len(times)):
            outcomes.causes[row] = {"solve_failed": (), **outcomes.causes.get(row, {})}
    else:
        _revise(outcomes, tracker, whole, np.searchsorted(whole.time, times))
    return outcomes


def _whole_run(window: Window) -> Window:
    """One window over the record and the present stages, without discount."""
    for k in range(window.first, window.now + 1):
        window.record_stage(k)
    stages = len(window.record)
    whole = Window(window.settings, max(stages - 1, 1))
    for name in RECORDED:
        getattr(whole, name)[-stages:] = [stage[name] for stage in window.record]
    whole.filled = stages - 1
    whole.first = whole.now - whole.filled
    whole.set_discount(1.0)
    whole.linearise(0, VARIANCES)
    return whole


def _solved(window: Window, rows: int) -> Window | None:
    settings = window.settings
    solver = RealtimeSolver(settings, window.now + 1, _TOLERANCE * rows, _ITERATIONS)
    # The GPs' variances are taken again, where the first solve ends.
    for _ in range(1 if settings.system.is_linear else 2):
        window.weigh()
        if not solver.solve(window):
            return None
    return window


def _revise(outcomes: Outcomes, tracker: Tracker, whole: Window, stages: np.ndarray) -> None:
    """The band is the filter's, less what the later rows take off the Kalman variance."""
    band = tracker.band
    before, after = _covariances(whole)
    states = np.zeros_like(outcomes.state)
    kept = np.zeros_like(outcomes.state)  # The share of the variance that is left.
    for row, k in enumerate(stages.tolist()):
        band.take_estimates(whole.x[k], states[row])
        for i in range(states.shape[1]):
            kept[row, i] = band.kalman_variance(after[k], i) / band.kalman_variance(before[k], i)
    white, unusual = kept * outcomes.white, kept * outcomes.unusual
    if any("model_mismatch" in causes for causes in outcomes.causes.values()):
        # Later readings that pull an estimate out of the filter's band may be the fault.
        pull = np.abs(states - outcomes.state)
        unusual = np.where(pull > BAND * outcomes.std, np.maximum(unusual, pull**2), unusual)
    outcomes.state, outcomes.white, outcomes.unusual = states, white, unusual
    outcomes.std = band_std(white, outcomes.persistent, outcomes.widening, unusual)


def _covariances(window: Window) -> tuple[Array, Array]:
    """Of each stage: given the readings up to it, and given all. Rauch, Tung and Striebel:

    P(k|N) = P(k|k) + G·(P(k+1|N) − P(k+1|k))·Gᵀ, with G = P(k|k)·Aᵀ·P(k+1|k)⁻¹
    """
    system, stages, noise = window.settings.system, window.now + 1, window.kalman_noise
    filtered, predicted, a = np.zeros((3, stages, system.n, system.n))
    belief = Belief(system.n, system.p)
    belief.become(window.arrival)
    noise.weigh(window, window.added, 0, stages)
    for k in range(stages):
        window.kalman.condition(belief, window, noise, k)
        filtered[k] = belief.cov
        window.kalman.predict(belief, window, noise, k)
        predicted[k] = belief.cov
        window.transition(k, a[k])

    gains = np.linalg.solve(predicted, a @ filtered).transpose(0, 2, 1)
    whole = filtered.copy()
    for k in range(window.now - 1, window.first - 1, -1):
        whole[k] += gains[k] @ (whole[k + 1] - predicted[k]) @ gains[k].T
    return filtered, whole
