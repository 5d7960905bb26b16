"""gpmhe serve"""

import asyncio
import logging
import math
import sys
import warnings
from argparse import Namespace
from contextlib import closing
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError, optional_module, positive
from ..estimation.estimator import Estimator
from ..service.lines import serve_lines
from ..service.sensor import Sensor, log
from ..service.stopping import Stop
from ..service.store import Store
from .options import check_outputs, estimator_options, load_model

_SAMPLES_WITHOUT_A_STORE = 1000


def run(arguments: Namespace) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(arguments.log_level.upper())
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # It could log what it sends.
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    with Stop().watching() as stop, threadpool_limits(1):
        _serve(arguments, stop)
    log.info("Stopped.")


def _serve(arguments: Namespace, stop: Stop) -> None:
    check_outputs([arguments.store], [arguments.model, arguments.opcua])
    model = load_model(arguments)
    estimator, period = Estimator(model, **estimator_options(arguments, model)), model.sample_time
    tags = _tags(arguments.opcua, estimator) if arguments.opcua else None
    if arguments.check:
        if tags:
            from ..service.opcua import check

            print("\n".join(asyncio.run(check(tags))))
        print("The configuration works.")
        return
    # On stdin the sender sets the pace, and a busy machine should not change the estimates.
    deadline = max(0.8 * (period or 0), 0 if tags else 10)
    deadline = (
        deadline if arguments.deadline is None else positive("--deadline", arguments.deadline)
    )
    keep = math.inf if arguments.store else _SAMPLES_WITHOUT_A_STORE * (period or 3600)
    keep = (
        keep
        if arguments.keep_days is None
        else 86400 * positive("--keep-days", arguments.keep_days)
    )
    with closing(Store(arguments.store)) as store:
        sensor = Sensor(estimator, store, deadline, keep, arguments.switch_model)
        log.info(
            "Ready." if arguments.store else "Ready. Without --store, a restart forgets everything."
        )
        if tags and period:
            from ..service.opcua import serve_opcua

            asyncio.run(serve_opcua(sensor, tags, period, stop))
        else:
            serve_lines(sensor, sys.stdin.buffer, sys.stdout, stop)


def _tags(path: str, estimator: Estimator) -> Any:
    optional_module("asyncua", "opcua")
    from ..service.tags import read_tags

    model = estimator.model
    if model.sample_time is None:
        raise InputError(
            "This model has no sample time to read the tags on; fit it on a log with times."
        )
    return read_tags(path, model.inputs + model.measured, estimator._loop.settings.shown_names)
