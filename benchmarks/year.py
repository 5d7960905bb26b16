"""The time and memory of a fit on up to a year of one-minute data: python benchmarks/year.py

Each size is fitted in a process of its own, on 1,000 lab values. The memory includes the log.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from simulated import delayed, lag, wander

import pyomo_gpmhe as gm

YEAR, LAB_VALUES = 525_600, 1000
SIZES = [(YEAR // 4, 100), (YEAR // 2, 100), (YEAR, 100), (YEAR // 4, 200), (YEAR // 4, 400)]


def measure(rows, tags):
    random, values = np.random.default_rng(0), np.empty((tags, rows))
    for i in range(tags):
        values[i] = wander(random, rows, 20 + 5 * (i % 100))
    q = lag(delayed(values[0], 25), 40) - 0.7 * lag(values[1], 10) + 0.3 * values[2] ** 2
    index = pd.date_range("2025-01-01", periods=rows, freq="min")
    log = pd.DataFrame(values.T, index, [f"tag{i}" for i in range(tags)], copy=False)
    drawn = np.sort(random.choice(rows, LAB_VALUES, replace=False))
    labs = pd.DataFrame({"q": q[drawn] + random.normal(0, 0.1, LAB_VALUES)}, index[drawn])
    gm.fit(
        log.iloc[:2000, :3], states=["q"], labs=pd.DataFrame({"q": q[:2000:50]}, index[:2000:50])
    )
    started = time.perf_counter()
    model = gm.fit(log, states=["q"], labs=labs)
    return {
        "seconds": time.perf_counter() - started,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "tags kept": len(model.inputs),
        "held-out RMSE": model.validation["rmse"]["q"],
    }


def main():
    found = {}
    for size in SIZES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found[size] = pool.submit(measure, *size).result()
    table = pd.DataFrame(found).T.rename_axis(["rows", "tags"])
    table["time against the first"] = table["seconds"] / table["seconds"].iloc[0]
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
