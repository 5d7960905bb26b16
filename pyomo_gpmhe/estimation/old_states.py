"""Brings a saved estimator state of version 1 or 2 to the keys of version 3."""

import numpy as np

from .._compiled import Array
from ..model.model import Model

_BELIEF = "mean", "covariance", "persistent covariance", "link"
_FILTERS = "recent", "chains", "totals"
_RENAMED = {
    "window.filled": "window/intervals",
    "window.time": "window/times",
    "window.length": "window/lengths",
    "window.x": "window/states",
    "window.u": "window/inputs",
    "window.y": "window/readings",
    "window.variance": "window/gp variances",
    "window.added": "window/added covariances",
    "window.estimate": "window/first estimates",
    "window.estimate_cov": "window/first covariances",
    **{f"window.arrival.{i}": f"arrival/{part}" for i, part in enumerate(_BELIEF)},
    **{f"window.latest.{i}": f"latest/{part}" for i, part in enumerate(_BELIEF)},
    "memory.history": "input terms/history",
    "memory.filtered": "input terms/values",
    "memory.phase": "input terms/phase",
    "held": "inputs/last values",  # Version 1's name for the next,
    "inputs.values": "inputs/last values",
    "held_for": "inputs/waits",  # and for the next.
    "inputs.waited": "inputs/waits",
    "inputs.steps": "inputs/step effects",
    "inputs.extremes": "inputs/extremes",
    "checks.previous": "checks/last readings",
    "checks.repeats": "checks/repeats",
    "checks.accepted": "checks/accepted readings",
    "checks.accepted_time": "checks/accepted times",
    "monitor.rejected": "fit/outliers in a row",
    "monitor.misfit": "fit/misfits",
    "lost_for": "fit/mismatches in a row",
    "band.lingering": "band/lingering",
    "labs.widening": "band/widening",
    "labs.last_value": "labs/last values",
    "labs.last_drawn": "labs/last times",
    "labs.last_miss": "labs/last misses",
    "window.past.oldest": "past ring/oldest",
    "window.past.time": "past/times",
    "window.past.stages.0": "past/states",
    "window.past.stages.2": "past/readings",
    "window.past.stages.3": "past/lengths",
    "window.past.stages.4": "past/process covariances",
    "window.past.stages.5": "past/measurement weights",
    **{f"window.past.beliefs.{i}": f"past/{part}" for i, part in enumerate(_BELIEF)},
    **{f"history.memory.past.{i}": f"history/{part}" for i, part in enumerate(_FILTERS)},
    **{f"history.errors.past.{i}": f"history errors/{part}" for i, part in enumerate(_FILTERS)},
    "history.waited": "history/waits",
    "history.doubted": "history/doubted",
}
# Each value was followed by its gradient.
_EXPANSIONS = {"window.expansion": "window", "window.past.stages.1": "past"}
_CLOCKS = {"history.memory.past.3": "history", "history.errors.past.3": "history errors"}


def migrated(saved: dict[str, Array], version: int, model: Model) -> dict[str, Array]:
    """Version 1 lacks some entries, and has its past in order. Their starting values are right."""
    new = {_RENAMED[key]: array for key, array in saved.items() if key in _RENAMED}
    for key, name in _EXPANSIONS.items():
        new[f"{name}/values"], new[f"{name}/jacobians"] = saved[key][..., 0], saved[key][..., 1:]
    new["past ring/used"] = np.array(len(new["past/times"]), float)
    if version == 2:
        for key, name in _CLOCKS.items():
            new[f"{name}/age"], new[f"{name}/phase"] = saved[key]
        # The measured signals came before the inputs.
        new["checks/anchors"] = np.roll(saved["checks.anchors"], len(model.inputs), axis=1)
    return new
