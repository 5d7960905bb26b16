"""A model, or one of its GPs, from a file."""

import io
import json
import zipfile
import zlib
from typing import TYPE_CHECKING

import numpy as np

from ..._files import PathLike
from ..._types import Argument, Json
from ...errors import InputError
from ...gp.kernels import KINDS
from ..model import Model
from .consistency import check_consistency
from .format import FORMAT, PARTS, VERSION

if TYPE_CHECKING:
    from ...physics.physics import Physics

_MAX_UNPACKED_BYTES = 2**31
_CLASSES = PARTS | {"model": Model}
# What unpacking and decoding a damaged file may raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    RuntimeError,
    MemoryError,
)


def _decode(value: Json, archive: zipfile.ZipFile) -> Argument:
    """Undoes the encoding in `writing`."""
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
        codes = [KINDS.index(name) for name in content["kinds"]]
        content["kinds"] = np.array(codes, dtype=np.int64)
    return content if tag == "mapping" else _CLASSES[tag](**content)


def from_bytes(data: bytes, source: str, kind: type = Model) -> Argument:
    """An object of this `kind`. `source` names the file in errors."""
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
        check_consistency(part, kind)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{source} is damaged or is not a model file ({error}); restore it from a copy, or "
            "fit the model again."
        ) from error
    return part


def load(path: PathLike, *, physics: "Physics | None" = None) -> Model:
    """Reads a model file, and returns its `Model`.

    Args:
        path: A file from `Model.save` or `gpmhe fit`.
        physics: For a hybrid model, the `Physics` that it was fitted with. The file holds no code.
    """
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
