"""An estimator's state as bytes: one line of JSON, then its numbers as little-endian doubles.

`_entries` defines the format. Its keys stay as they are when the code's names change, and any other
change needs a new VERSION and a migration in `old_states`.
"""

import hashlib
import json
import math
import zlib
from typing import NamedTuple

import numpy as np

from .._compiled import Array
from .._types import Json
from ..errors import InputError
from ..model.filters import FilterMemory
from ..model.model import Model
from ..settings.settings import Settings
from ..tracking.tracker import Tracker
from ..window.kalman import Belief
from .old_states import migrated

FORMAT, VERSION = "pyomo-gpmhe estimator", 3


def model_digest(model: Model) -> str:
    """Tells models apart. Stores keep it, so it must never depend on the release."""
    names = json.dumps([list(model.transition), model.inputs, model.measured])
    digest = hashlib.sha256(names.encode())
    arrays = [model.process_cov, model.measurement_cov]
    for gp in (*model.transition.values(), *model.output.values()):
        arrays += [gp.points, gp.weights, gp.slope, np.array(gp.intercept)]
    if model.history:
        for each in model.history.regressions.values():
            arrays += [each.basis.centre, each.basis.points, each.weights]
    arrays += [each.weights for each in model.learned.values()]
    for array in arrays:
        digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()


def _problem(settings: Settings) -> dict[str, Json]:
    return {
        "scheme": settings.scheme_name,
        "horizon": settings.horizon,
        "list of estimated quantities": settings.system.names,
        "list of lab samples": list(settings.labs),
        "lab_memory": settings.lab_memory,
    }


class _Number(NamedTuple):
    """An entry that is an attribute, and no array."""

    owner: object
    attribute: str


Entries = dict[str, Array | _Number]  # The arrays are the tracker's own, and not copies.


def _entries(tracker: Tracker) -> Entries:
    """All that a tracker must remember from one sample to the next."""
    window, checks, inputs, labs = tracker.window, tracker.checks, tracker.inputs, tracker.labs
    entries: Entries = {
        "window/intervals": _Number(window, "filled"),
        "window/times": window.time,
        "window/lengths": window.length,
        "window/states": window.x,
        "window/inputs": window.u,
        "window/readings": window.y,
        "window/values": window.value,
        "window/jacobians": window.jacobian,
        "window/gp variances": window.variance,
        "window/added covariances": window.added,
        "window/first estimates": window.estimate,
        "window/first covariances": window.estimate_cov,
        **_belief("arrival", window.arrival),
        **_belief("latest", window.latest),
        "input terms/history": tracker.memory.history,
        "input terms/values": tracker.memory.filtered,
        "input terms/phase": _Number(tracker.memory, "phase"),
        "inputs/last values": inputs.values,
        "inputs/waits": inputs.waited,
        "inputs/extremes": inputs.extremes,
        "checks/last readings": checks.previous,
        "checks/repeats": checks.repeats,
        "checks/accepted readings": checks.accepted,
        "checks/accepted times": checks.accepted_time,
        "checks/anchors": checks.anchors,
        "fit/outliers in a row": tracker.monitor.rejected,
        "fit/misfits": tracker.monitor.misfit,
        "fit/mismatches in a row": _Number(tracker, "lost_for"),
        "band/lingering": _Number(tracker.band, "lingering"),
        "band/widening": tracker.band.widening,
        "labs/last values": labs.last_value,
        "labs/last times": labs.last_drawn,
        "labs/last misses": labs.last_miss,
    }
    if inputs.doubt:
        entries["inputs/step effects"] = inputs.doubt.steps
    if past := window.past:
        entries |= {
            "past ring/oldest": _Number(past, "oldest"),
            "past ring/used": _Number(past, "used"),
            "past/times": past.time,
            "past/lengths": past.length,
            "past/states": past.x,
            "past/readings": past.y,
            "past/values": past.value,
            "past/jacobians": past.jacobian,
            "past/process covariances": past.noise.process_cov,
            "past/measurement weights": past.noise.measurement,
            "past/mean": past.means,
            "past/covariance": past.covs,
            "past/persistent covariance": past.persistent_covs,
            "past/link": past.links,
        }
    if history := tracker.history:
        entries |= _filters("history", history.memory) | _filters("history errors", history.errors)
        entries |= {"history/waits": history.waited, "history/doubted": history.doubted}
    return entries


def _belief(name: str, belief: Belief) -> Entries:
    return {
        f"{name}/mean": belief.mean,
        f"{name}/covariance": belief.cov,
        f"{name}/persistent covariance": belief.persistent_cov,
        f"{name}/link": belief.link,
    }


def _filters(name: str, memory: FilterMemory) -> Entries:
    return {
        f"{name}/recent": memory.recent,
        f"{name}/chains": memory.chains,
        f"{name}/totals": memory.totals,
        f"{name}/age": _Number(memory, "age"),
        f"{name}/phase": _Number(memory, "phase"),
    }


def dump(tracker: Tracker, digest: str) -> bytes:
    arrays, past = {}, tracker.window.past
    for key, entry in _entries(tracker).items():
        value = getattr(entry.owner, entry.attribute) if isinstance(entry, _Number) else entry
        array = np.asarray(value, "<f8")
        # Most of the past is unused at first.
        arrays[key] = array[: past.used] if past and key.startswith("past/") else array
    numbers = b"".join(array.tobytes() for array in arrays.values())
    header = {"format": FORMAT, "version": VERSION, "model": digest, **_problem(tracker.settings)}
    header |= {
        "shapes": {key: array.shape for key, array in arrays.items()},
        "crc": zlib.crc32(numbers),
    }
    return json.dumps(header).encode() + b"\n" + numbers


def restore(data: bytes, settings: Settings, digest: str) -> Tracker:
    try:
        line, _, numbers = bytes(data).partition(b"\n")
        header = json.loads(line)
        if header["format"] == FORMAT and header["version"] > VERSION:
            raise InputError("The saved state is from a newer release; upgrade pyomo-gpmhe.")
        for name, value in {"model": digest, **_problem(settings)}.items():
            if header[name] != value:
                was = "" if name == "model" else f" ({header[name]})"
                raise InputError(f"The state was saved with another {name}{was}; use that again.")
        if header["crc"] != zlib.crc32(numbers):
            raise ValueError("its checksum is wrong")
        saved = _arrays(header["shapes"], numbers)
        if header["version"] < VERSION:
            saved = migrated(saved, header["version"], settings.model)
        return _tracker(saved, settings, is_complete=header["version"] > 1)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"The saved state is damaged ({error}); start afresh.") from error


def _arrays(shapes: dict[str, list[int]], numbers: bytes) -> dict[str, Array]:
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = np.split(np.frombuffer(numbers, "<f8"), ends)
    return {key: part.reshape(shape) for (key, shape), part in zip(shapes.items(), parts)}


def _tracker(saved: dict[str, Array], settings: Settings, is_complete: bool) -> Tracker:
    """What was not saved, such as the unused part of the past, keeps its starting value."""
    tracker = Tracker(settings)
    for key, entry in _entries(tracker).items():
        if key not in saved and not is_complete:
            continue
        if isinstance(entry, _Number):
            setattr(entry.owner, entry.attribute, saved[key].item())
        else:
            entry.ravel()[: saved[key].size] = saved[key].ravel()
    _check_counts(tracker)
    tracker.window.first = tracker.window.now - max(tracker.window.filled, 0)
    return tracker


def _check_counts(tracker: Tracker) -> None:
    """Compiled code makes indices of these, which nothing else checks."""
    window, past, history = tracker.window, tracker.window.past, tracker.history
    is_window_sound = -1 <= window.filled <= window.now
    is_past_sound = past is None or 0 <= past.oldest < len(past.time)
    if not (is_window_sound and is_past_sound):
        raise ValueError("it counts more samples than it has")
    phases = [history.memory.phase, history.errors.phase] if history else []
    if not math.isnan(tracker.memory.phase):  # As it is before the first sample.
        phases.append(tracker.memory.phase)
    if not all(abs(phase) <= 1 for phase in phases):
        raise ValueError("its clocks are out of step")
