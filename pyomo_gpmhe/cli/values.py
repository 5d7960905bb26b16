"""How flags' values are spelt."""

from argparse import ArgumentTypeError
from collections.abc import Callable

from .._types import Argument

InputTerm = tuple[str, int, float]  # The input, its delay and its lag.
_PORTS = 2**16


def _named(example: str, parse: Callable[[str], Argument]) -> Callable[[str], tuple[str, Argument]]:
    """A reader of NAME=VALUE. The name may itself hold an equals sign."""

    def read(text: str) -> tuple[str, Argument]:
        name, _, value = text.rpartition("=")
        try:
            if name:
                return name, parse(value)
        except ValueError:
            pass
        raise ArgumentTypeError(f"write it like {example}, not {text!r}")

    return read


def _range(text: str) -> tuple[float | None, float | None]:
    low, high = (float(each) if each.strip() else None for each in text.split(":"))
    return low, high


def _delay_and_lag(text: str) -> tuple[int, float]:
    delay, _, lag = text.partition(":")
    return int(delay), float(lag or 0)


named_range = _named("level=0:10", _range)
named_number = _named("level=0.5", float)
named_count = _named("level=30", int)
slopes = _named("y=1,0.5", lambda text: [float(each) for each in text.split(",")])


def optional_size(text: str) -> tuple[str, float | None]:
    return named_number(text) if "=" in text else (text, None)


def input_term(text: str) -> InputTerm | None:
    if text == "none":
        return None
    name, (delay, lag) = _named("pump=3 or pump=0:8", _delay_and_lag)(text)
    return name, delay, lag


def separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and int(port) < _PORTS):
        raise ArgumentTypeError(f"{text!r} is no port; write it like 8050, or 0.0.0.0:8050")
    return host.strip("[]") or "127.0.0.1", int(port)
