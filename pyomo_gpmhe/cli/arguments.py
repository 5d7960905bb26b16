"""The command line's grammar. It imports nothing numerical, so that --help is instant."""

import argparse
from collections.abc import Callable

from .. import __version__
from .._types import Keywords
from . import values

# The kinds of flag that may be repeated.
_NAMES: Keywords = {"action": "append", "default": [], "metavar": "NAME"}
_FILES: Keywords = _NAMES | {"metavar": "FILE"}
_RANGES: Keywords = _NAMES | {"type": values.named_range, "metavar": "NAME=LOW:HIGH"}
_NUMBERS: Keywords = _NAMES | {"type": values.named_number, "metavar": "NAME=NUMBER"}
_SIZES: Keywords = _NAMES | {"type": values.optional_size, "metavar": "NAME[=STD]"}
_COUNTS: Keywords = _NUMBERS | {"type": values.named_count}
_SLOPES: Keywords = _NAMES | {"type": values.slopes, "metavar": "NAME=C1,C2"}
_TERMS: Keywords = _NAMES | {"type": values.input_term, "metavar": "NAME=DELAY[:LAG]"}
_LEARNED: Keywords = _NAMES | {"metavar": "NAME[=A,B]"}
_COLUMNS: Keywords = {"action": "append", "metavar": "COL"}
# These are about one kind of file, so lab files have their own.
LAYOUT_FLAGS: dict[str, Keywords] = {
    "time": {"metavar": "COL", "help": "the time column"},
    "run": {"metavar": "COL", "help": "the column that tells batches apart"},
    "tag": _COLUMNS | {"help": "the column that names each row's signal; repeat if several do"},
    "value": _COLUMNS | {"help": "the column with that signal's value; repeat for more"},
    "sheet": {"metavar": "NAME", "help": "read only this sheet"},
    "header_row": {"type": int, "metavar": "N", "help": "the row with the names; 0 for none"},
    "encoding": {"metavar": "NAME", "help": "like cp1252"},
    "separator": {"type": values.separator, "metavar": "CHAR", "help": "one character, or tab"},
    "good_quality": {"metavar": "CODES", "help": "the quality codes that mean good, like 0,1"},
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gpmhe",
        description="A soft sensor that learns a plant from its logs. Start with: gpmhe demo",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add in (
        ("demo", "simulate a reactor, fit a model and estimate with it", _demo),
        ("inspect", "show what is read from a log, and how", _inspect),
        ("fit", "learn a model from logs and lab results", _fit),
        ("estimate", "estimate the states over logs", _estimate),
        ("certify", "check the conditions of the paper's stability theorem", _certify),
        ("serve", "run the soft sensor beside the plant", _serve),
        ("compare", "hold a new model against the running one, on recent lab results", _compare),
        ("backup", "copy a service's store, also while it runs", _backup),
        ("certificate", "make the service's certificate for OPC UA", _certificate),
    ):
        # Abbreviated flags would stop working whenever a new flag began the same way.
        add(commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False))
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="gpmhe-demo", metavar="DIR", help="default: %(default)s")


def _inspect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--template",
        nargs="?",
        const="setup.xlsx",
        metavar="FILE",
        help="write a table in which to mark each column's role (default: %(const)s)",
    )
    parser.add_argument("--labs", **_FILES, help="lab results, to hold against the logs")
    _logs(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--state", dest="states", **_NAMES, help="a quantity to estimate; repeat for each")
    _labs(add)
    add("--hold-back", type=int, metavar="N", help="leave out each state's last N lab results")
    add("--ignore", **_NAMES, help="a column that fit must not choose as a signal")
    add("--measured", **_NAMES, help="a signal that is still measured in production")
    add(
        "--input",
        dest="inputs",
        **_NAMES,
        help="one that drives the plant; without these two, fit chooses",
    )
    add("--bound", dest="bounds", **_RANGES, help="limits of a state or learned parameter")
    add("--setup", metavar="FILE", help="a table from inspect --template, in place of those flags")
    add("-o", "--output", required=True, metavar="FILE", help="the model file, like plant.gpmhe")
    add("--report", metavar="FILE", help="write an HTML report")
    add("--physics", metavar="FILE.py:NAME", help="the known part of the plant, a Physics")
    add(
        "--learn",
        **_LEARNED,
        help="a parameter of the physics, as a constant or a GP of A and B; or a state to correct",
    )
    _starts(add)
    add("--rescale", action=argparse.BooleanOptionalAction, help="learn a factor on its rates")
    _logs(parser)

    add = parser.add_argument_group("overriding what fit chooses").add_argument
    add("--recipe", default="auto", help="auto (default), history, linear, gp, physics or paper")
    add("--smoothing", type=int, metavar="N", help="train on averages of N samples; 1 is none")
    add("--input-term", dest="input_terms", **_TERMS, help="in samples; or the word none")
    add("--state-lag", type=int, metavar="N", help="add lagged states; 0 is none")
    add("--fit-steps", type=int, metavar="N", help="fit a linear model on its error over N samples")
    add("--kernel", default="squared-exponential", help="default: %(default)s")
    add("--inducing-points", type=int, metavar="N", help="size of each GP on long logs")
    add("--noise-std", **_NUMBERS, help="a sensor's standard deviation")
    _start_and_process_noise(add)
    add("--seed", type=int, default=0)
    _sensor_checks(parser)
    _parallel(parser, jobs=-1)


def _estimate(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help=".csv or .xlsx (default: stdout)")
    add("--report", metavar="FILE", help="write an HTML report")
    _labs(add)
    _starts(add)
    add("--smooth", action="store_true", help="let each row use the whole of its run")
    add("--lab-delay", type=float, default=0.0, metavar="SECONDS", help="until a result is known")
    _logs(parser)
    _estimator(parser)
    _parallel(parser, jobs=1)


def _certify(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    add = parser.add_argument
    add("--bound", **_RANGES, help="a state's or input's range (default: the training data's)")
    add("--discount", type=float, default=0.91, metavar="ETA", help="default: %(default)s")
    add("--horizon", type=int, metavar="M", help="for the contraction rate")
    for kind in ("process", "measurement"):
        add(f"--{kind}-cov-max", type=float, metavar="CAP", help="default: far above the noise")
    add("--output-map", **_SLOPES, help="a measured signal's known slope in each state")
    add("--points", type=int, default=900, metavar="N", help="grid size (default: %(default)s)")


def _serve(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    add = parser.add_argument
    add("--store", metavar="FILE", help="keeps the history, and the state for a restart")
    add("--opcua", metavar="TAGS.toml", help="use an OPC UA server, not JSON lines on stdin")
    add("--http", type=values.address, metavar="[HOST:]PORT", help="serve a status page")
    add("--check", action="store_true", help="try the configuration and every tag, then exit")
    add("--switch-model", action="store_true", help="go on in a store made with another model")
    add("--deadline", type=float, metavar="SECONDS", help="past it, publish the prediction")
    add("--keep-days", type=float, metavar="DAYS", help="of history (default: all)")
    add("--log-level", default="info", choices=["info", "warning", "error"])
    _estimator(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    add = parser.add_argument
    add("store", metavar="STORE", help="of the running service, like sensor.db")
    add("--last", type=int, default=10, metavar="N", help="lab results (default: %(default)s)")
    add("--lab-delay", type=float, metavar="SECONDS", help="until one is known (default: a sample)")
    _starts(add)
    _estimator(parser)


def _backup(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="like sensor.db")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the copy")


def _certificate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default="sensor", metavar="NAME", help="of NAME.der and NAME.pem")
    add("--uri", help="the application's URI (default: urn:HOST:pyomo-gpmhe)")
    add("--days", type=int, default=1825, metavar="N", help="of validity (default: %(default)s)")


def _model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file from gpmhe fit")
    parser.add_argument("--physics", metavar="FILE.py:NAME", help="for a hybrid model")


def _logs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a spreadsheet or historian export")
    group = parser.add_argument_group("reading logs", "An error names the flag, if one is needed.")
    add = group.add_argument
    for name, flag in LAYOUT_FLAGS.items():
        add(f"--{name.replace('_', '-')}", **flag)
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", metavar="ORDER", help="dmy, mdy or ymd")
    add("--timezone", metavar="ZONE", help="like Europe/Berlin")
    add("--time-unit", metavar="UNIT", help="of a time in numbers: ms, s, min, h, d or excel")
    add("--sample-time", type=float, metavar="SECONDS", help="put the rows this far apart")
    add("--fill", metavar="hold", help="each value holds until the tag's next one")

    group = parser.add_argument_group(
        "reading lab files", "The flags from --decimal to --time-unit apply to them too."
    )
    for name, flag in LAYOUT_FLAGS.items():
        word = name.replace("_", "-")
        for_labs: Keywords = flag | {"help": f"as --{word}"}
        group.add_argument(f"--lab-{word}", **for_labs)


def _estimator(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the estimator").add_argument
    add(
        "--scheme",
        default="filtering",
        help="filtering (default), propagated, one-step, constant, constant-ekf, ekf or ukf",
    )
    add("--solver", default="ipopt", help="ipopt (default) or realtime")
    add("--horizon", type=int, metavar="M", help="samples in the window (default: 15)")
    add("--discount", type=float, metavar="ETA", help="weight of each older sample, up to 1")
    add("--bound", dest="bounds", **_RANGES, help="limits, in place of the model's")
    _start_and_process_noise(add)
    add("--measurement-std", **_NUMBERS, help="a sensor's standard deviation")
    add("--robust", action=argparse.BooleanOptionalAction, help="reject spikes (default: yes)")
    add("--bias", **_SIZES, help="estimate a slow bias of this sensor")
    add("--disturbance", **_SIZES, help="estimate an unmeasured push on this state")
    add("--parameter", dest="parameters", **_SIZES, help="estimate this parameter of the physics")
    add("--lab-std", **_NUMBERS, help="the std of a state's lab results (default: learned)")
    add(
        "--lab-memory", type=int, default=1000, metavar="N", help="how many samples late one may be"
    )
    _sensor_checks(parser)


def _labs(add: Callable[..., object]) -> None:
    add("--labs", **_FILES, help="lab results, by the time of drawing; repeat for each file")


def _starts(add: Callable[..., object]) -> None:
    add("--starts", metavar="FILE", help="a table of what each run starts from, like its charge")


def _start_and_process_noise(add: Callable[..., object]) -> None:
    add("--prior", **_NUMBERS, help="a state's value at the start of a run")
    add("--prior-std", **_NUMBERS, help="the standard deviation of that value")
    add("--process-std", **_NUMBERS, help="of a state's unexplained change in one sample")


def _sensor_checks(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("checks on signals").add_argument
    add("--valid-range", **_RANGES, help="a reading outside it is left out")
    add("--max-rate", **_NUMBERS, help="the fastest change, per second")
    add(
        "--frozen-after",
        **_COUNTS,
        help="this many equal readings mean a frozen sensor; 0 is never",
    )


def _parallel(parser: argparse.ArgumentParser, jobs: int) -> None:
    add = parser.add_argument_group("in parallel").add_argument
    processes = "processes; -1 for every core (default: %(default)s)"
    add("--jobs", type=int, default=jobs, metavar="N", help=processes)
    add("--dask", metavar="ADDRESS", help="a Dask scheduler, like tcp://127.0.0.1:8786")
