"""gpmhe estimate"""

import sys
from argparse import Namespace

import numpy as np
import pandas as pd

from ..estimation.estimator import Estimator
from ..logs.table import find_column, numbers
from ..logs.writer import write_table
from ..model.file import load
from .options import check_outputs, estimator_options, read


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.model, *arguments.logs])
    model = load(arguments.model)
    estimator = Estimator(model, **estimator_options(arguments))
    logs = [read(path, arguments) for path in arguments.logs]
    table = pd.concat([estimator.run(log, run=arguments.run, progress=True) for log in logs])
    if arguments.output:
        write_table(table, arguments.output)
    else:
        table.to_csv(sys.stdout)
    log = pd.concat(logs)
    for name in model.states:
        if find_column(log.columns, name) is not None:
            error = np.sqrt(np.nanmean((numbers(log, [name])[:, 0] - table[name].to_numpy()) ** 2))
            print(f"{name}: RMSE {error:.3g}", file=sys.stdout if arguments.output else sys.stderr)
