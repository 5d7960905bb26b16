"""Processor time of a default fit, against another checkout's:

python benchmarks/fit_time.py DATA OTHER

DATA is the folder that public_data.py takes. Each fit has a process of its own, and follows a small
fit there, so that imports and compiling do not count.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import pyomo_gpmhe as gm

PLANTS = {
    "tanks": {"states": ["upper", "lower"], "measured": ["lower"], "inputs": ["pump"]},
    "debutanizer": {
        "states": ["C4"],
        "measured": ["Ttop", "Ptop", "Ttray6", "Tbot1", "Tbot2"],
        "inputs": ["reflux", "flow"],
    },
}
WARM_UP_ROWS = 200


def seconds_here(data, plant):
    warnings.simplefilter("ignore", gm.DataWarning)
    gm.fit(gm.read_log(data / "tanks_train.csv")[:WARM_UP_ROWS], **PLANTS["tanks"])
    log = gm.read_log(data / f"{plant}_train.csv")
    started = time.process_time()
    gm.fit(log, **PLANTS[plant])
    return time.process_time() - started


def seconds_in(checkout, data, plant):
    command = [sys.executable, __file__, data, checkout, "--measure", plant]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return float(subprocess.check_output(command, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    parser.add_argument("--repeats", type=int, default=3, help="the median is taken")
    parser.add_argument("--measure", choices=PLANTS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    data, other = arguments.data, arguments.other.resolve()
    if arguments.measure:
        if Path(gm.__file__).resolve().parents[1] != other:
            parser.error(f"{other} has no folder pyomo_gpmhe; give the root of a checkout")
        print(seconds_here(data, arguments.measure))
        return
    checkouts = {"other, s": other, "this, s": Path(__file__).resolve().parents[1]}
    rows = [  # Interleaved, so that a slow spell of the machine hits both.
        {"plant": plant} | {name: seconds_in(path, data, plant) for name, path in checkouts.items()}
        for _ in range(arguments.repeats)
        for plant in PLANTS
    ]
    table = pd.DataFrame(rows).groupby("plant", sort=False).median()
    table["times as fast"] = table["other, s"] / table["this, s"]
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
