"""The model file: a zip archive of `model.json` and NumPy `.npy` arrays. It holds no code."""

import io
import json
import zipfile
import zlib
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files import PathLike, atomic_write
from ..errors import InputError
from ..gp.kernels import KINDS, Kernel
from ..gp.process import GaussianProcess
from .calibration import Cadence, Calibration, LabModel, Locality, SensorLimits
from .checks import checked_bounds, is_positive_definite
from .filters import Filters
from .history import Basis, History, Regression
from .inputs import MAX_DELAY, InputTerm
from .latent import Axis, Features, Link
from .learned import LearnedParameter, Wander
from .model import Model
from .physics_record import PhysicsRecord
from .region import Region
from .ties import Ties

if TYPE_CHECKING:
    from ..physics.physics import Physics

FORMAT = "pyomo-gpmhe model"
# Older versions lack some fields, such as the model's `history`. Their defaults suit those.
VERSION = 3
_MAX_UNPACKED_BYTES = 2**31

# Field names are the file's keys: renaming one needs a new VERSION and a migration in `_decode`.
_PARTS = {
    "model": Model,
    "gp": GaussianProcess,
    "kernel": Kernel,
    "region": Region,
    "input term": InputTerm,
    "calibration": Calibration,
    "sensor limits": SensorLimits,
    "physics": PhysicsRecord,
    "history": History,
    "filters": Filters,
    "regression": Regression,
    "basis": Basis,
    "lab model": LabModel,
    "cadence": Cadence,
    "locality": Locality,
    "ties": Ties,
    "learned parameter": LearnedParameter,
    "link": Link,
    "features": Features,
    "axis": Axis,
    "wander": Wander,
}


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    for tag, kind in _PARTS.items():
        if isinstance(value, kind):
            content = {each.name: getattr(value, each.name) for each in fields(kind)}
            if kind is Model and content["physics"]:
                content["physics"] = PhysicsRecord.of(content["physics"], content)
            if kind is Kernel:
                content["kinds"] = [KINDS[code] for code in content["kinds"]]
            return {tag: {name: _encode(each, arrays) for name, each in content.items()}}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"arrays/{len(arrays) - 1}.npy"}
    if isinstance(value, dict):
        return {"mapping": {name: _encode(each, arrays) for name, each in value.items()}}
    if isinstance(value, (list, tuple)):
        return [_encode(each, arrays) for each in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"number": str(value)}  # JSON has no infinity.
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(each, archive) for each in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "number":
        return float(content)
    if tag == "array":
        array = np.load(io.BytesIO(archive.read(content)), allow_pickle=False)
        if not np.isfinite(array).all():
            raise ValueError(f"{content} is not finite")
        return np.array(array, dtype=float, order="C")
    content = {name: _decode(each, archive) for name, each in content.items()}
    if tag == "kernel":
        content["kinds"] = np.array(
            [KINDS.index(name) for name in content["kinds"]], dtype=np.int64
        )
    return content if tag == "mapping" else _PARTS[tag](**content)


def to_bytes(part: Any) -> bytes:
    """The same model always gives the same bytes."""
    arrays: list[np.ndarray] = []
    document = {"format": FORMAT, "version": VERSION, "content": _encode(part, arrays)}
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        text = json.dumps(document, indent=1, allow_nan=False)
        archive.writestr(zipfile.ZipInfo("model.json"), text)
        for i, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"arrays/{i}.npy"), "w") as member:
                np.save(member, np.ascontiguousarray(array), allow_pickle=False)
    return stream.getvalue()


def from_bytes(data: bytes, source: str, kind: type = Model) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than 2 GB")
            document = json.loads(archive.read("model.json"))
            if document["format"] != FORMAT:
                raise ValueError("it is of another format")
            if document["version"] > VERSION:
                raise InputError(
                    f"{source} has format version {document['version']}, newer than the "
                    f"{VERSION} that this release reads; upgrade pyomo-gpmhe."
                )
            part = _decode(document["content"], archive)
        _check(part, kind)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, *_MALFORMED) as error:
        raise InputError(
            f"{source} is damaged or is not a model file ({error}); restore it from a copy, or "
            "fit the model again."
        ) from error
    return part


_MALFORMED = ValueError, LookupError, TypeError, AttributeError, EOFError, RuntimeError, MemoryError


def _check(part: Any, kind: type) -> None:
    """Compiled loops do not check their indices, so every shape is checked here."""
    if not isinstance(part, kind):
        raise ValueError("it holds something else")
    shapes: list[tuple[np.ndarray, tuple]] = []
    if isinstance(part, GaussianProcess):
        size, d = len(part.points), part.n_inputs
        shapes += [(part.points, (size, d)), (part.weights, (size,)), (part.root, (size, size))]
        shapes += _kernel_shapes(part.kernel, d)
        shapes += [(np.array(part.intercept + part.noise_variance), ())]
    elif isinstance(part, Model):
        n, p, region = len(part.transition), len(part.output), part.region
        d = n + len(part.inputs) + len(part.input_terms)
        for gp in (*part.transition.values(), *part.output.values()):
            _check(gp, GaussianProcess)
            shapes.append((gp.slope, (d,)))
        covariances = [
            (part.process_cov, (n, n)),
            (part.prior_cov, (n, n)),
            (part.measurement_cov, (p, p)),
        ]
        shapes += [*covariances, (part.prior, (n,)), (region.points, (len(region.points), d))]
        shapes += [(region.mean, (d,)), (region.scale, (d,))]
        if found := part.calibration:
            shapes += [(each, (len(part.states),)) for each in (found.white, found.persistent)]
            shapes += [(found.surprise, (p,)), (found.gate, (p,))]
        if found and (local := found.locality):
            by_state = local.level_floor, local.level_power, local.usual_variance
            shapes += [(each, found.white.shape) for each in by_state]
            shapes += [(local.log_factors, (len(region.points), len(part.states)))]
        if region.relevance is not None:
            shapes += [(region.relevance, (d,))]
        if ties := part.ties:
            signals = len(part.inputs) + p
            shapes += [(ties.centre, (signals,)), (ties.scale, (signals,))]
            shapes += [(ties.directions, (len(ties.directions), signals))]
        if part.history:
            shapes += _history_shapes(part, part.history)
        shapes += _learned_shapes(part)
        for lab in part.labs.values():
            if not (lab.noise_variance > 0 and lab.offset_variance >= 0 and lab.drift >= 0):
                raise ValueError("the noise of its lab values is out of range")
        if not all(t.input in part.inputs and 0 <= t.delay <= MAX_DELAY for t in part.input_terms):
            raise ValueError("an input term is out of range")
        part.sensor_limits = part.sensor_limits.updated(part.measured + part.inputs)
        part.bounds = checked_bounds(part.bounds, part.states)
        if not len(region.points):
            raise ValueError("it has no training points")
        if list(part.transition)[: len(part.states)] != part.states:
            raise ValueError("its states and its GPs differ")
        if not all(is_positive_definite(matrix) for matrix, _ in covariances):
            raise ValueError("a covariance is not positive definite")
    if any(array.shape != shape for array, shape in shapes):
        raise ValueError("its arrays do not fit together")


def _kernel_shapes(kernel: Kernel, inputs: int) -> list[tuple[np.ndarray, tuple]]:
    terms = len(kernel.kinds)
    by_term = [(each, (terms,)) for each in (kernel.kinds, kernel.variances, kernel.shapes)]
    return [*by_term, (kernel.precisions, (terms, inputs)), (kernel.origin, (inputs,))]


def _learned_shapes(model: Model) -> list[tuple[np.ndarray, tuple]]:
    constants = sum(not each.arguments for each in model.learned.values())
    shapes: list[tuple[np.ndarray, tuple]] = []
    for each in model.learned.values():
        size, axes = len(each.features), len(each.arguments)
        if not (
            model.physics
            and set(each.arguments) <= {*model.states, *model.inputs}
            and {len(each.features.axes), *map(len, each.features.points)} == {axes}
        ):
            raise ValueError("a learned parameter is not of its own physics, states and inputs")
        shapes += [(each.weights, (size,)), (each.cov, (size, size))]
        shapes += [(each.coupling, (size, constants))]
    return shapes


def _history_shapes(model: Model, history: History) -> list[tuple[np.ndarray, tuple]]:
    filters, signals = history.filters, len(history.signals)
    size = filters.size(signals)
    if not (
        set(history.signals) <= {*model.inputs, *model.measured}
        and set(history.regressions) <= set(model.states) & set(model.labs)
        and 0 <= filters.delays <= MAX_DELAY
        and (filters.memories >= 1).all()
    ):
        raise ValueError("its regressions are not of its own signals and states")
    shapes: list[tuple[np.ndarray, tuple]] = [
        (history.noise, (len(history.regressions),)),
        (history.spike_limits, (signals,)),
        (history.spreads, (signals,)),
        *((each, (len(each),)) for each in (filters.memories, filters.age_knots)),
    ]
    for each in history.regressions.values():
        basis = each.basis
        columns, weights = len(basis.centre[basis.kernel_columns]), 1 + size + len(basis.points)
        shapes += [(basis.centre, (size,)), (basis.points, (len(basis.points), columns))]
        shapes += _kernel_shapes(basis.kernel, columns)
        shapes += [(each.weights, (weights,)), (each.rivals, (len(each.rivals), weights))]
        shapes += [(each.effects, (signals,))]
    return shapes


def save(model: Any, path: PathLike) -> None:
    with atomic_write(path) as scratch:
        scratch.write_bytes(to_bytes(model))


def load(path: PathLike, *, physics: "Physics | None" = None) -> Model:
    """Reads a model file. It holds no code, so a hybrid model needs its `physics` again."""
    try:
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    model = from_bytes(data, str(path))
    if model.physics:
        model.physics = model.physics.matched(physics, str(path))
    elif physics is not None:
        raise InputError(f"{path} was fitted without physics; load it without, or fit it again.")
    return model
