"""Where a `Struct` keeps each field, and which of its methods are compiled.

A struct is a row of 8-byte words: the address of its Python object, that of its class's table of
compiled methods, and then its fields. A number takes one word, and so does the address of another
struct. An array takes its address and then its shape.
"""

import gc
import hashlib
import inspect
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typeconv import Conversion

from .._types import NumbaObject
from ..errors import InputError
from .functions import dispatcher

OBJECT_WORD, TABLE_WORD, _FIRST_FIELD_WORD = range(3)
FOLDERS_THAT_COMPILE = [
    "_compiled",
    "estimation",
    "gp",
    "model",
    "settings",
    "solver",
    "tracking",
    "window",
]
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


@cache
def _source_digest() -> str:
    """Numba's cache notices a change to a function's own file only. But a method also depends on
    the layouts, helpers and constants in other files, so this is in each struct type's name."""
    digest = hashlib.sha256()
    for folder in FOLDERS_THAT_COMPILE:
        for path in sorted((Path(__file__).parents[1] / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


class StructType(types.Type):
    """Numba pickles it into its cache, so it holds a name and no class."""

    @property
    def layout(self) -> "Layout":
        return _LAYOUTS[self.name]

    def can_convert_to(self, context: NumbaObject, other: NumbaObject) -> Conversion | None:
        is_subclass = isinstance(other, StructType) and other.name in self.layout.ancestors
        return Conversion.safe if is_subclass else None


class Field(NamedTuple):
    type: NumbaObject  # Numba's
    word: int


class Layout:
    """A subclass's fields and methods follow those of its base, so it can stand in for that."""

    def __init__(self, cls: type, base: "Layout | None") -> None:
        self.cls, self._base = cls, base
        self.type = StructType(f"{cls.__module__}.{cls.__name__}.{_source_digest()}")
        self.ancestors: list[str] = [base.type.name, *base.ancestors] if base else []
        self.fields: dict[str, Field] = dict(base.fields) if base else {}
        self.words: int = base.words if base else _FIRST_FIELD_WORD
        for name, annotation in inspect.get_annotations(cls).items():
            kind = numba_type(annotation)
            self.fields[name] = Field(kind, self.words)
            self.words += 1 + (kind.ndim if isinstance(kind, types.Array) else 0)
        self._own = [name for name, each in vars(cls).items() if hasattr(each, "is_compiled")]
        self.methods: list[str] = (base.methods if base else []) + self._own
        self._table: np.ndarray | None = None
        _LAYOUTS[self.type.name] = self

    def signature(self, name: str) -> NumbaObject:
        """Of a method, compiled or not, without its `self`."""
        method = inspect.unwrap(getattr(self.cls, name))
        annotations = typing.get_type_hints(method, include_extras=True)
        result = numba_type(annotations.pop("return"))
        parameters = list(inspect.signature(method).parameters.values())[1:]
        signature = result(*map(numba_type, annotations.values()))
        return signature.replace(pysig=inspect.Signature(parameters))

    @property
    def table(self) -> np.ndarray:
        """The addresses of the compiled methods, which are compiled when it is first asked for.

        Methods call each other through it. Numba would otherwise link each into all of its
        callers, and optimise it again there.
        """
        if self._table is None:
            with global_compiler_lock:  # Structs hold its address, so there must never be a second.
                if self._table is None:
                    inherited = self._base.table.tolist() if self._base else []
                    own = [self._compile(name) for name in self._own]
                    self._table = np.array(inherited + own, np.intp)
        return self._table

    def _compile(self, name: str) -> int:
        if config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise InputError("pyomo-gpmhe needs Numba's compiler; unset NUMBA_DISABLE_JIT.")
        signature = self.signature(name)
        function: Callable[..., NumbaObject] = inspect.unwrap(vars(self.cls)[name])
        # Without Numba's reference counting, which is slow to compile. So no array can be made,
        # and there is no expression on whole arrays to rewrite.
        method = dispatcher(function, _nrt=False, no_rewrites=True)
        with _without_garbage_collection():
            method.compile(signature.return_type(self.type, *signature.args))
        method.disable_compile()
        setattr(self.cls, name, method)
        (result,) = method.overloads.values()
        return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


_LAYOUTS: dict[str, Layout] = {}


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes so many small objects that looking through them is a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def numba_type(annotation: NumbaObject) -> NumbaObject:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return parts[1]
    if origin is tuple:
        return types.Array(numba_type(parts[0]), 1, "C")
    if type(None) in parts:
        return types.Optional(numba_type(parts[0]))
    if annotation in _NUMBERS:
        return _NUMBERS[annotation]
    if hasattr(annotation, "_numba_type_"):
        return annotation._numba_type_
    raise TypeError(
        f"Compiled code cannot take {annotation}; use a number, a Struct, or a typed array."
    )
