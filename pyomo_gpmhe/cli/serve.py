"""gpmhe serve"""

import asyncio
import logging
import math
import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from ..errors import InputError, optional_module, positive
from ..estimation.estimator import Estimator
from ..service.lines import serve_lines
from ..service.messages import log
from ..service.resuming import restore
from ..service.sensor import Sensor
from ..service.stopping import Stop
from ..store.store import Store, check_writable
from .loading import load_model
from .options import check_outputs, estimator_options

if TYPE_CHECKING:
    from ..service.tags import Tags
    from ..service.web.server import Site

_SAMPLES_WITHOUT_A_STORE = 3000  # That are kept in memory, for the status page.
_SECONDS_IN_A_DAY = 86400
_SHARE_TO_SOLVE = 0.8  # Of the sample time.
_DEADLINE_ON_STDIN = 10.0  # The sender sets the pace, and a busy machine should change nothing.


def run(arguments: Namespace) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(arguments.log_level.upper())
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # It could log what it sends.
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    with Stop().watching() as stop, threadpool_limits(1):
        _serve(arguments, stop)
    if not arguments.check:
        log.info("Stopped.")


def _serve(arguments: Namespace, stop: Stop) -> None:
    check_outputs(outputs=[arguments.store], inputs=[arguments.model, arguments.opcua])
    model = load_model(arguments)
    estimator = Estimator(model, **estimator_options(arguments, model))
    period = model.sample_time
    tags = _tags(arguments.opcua, estimator) if arguments.opcua else None
    site = _site(*arguments.http) if arguments.http else None
    deadline = _deadline(arguments, period)
    seconds_to_keep = _seconds_to_keep(arguments, period)
    if arguments.check:
        _check(arguments, estimator, tags)
        return

    with ExitStack() as running:
        store = running.enter_context(closing(Store(arguments.store)))
        sensor = Sensor(estimator, store, deadline, seconds_to_keep, arguments.switch_model)
        if site:
            from ..service.web.server import serving

            running.enter_context(serving(sensor, site))
        log.info(
            "Ready." if arguments.store else "Ready. Without --store, a restart forgets everything."
        )
        if tags and period:
            from ..service.opcua import serve_opcua

            asyncio.run(serve_opcua(sensor, tags, period, stop))
        else:
            serve_lines(sensor, sys.stdin.buffer, sys.stdout, stop)


def _deadline(arguments: Namespace, period: float | None) -> float:
    if arguments.deadline is not None:
        return positive("--deadline", arguments.deadline)
    in_step = _SHARE_TO_SOLVE * (period or 0)
    return in_step if arguments.opcua else max(in_step, _DEADLINE_ON_STDIN)


def _seconds_to_keep(arguments: Namespace, period: float | None) -> float:
    if arguments.keep_days is not None:
        return _SECONDS_IN_A_DAY * positive("--keep-days", arguments.keep_days)
    return math.inf if arguments.store else _SAMPLES_WITHOUT_A_STORE * (period or 1.0)


def _check(arguments: Namespace, estimator: Estimator, tags: "Tags | None") -> None:
    """The store is only read, so the service may be running."""
    path = Path(arguments.store) if arguments.store else None
    if path:
        check_writable(path)
    with ExitStack() as opened:
        store = None
        if path and path.exists() and path.stat().st_size:
            store = opened.enter_context(closing(Store(arguments.store, read_only=True)))
            restore(estimator, store, arguments.switch_model)
            print(f"The service can go on in {path}.")
        if tags:
            from ..service.opcua import check

            print("\n".join(asyncio.run(check(tags, store))))
    print("The configuration works.")


def _tags(path: str, estimator: Estimator) -> "Tags":
    optional_module("asyncua", "opcua")
    from ..service.tags import read_tags

    model = estimator.model
    if model.sample_time is None:
        raise InputError(
            "This model has no sample time to read the tags on; fit it on a log with times."
        )
    return read_tags(path, model.inputs + model.measured, estimator.names)


def _site(host: str, port: int) -> "Site":
    for name in ("flask", "prometheus_client", "waitress"):
        optional_module(name, "http")
    from ..service.web.server import site_for

    return site_for(host, port)
