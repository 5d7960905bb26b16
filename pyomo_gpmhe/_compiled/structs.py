"""Objects that Python and compiled code share."""

from typing import ClassVar

import numpy as np
from numba import types

from .._types import Argument, NumbaObject
from . import lowering  # noqa: F401  It teaches Numba about structs.
from .layout import OBJECT_WORD, TABLE_WORD, Field, Layout


class Struct:
    """A class whose annotated fields, and `@compiled` methods, compiled code can use.

    A field is a number, an array such as `Vector`, a struct, an optional struct, or a tuple of
    structs. Compiled code may set the numbers and write into the arrays. It may call the other
    methods too, which then run in Python and take and give only numbers and structs. Those must
    not bind an array or a struct to a field anew, because their callers still hold the old one.

    Numba's own `jitclass` cannot be cached, and its `structref` compiles a function for each field
    that Python reads.
    """

    _layout: ClassVar[Layout | None] = None
    _numba_type_: ClassVar[NumbaObject]
    _words: dict[str, memoryview]  # The same memory, as whole numbers and as doubles.
    _address: int
    _tuples: dict[str, np.ndarray]  # The addresses of the structs in each field that is a tuple.
    __slots__ = ("_words", "_address", "_tuples", "__dict__")

    def __init_subclass__(cls) -> None:
        cls._layout = Layout(cls, cls._layout)
        cls._numba_type_ = cls._layout.type
        for name, field in cls._layout.fields.items():
            is_number = field.type in _Number.FORMATS
            setattr(cls, name, _Number(field) if is_number else _Reference(name, field))

    def __new__(cls, *arguments: object, **keywords: object) -> Argument:
        assert cls._layout is not None
        self = super().__new__(cls)
        words = np.zeros(cls._layout.words, np.int64)
        words[OBJECT_WORD], words[TABLE_WORD] = id(self), _address(cls._layout.table)
        self._words = {"q": words.data, "d": words.view(np.float64).data}
        self._address, self._tuples = _address(words), {}
        return self

    def __reduce__(self) -> tuple[Argument, ...]:
        """Copies and pickles go by the fields' values, and get addresses of their own."""
        assert self._layout is not None
        fields = self._layout.fields.items()
        numbers = [name for name, field in fields if field.type in _Number.FORMATS]
        state = vars(self) | {name: getattr(self, name) for name in numbers}
        return _empty, (type(self),), state

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


def _empty(cls: type[Struct]) -> Struct:
    return cls.__new__(cls)


class _Number:
    """A field that lives in the struct's words alone."""

    FORMATS = {types.float64: ("d", float), types.int64: ("q", int), types.boolean: ("q", bool)}

    def __init__(self, field: Field) -> None:
        self._word = field.word
        self._format, self._kind = self.FORMATS[field.type]

    def __get__(self, struct: Argument, owner: Argument = None) -> Argument:
        return self if struct is None else self._kind(struct._words[self._format][self._word])

    def __set__(self, struct: Argument, value: Argument) -> None:
        struct._words[self._format][self._word] = self._kind(value)


class _Reference:
    """A field that is an ordinary attribute, and whose address is in the struct's words."""

    def __init__(self, name: str, field: Field) -> None:
        self._name, self._word = name, field.word
        is_array = isinstance(field.type, types.Array)
        self._axes = field.type.ndim if is_array else 0
        self._dtype = field.type.dtype.name if is_array else None

    def __set__(self, struct: Struct, value: Argument) -> None:
        if not self._axes:
            words = [0 if value is None else value._address]
        elif isinstance(value, tuple):
            addresses = np.array([each._address for each in value], np.intp)
            struct._tuples[self._name] = addresses
            words = [_address(addresses), len(value)]
        else:
            value = self._as_array(value)
            words = [_address(value), *value.shape]
        vars(struct)[self._name] = value
        for word, content in enumerate(words, self._word):
            struct._words["q"][word] = content

    def _as_array(self, value: object) -> np.ndarray:
        array = np.asarray(value, self._dtype, order="C")
        if array.ndim != self._axes:
            raise TypeError(f"{self._name} has {self._axes} axes, and not {array.ndim}.")
        return array if array.flags.behaved else array.copy()


def _address(array: np.ndarray) -> int:
    return array.ctypes.data
