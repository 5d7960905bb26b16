"""A model, or one of its GPs, as a file."""

import io
import json
import zipfile
from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np

from ..._files import PathLike, atomic_write
from ..._types import Json
from ...gp.kernels import KINDS, Kernel
from ..parts import ModelParts
from ..physics_record import PhysicsRecord

if TYPE_CHECKING:
    pass

from .format import FORMAT, PARTS, VERSION


def _encode(value: object, arrays: list[np.ndarray]) -> Json:
    for tag, kind in PARTS.items():
        if isinstance(value, kind):
            content = {each.name: getattr(value, each.name) for each in fields(kind)}
            if kind is ModelParts and content["physics"]:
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
