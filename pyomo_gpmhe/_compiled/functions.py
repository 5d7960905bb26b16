"""The decorators that mark code for compiling."""

import inspect
from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.extending import register_jitable

from .._types import NumbaObject

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering sums lets them use SIMD. NaN and infinity keep their meaning, and 1/0 is infinite.
_ARITHMETIC: dict[str, NumbaObject] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compiles a function at its first call, or a method when its `Struct` is first made."""
    if "self" in inspect.signature(function).parameters:
        setattr(function, "is_compiled", True)  # noqa: B010
        return function
    return cast(Function, dispatcher(function))


def helper(function: Function) -> Function:
    """A few lines that are compiled into whatever calls them, and that Python runs as they are."""
    return register_jitable(forceinline=True, _nrt=False, **_ARITHMETIC)(function)


def intrinsic(definition: Callable[..., NumbaObject]) -> Callable[..., NumbaObject]:
    """Numba's: a function written in LLVM, for compiled code only. Callers leave out the first
    argument of its definition."""
    return numba.extending.intrinsic(definition)


def dispatcher(function: Callable[..., NumbaObject], **options: NumbaObject) -> NumbaObject:
    options |= _ARITHMETIC | {"no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder to cache in, as under a service account without a home.
        return numba.njit(**options)(function)
