"""The command line's grammar. It imports nothing numerical, so that --help is instant."""

import argparse
from typing import Any

from .. import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gpmhe",
        description="A soft sensor that learns a plant from its logs. Start with: gpmhe demo",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add in (
        ("demo", "simulate a reactor, fit a model and estimate with it", _demo),
        ("fit", "learn a model from logs in which every state was measured", _fit),
        ("estimate", "estimate the states over logs", _estimate),
        ("certify", "check the conditions of the paper's stability theorem", _certify),
    ):
        # Abbreviated flags would stop working whenever a new flag began the same way.
        add(commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False))
    return parser


def _range(text: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, limits = text.rpartition("=")
    try:
        low, high = (float(each) if each.strip() else None for each in limits.split(":"))
    except ValueError:
        name = ""
    if not name:
        raise argparse.ArgumentTypeError(f"write NAME=LOW:HIGH, like level=0:10, not {text!r}")
    return name, (low, high)


def _named_number(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        if name:
            return name, float(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write NAME=NUMBER, like level=0.5, not {text!r}")


def _slopes(text: str) -> tuple[str, list[float]]:
    name, _, numbers = text.rpartition("=")
    return name, [_named_number(f"{name}={each}")[1] for each in numbers.split(",")]


_SCHEMES = "filtering (default), propagated, one-step, constant, constant-ekf, ekf or ukf"
_NAMES: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME"}
_RANGES: dict[str, Any] = {**_NAMES, "type": _range, "metavar": "NAME=LOW:HIGH"}
_NUMBERS: dict[str, Any] = {**_NAMES, "type": _named_number, "metavar": "NAME=NUMBER"}


def _demo(parser: Any) -> None:
    parser.add_argument("--out", default="gpmhe-demo", metavar="DIR", help="default: %(default)s")


def _logs(parser: Any) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a spreadsheet or historian export")
    add = parser.add_argument_group("reading logs").add_argument
    add("--time", metavar="COL", help="the time column, if it is not found by itself")
    add("--run", metavar="COL", help="the column that tells batches apart")


def _fit(parser: Any) -> None:
    _logs(parser)
    add = parser.add_argument
    add("--state", **_NAMES, help="a quantity to estimate; repeat for each")
    add("--measured", **_NAMES, help="a signal that is still measured in production")
    add("--input", **_NAMES, help="a signal that drives the plant")
    add("--bound", **_RANGES, help="a state's physical limits; either may be left empty")
    add("-o", "--output", required=True, metavar="FILE", help="the model file, like plant.gpmhe")
    add = parser.add_argument_group("overriding what fit chooses").add_argument
    add("--recipe", default="auto", help="auto, or paper")
    add("--kernel", default="squared-exponential", help="default: %(default)s")
    add("--inducing-points", type=int, metavar="N", help="size of each GP on long logs")
    add("--seed", type=int, default=0)


def _model(parser: Any) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file from gpmhe fit")


def _certify(parser: Any) -> None:
    _model(parser)
    add = parser.add_argument
    add("--bound", **_RANGES, help="a state's or input's range (default: the training data's)")
    add("--discount", type=float, default=0.91, metavar="ETA", help="default: %(default)s")
    add("--horizon", type=int, metavar="M", help="for the contraction rate")
    for kind in ("process", "measurement"):
        add(f"--{kind}-cov-max", type=float, default=1e5, metavar="CAP", help="default: 1e5")
    add("--output-map", **{**_NAMES, "type": _slopes, "metavar": "NAME=C1,C2"}, help="known slopes")
    add("--points", type=int, default=900, metavar="N", help="grid size (default: %(default)s)")


def _estimator(parser: Any) -> None:
    _model(parser)
    add = parser.add_argument_group("the estimator").add_argument
    add("--scheme", default="filtering", help=_SCHEMES)
    add("--solver", default="ipopt", help="ipopt (default) or realtime")
    add("--horizon", type=int, metavar="M", help="samples in the window (default: 15)")
    add("--discount", type=float, metavar="ETA", help="weight of each older sample, up to 1")
    add("--prior", **_NUMBERS, help="a state's value at the start of a run")
    add("--prior-std", **_NUMBERS, help="the standard deviation of that value")
    add("--bound", **_RANGES, help="a state's limits, in place of the model's")


def _estimate(parser: Any) -> None:
    _estimator(parser)
    _logs(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help=".csv or .xlsx (default: stdout)")
