"""Default options on public plants, beside baselines: python benchmarks/public_data.py DIR

DIR holds each plant's train.csv and test.csv, and yeast/; docs/benchmarks.md gives their sources.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from baselines import regressions
from filterpy.kalman import KalmanFilter

import pyomo_gpmhe as gm


class Plant(NamedTuple):
    files: str
    hidden: str
    run: str | None = None
    measured: str | None = None  # A second state. Without it, only the hidden state is named.
    drive: str | None = None
    lab_every: int | None = None  # Keep the hidden state in only every so many training rows.


PLANTS = {
    "debutanizer": Plant("debutanizer", "C4"),
    "sru": Plant("sru", "SO2"),
    "tennessee": Plant("tennessee", "xmeas38", "run"),
    "tower": Plant("tower", "VapourPressure"),
    "tanks, lab": Plant("tanks", "upper", None, "lower", "pump", 47),
    "cstr, lab": Plant("cstr", "Ca", None, "T", "coolant", 47),
    "tclab, lab": Plant("tclab", "T1", "run", "T2", "Q1", 101),
    "tanks": Plant("tanks", "upper", None, "lower", "pump"),
    "cstr": Plant("cstr", "Ca", None, "T", "coolant"),
    "tclab": Plant("tclab", "T1", "run", "T2", "Q1"),
}
FIRST_LAB_ROW, SETTLING_ROWS = 25, 20
BATCHES, YEAST_STATES = ["F4", "F5", "F6", "F7", "F8"], ["cX", "cE"]


def runs_of(log, run):
    return [each for _, each in log.groupby(run, sort=False)] if run else [log]


def kalman(train, test, hidden, measured, drive):
    d = np.vstack([np.c_[run[[hidden, measured, drive]], np.ones(len(run))][:-1] for run in train])
    following = np.vstack([run[[hidden, measured]][1:] for run in train])
    theta = np.linalg.lstsq(d, following, rcond=None)[0]
    for run in test:
        f = KalmanFilter(2, 1)
        f.F, f.B, f.H = theta[:2].T, theta[2:].T, np.array([[0.0, 1.0]])
        f.Q = np.cov((following - d @ theta).T)
        f.x, f.P, f.R = following.mean(axis=0), np.cov(following.T), f.Q[1:, 1:] / 10
        for y, u in run[[measured, drive]].to_numpy():
            f.update(y)
            yield f.x[0]
            f.predict([u, 1])


def study(folder, plant, jobs):
    hidden, run, measured = plant.hidden, plant.run, plant.measured
    train, test = (gm.read_log(folder / f"{plant.files}_{part}.csv") for part in ("train", "test"))
    if plant.lab_every:
        train.loc[np.arange(len(train)) % plant.lab_every != FIRST_LAB_ROW, hidden] = np.nan
    roles = {"states": [hidden]}
    if measured:
        roles = {"states": [hidden, measured], "measured": [measured], "inputs": [plant.drive]}
    started = time.perf_counter()
    model = gm.fit(train, **roles, run=run, jobs=jobs)
    seconds = time.perf_counter() - started
    print(f"{plant.files}: {model.summary()}\n")
    split = runs_of(train, run), runs_of(test, run)
    scored = np.concatenate([np.arange(len(each)) >= SETTLING_ROWS for each in split[1]])

    def errors(estimates):
        return (np.asarray(estimates) - test[hidden].to_numpy())[scored]

    def rmse(estimates):
        return np.sqrt(np.mean(errors(estimates) ** 2))

    def estimate(solver="ipopt", **columns):
        log = test.drop(columns=hidden).assign(**columns)
        return gm.Estimator(model, solver=solver).run(log, run=run)

    table = estimate()
    signals = [measured, plant.drive] if measured else train.columns.difference([hidden, run])
    found = {
        "RMSE": rmse(table[hidden]),
        **{name: rmse(each) for name, each in regressions(*split, hidden, list(signals)).items()},
        "% inside the 95 % band": 100
        * np.mean(np.abs(errors(table[hidden])) <= 1.96 * table[f"{hidden}_std"][scored]),
        "% with status ok": 100 * np.mean(table["status"] == "ok"),
        "signals kept": len(model.inputs + model.measured),
        "fit, seconds": seconds,
    }
    if measured:
        random, y = np.random.default_rng(0), test[measured]
        spiked = y + 3 * y.std() * random.choice([-1, 0, 1], len(y), p=[0.01, 0.98, 0.01])
        thinned = y.mask(random.random(len(y)) < 0.3)
        found["RMSE, 2 % spikes"] = rmse(estimate("realtime", **{measured: spiked})[hidden])
        found["RMSE, 30 % missing"] = rmse(estimate("realtime", **{measured: thinned})[hidden])
    if measured and not plant.lab_every:
        found["linear Kalman filter"] = rmse(list(kalman(*split, hidden, measured, plant.drive)))
    return found


def yeast(folder):
    """Each batch in turn is estimated from its raw files, by a model of the other four."""
    logs = {b: [gm.read_log(folder / b / f) for f in ("online.CSV", "CO2.dat")] for b in BATCHES}
    labs = {b: gm.read_log(folder / b / "offline.csv", resample=False) for b in BATCHES}
    found = {}
    for batch in BATCHES:
        others = [b for b in BATCHES if b != batch]
        training = [log for b in others for log in logs[b]]
        model = gm.fit(training, states=YEAST_STATES, labs=[labs[b] for b in others])
        table = gm.Estimator(model).run(logs[batch])
        at_labs, found[batch] = table.reindex(labs[batch].index, method="nearest"), {}
        for name in YEAST_STATES:
            error = (at_labs[name] - labs[batch][name]).dropna()
            inside = error.abs() <= 1.96 * at_labs[f"{name}_std"][error.index]
            found[batch][f"{name}, RMSE"] = np.sqrt(np.mean(error**2))
            found[batch][f"{name}, % inside the band"] = 100 * inside.mean()
    return pd.DataFrame(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[*PLANTS, "yeast"], metavar="PLANT")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gm.DataWarning)
    folder, names = arguments.folder, [name for name in arguments.only if name != "yeast"]
    tables = [pd.DataFrame({name: study(folder, PLANTS[name], arguments.jobs) for name in names})]
    tables += [yeast(folder / "yeast")] if "yeast" in arguments.only else []
    for table in tables:
        print(table.to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
