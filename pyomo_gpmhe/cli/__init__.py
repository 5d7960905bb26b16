"""The `gpmhe` command. Each subcommand is a module with a `run`, imported only when chosen."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from ..errors import DataWarning, InputError
from .arguments import build_parser
from .exits import BAD_INPUT, BROKEN_PIPE, INTERRUPTED, print_error


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # A Windows pipe cannot encode every tag name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    from .._compiled import announce_compiling  # Only now, so that --help need not load Numba.

    announce_compiling()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = partial(_show_once, set())
            command = import_module(f".{arguments.command}", __name__)
            return command.run(arguments) or 0
    except InputError as error:
        print_error(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE


def _show_once(shown: set[str], message: object, *_: object, **__: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"gpmhe: warning: {message}", file=sys.stderr)
