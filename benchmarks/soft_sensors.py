"""Only the state is named, on 32 simulated plants: python benchmarks/soft_sensors.py"""

import warnings

import numpy as np
import pandas as pd
from baselines import regressions
from joblib import Parallel, delayed
from simulated import case

import pyomo_gpmhe as gm

PLANTS, SETTLING_ROWS = 32, 20


def study(seed):
    warnings.simplefilter("ignore", gm.DataWarning)
    name, plant = case(seed)
    model = gm.fit(plant.training, states=["q"])
    estimator = gm.Estimator(model, solver="realtime")
    table = pd.concat([estimator.run(log.drop(columns="q")) for log in plant.test])
    scored = np.concatenate([np.arange(len(log)) >= SETTLING_ROWS for log in plant.test])
    logged, tags = pd.concat(plant.test)["q"].to_numpy(), list(plant.test[0].drop(columns="q"))

    def rmse(estimates):
        return np.sqrt(np.mean((estimates - logged)[scored] ** 2))

    best = min(map(rmse, regressions(plant.training, plant.test, "q", tags).values()))
    inside = np.abs(table["q"] - logged) <= 1.96 * table["q_std"]
    return {
        "plant": name,
        "RMSE over the best baseline's": rmse(table["q"].to_numpy()) / best,
        "% inside the band": 100 * inside[scored].mean(),
        "% ok": 100 * np.mean(table["status"] == "ok"),
        "idle tags kept": len(set(model.inputs) - set(plant.useful)),
    }


if __name__ == "__main__":
    table = pd.DataFrame(Parallel(-1)(map(delayed(study), range(PLANTS)))).set_index("plant")
    for part in (table, table.describe().loc[["min", "50%", "max"]]):
        print(part.to_string(float_format="{:.3g}".format))
