"""Default options on three public plants, beside baselines: python benchmarks/public_data.py DIR

DIR holds tanks_, cstr_ and tclab_ train.csv and test.csv; docs/benchmarks.md gives their sources.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from filterpy.kalman import KalmanFilter
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pyomo_gpmhe as gm

# The hidden state, the measured state, the input and the run column.
PLANTS = {
    "tanks": ("upper", "lower", "pump", None),
    "cstr": ("Ca", "T", "coolant", None),
    "tclab": ("T1", "T2", "Q1", "run"),
}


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


def on_lags(regressor, train, test, hidden, *signals):
    def lagged(runs):
        return np.vstack(
            [np.hstack([run[list(signals)].shift(k).bfill() for k in range(30)]) for run in runs]
        )

    return regressor.fit(lagged(train), pd.concat(train)[hidden]).predict(lagged(test))


def study(folder, plant, jobs):
    hidden, measured, drive, run = PLANTS[plant]
    train, test = (gm.read_log(folder / f"{plant}_{part}.csv") for part in ("train", "test"))
    started = time.perf_counter()
    model = gm.fit(
        train, states=[hidden, measured], measured=[measured], inputs=[drive], run=run, jobs=jobs
    )
    seconds = time.perf_counter() - started
    print(f"{plant}: {model.summary()}\n")
    split = runs_of(train, run), runs_of(test, run)
    scored = np.concatenate([np.arange(len(each)) >= 20 for each in split[1]])

    def errors(estimates):
        return (np.asarray(estimates) - test[hidden].to_numpy())[scored]

    def rmse(estimates):
        return np.sqrt(np.mean(errors(estimates) ** 2))

    def estimate(y=test[measured], solver="ipopt"):
        log = test.drop(columns=hidden).assign(**{measured: y})
        return gm.Estimator(model, solver=solver).run(log, run=run)

    table, random = estimate(), np.random.default_rng(0)
    spikes = 3 * test[measured].std() * random.choice([-1, 0, 1], len(test), p=[0.01, 0.98, 0.01])
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-4, 3, 8)))
    boosting = HistGradientBoostingRegressor(random_state=0)
    return {
        "RMSE": rmse(table[hidden]),
        "% inside the 95 % band": 100
        * np.mean(np.abs(errors(table[hidden])) <= 1.96 * table[f"{hidden}_std"][scored]),
        "% with status ok": 100 * np.mean(table["status"] == "ok"),
        "RMSE, realtime solver": rmse(estimate(solver="realtime")[hidden]),
        "RMSE, 2 % spikes": rmse(estimate(test[measured] + spikes)[hidden]),
        "RMSE, 30 % missing": rmse(
            estimate(test[measured].mask(random.random(len(test)) < 0.3))[hidden]
        ),
        "linear Kalman filter": rmse(list(kalman(*split, hidden, measured, drive))),
        "ridge on 30 lags": rmse(on_lags(ridge, *split, hidden, measured, drive)),
        "boosting on 30 lags": rmse(on_lags(boosting, *split, hidden, measured, drive)),
        "fit, seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    table = pd.DataFrame(
        {plant: study(arguments.folder, plant, arguments.jobs) for plant in PLANTS}
    )
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
