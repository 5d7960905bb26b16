"""A model, or one of its GPs, as a file."""

import io
import json
import zipfile
from dataclasses import fields

import numpy as np

from ..._files import PathLike, atomic_write
from ..._types import Argument, Json
from ...gp.kernels import KINDS, Kernel
from ..parts import ModelParts
from ..physics_record import PhysicsRecord
from .format import FORMAT, PARTS, VERSION


def _fields_of(part: Argument, kind: type) -> dict[str, object]:
    """As the file holds them: the physics by its record, and a kernel's kinds by name."""
    content = {each.name: getattr(part, each.name) for each in fields(kind)}
    if kind is ModelParts and part.physics:
        content["physics"] = PhysicsRecord.of(part)
    if kind is Kernel:
        content["kinds"] = [KINDS[code] for code in part.kinds]
    return content


def _encode(value: object, arrays: list[np.ndarray]) -> Json:
    """What JSON has no type for becomes {tag: content}. Arrays are appended to `arrays`."""
    for tag, kind in PARTS.items():
        if isinstance(value, kind):
            content = _fields_of(value, kind)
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


def to_bytes(part: object) -> bytes:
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


def save(model: object, path: PathLike) -> None:
    with atomic_write(path) as scratch:
        scratch.write_bytes(to_bytes(model))
