"""An estimator's state as bytes: one line of JSON, then its numbers as little-endian doubles.

Each part of the tracker lists in STATE what it must remember. Those names are the format's keys:
changing one needs a new VERSION and a migration in `restore`.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..mhe.settings import Settings
from ..mhe.tracker import Tracker
from ..model.model import Model

FORMAT, VERSION = "pyomo-gpmhe estimator", 2
# Version 1 lacks these, and has its past in order. So their starting values are right for it.
_SINCE_VERSION_2 = (
    "labs.",
    "band.",
    "history.",
    "window.past.oldest",
    "inputs.steps",
    "inputs.extremes",
    "checks.anchors",
)
_KEYS_IN_VERSION_1 = {"inputs.values": "held", "inputs.waited": "held_for"}


def model_digest(model: Model) -> str:
    """Tells models apart. Stores keep it, so it must never depend on the release."""
    digest = hashlib.sha256(
        json.dumps([list(model.transition), model.inputs, model.measured]).encode()
    )
    arrays = [model.process_cov, model.measurement_cov]
    for gp in (*model.transition.values(), *model.output.values()):
        arrays += [gp.points, gp.weights, gp.slope, np.array(gp.intercept)]
    for each in model.history.regressions.values() if model.history else ():
        arrays += [each.basis.centre, each.basis.points, each.weights]
    arrays += [each.weights for each in model.learned.values()]
    for array in arrays:
        digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()


def _problem(settings: Settings) -> dict[str, Any]:
    return {
        "scheme": settings.scheme_name,
        "horizon": settings.horizon,
        "list of estimated quantities": settings.system.names,
        "list of lab samples": list(settings.labs),
        "lab_memory": settings.lab_memory,
    }


def _entries(part: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """(key, what holds the value, where in that) for each value."""
    for where in range(len(part)) if isinstance(part, tuple) else part.STATE:
        value = _get(part, where)
        if isinstance(value, tuple) or hasattr(value, "STATE"):
            yield from _entries(value, f"{prefix}{where}.")
        else:
            yield f"{prefix}{where}", part, where


def _get(part: Any, where: Any) -> Any:
    return part[where] if isinstance(part, tuple) else getattr(part, where)


def dump(tracker: Tracker, digest: str) -> bytes:
    arrays = {key: np.asarray(_get(part, where), "<f8") for key, part, where in _entries(tracker)}
    for key, array in arrays.items():  # Most of the past is unused at first.
        if key.startswith("window.past.") and array.ndim:
            arrays[key] = array[: tracker.window.past.used]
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
        sizes = [math.prod(shape) for shape in header["shapes"].values()]
        saved = dict(
            zip(header["shapes"], np.split(np.frombuffer(numbers, "<f8"), np.cumsum(sizes)))
        )
        tracker = Tracker(settings)
        for key, part, where in _entries(tracker):
            if header["version"] == 1:
                if key.startswith(_SINCE_VERSION_2):
                    continue
                key = _KEYS_IN_VERSION_1.get(key, key)
            fresh = _get(part, where)
            value = np.array(fresh, float)
            value.ravel()[: len(saved[key])] = saved[key]
            if isinstance(fresh, np.ndarray):
                fresh[...] = value
            else:
                setattr(part, where, type(fresh)(value.tolist()))
        return tracker
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"The saved state is damaged ({error}); start afresh.") from error
