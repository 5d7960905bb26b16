"""How time and memory grow: python benchmarks/growth.py [horizon] [states] [rows] [replay]"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from setting import REACTOR1, paper_model, reactor1_run
from threadpoolctl import threadpool_limits

import pyomo_gpmhe as gm

OUT = Path("results")
WAYS = {"propagated": {"scheme": "propagated"}, "filtering": {}, "realtime": {"solver": "realtime"}}
FIXED = {"recipe": "gp", "smoothing": 1, "input_terms": [], "state_lag": 0}


def timed(model, log, skipped, **options):
    """Seconds to set up, the median step in ms after `skipped` rows, and the estimates."""
    started = time.perf_counter()
    estimator, rows, ends, found = gm.Estimator(model, **options), log.to_dict("records"), [], []
    for row in rows:
        found.append(estimator.step(row).state)
        ends.append(time.perf_counter())
    return (
        ends[1] - started,
        1e3 * np.median(np.diff(ends[skipped:])),
        pd.DataFrame(found, log.index),
    )


def by_horizon():
    model, table = paper_model(gm.reactors.reactor1()), {}
    for horizon in (15, 50, 120, 259, 300):
        log, table[horizon] = reactor1_run(0, 400), {}
        for name, options in WAYS.items():
            _, step, found = timed(model, log, horizon, **REACTOR1 | options | {"horizon": horizon})
            table[horizon][f"{name}, ms"] = step
            if name == "propagated" and horizon in (15, 259):
                squares = ((found - log[list(found)]) ** 2).mean(axis=1).to_numpy()
                print(
                    f"M = {horizon}: MSE {squares[:150].mean():.4f} over t = 0..149, "
                    f"{squares[150:].mean():.5f} over t = 150..399"
                )
    return pd.DataFrame(table).T.rename_axis("horizon")


def chain(size, rows, seed=0):
    """Tanks in series, of which every second one is measured."""
    random = np.random.default_rng(seed)
    flow = np.repeat(random.uniform(0.5, 2, rows // 20 + 1), 20)[:rows]
    columns = {"u": flow}
    for i in range(size):
        level = 1 + lfilter([0, 0.15], [1, -0.85], flow - 1 + random.normal(0, 0.02, rows))
        columns[f"x{i}"], flow = level + random.normal(0, 0.002, rows), np.tanh(level) / np.tanh(1)
    states = list(columns)[1:]
    return pd.DataFrame(columns), {"states": states, "measured": states[1::2], "inputs": ["u"]}


def by_states():
    table = {}
    for size in (2, 4, 8, 12):
        (log, roles), started = chain(size, 200), time.perf_counter()
        model = gm.fit(log, **roles, **FIXED, process_cov=1e-5, inducing_points=50)
        table[size] = {"fit, s": time.perf_counter() - started}
        for name, options in WAYS.items():
            found = timed(model, chain(size, 22, 1)[0], 16, **options)
            table[size] |= {f"{name}, set-up s": found[0], f"{name}, ms": found[1]}
        print(size, table[size], file=sys.stderr, flush=True)
    return pd.DataFrame(table).T.rename_axis("states")


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def fit_rows(rows):
    (log, roles), started = chain(2, rows), time.perf_counter()
    model = gm.fit(log, **roles)
    found = {"fit, s": time.perf_counter() - started, "peak MB": peak_megabytes()}
    with threadpool_limits(1):
        return found | {
            f"{name}, ms": timed(model, log[:200], 20, **WAYS[name])[1]
            for name in ("filtering", "realtime")
        }


def replay(rows):
    log, roles = chain(2, rows)
    estimator = gm.Estimator(
        gm.fit(log[:1000], **roles, **FIXED, inducing_points=30), solver="realtime"
    )
    started = time.perf_counter()
    estimator.run(log)
    return {"replay, s": time.perf_counter() - started, "peak MB": peak_megabytes()}


def in_new_processes(function, sizes):
    found = {}
    for size in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found[size] = pool.submit(function, size).result()
    return pd.DataFrame(found).T.rename_axis("rows")


STUDIES = {
    "horizon": by_horizon,
    "states": by_states,
    "rows": lambda: in_new_processes(fit_rows, (1000, 20_000, 500_000)),
    "replay": lambda: in_new_processes(replay, (500_000,)),
}


def draw():
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="tight")
    for axis, name in zip(axes, STUDIES):
        if (OUT / f"{name}.csv").exists():
            table = pd.read_csv(OUT / f"{name}.csv", index_col=0).filter(regex=", ms|fit")
            colours = [f"C{[*WAYS, 'fit'].index(each.split(',')[0])}" for each in table]
            table.plot(ax=axis, loglog=True, marker="o", grid=True, color=colours)
            axis.set_xticks(table.index, [f"{each:,}" for each in table.index], rotation=90)
            axis.set_xticks([], minor=True)
    figure.savefig(OUT / "growth.png", dpi=85)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gm.DataWarning)
    OUT.mkdir(exist_ok=True)
    # Memory first: a new process counts the peak of the one that starts it as its own.
    for study in sys.argv[1:] or ("rows", "replay", "horizon", "states"):
        with threadpool_limits(1):
            result = STUDIES[study]()
        result.to_csv(OUT / f"{study}.csv")
        print(result.to_string(float_format="{:.4g}".format), flush=True)
    draw()
