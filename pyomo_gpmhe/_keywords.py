"""Lets a dataclass be the one place where a public function's keywords are declared."""

import inspect
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])


def keywords_of(options: type) -> Callable[[Function], Function]:
    """For a function that hands its last parameter, `**keywords`, to the dataclass `options`.

    `help` and a notebook's completion then show the fields in its place.
    """

    def with_signature(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        fields = inspect.signature(options).parameters.values()
        setattr(function, "__signature__", signature.replace(parameters=[*own, *fields]))  # noqa: B010
        return function

    return with_signature
