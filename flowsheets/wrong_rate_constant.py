"""Reactor 1 with a rate constant that is 40 % low, and one training run: four ways to estimate."""

import numpy as np
from common import output_folder, plot, rmse

import pyomo_gpmhe as gm


def step(v):
    rate = v["k1"] * v["x1"] ** 2 - 0.0064 * v["x2"]
    return {"x1": v["x1"] - 0.2 * rate, "x2": v["x2"] + 0.1 * rate}


physics = gm.Physics.discrete(
    step,
    states=["x1", "x2"],
    parameters={"k1": 0.096},
    output=lambda v: {"y": v["x1"] + v["x2"]},
    sample_time=0.1,
)


def main(folder):
    plant = gm.reactors.reactor1()
    training = plant.simulate((3, 1), 80)
    roles = {
        "states": ["x1", "x2"],
        "measured": ["y"],
        "bounds": {"x1": (0.1, 4.5), "x2": (0.1, 4.5)},
    }
    wrong = gm.fit(training, **roles, physics=physics, recipe="physics", rescale=False)
    options = {"prior": [2, 2], "prior_cov": 0.5, "solver": "realtime"}
    estimators = {
        "GP alone": gm.Estimator(gm.fit(training, **roles, recipe="gp"), **options),
        "wrong physics": gm.Estimator(wrong, **options),
        "hybrid": gm.Estimator(gm.fit(training, **roles, physics=physics), **options),
        "k1 estimated": gm.Estimator(wrong, **options, parameters={"k1": 0.05}, process_cov=1e-5),
    }
    starts = np.random.default_rng(1).uniform(1, 3, (10, 2))
    logs = [plant.simulate(start, 80, seed) for seed, start in enumerate(starts, 1)]
    plot(folder / "hybrid.png", estimators["hybrid"].run(logs[0]), logs[0], ["x1", "x2"])
    return {
        name: float(np.mean([rmse(each.run(log), log, "x1") for log in logs]))
        for name, each in estimators.items()
    }


if __name__ == "__main__":
    print("RMSE of x1:", main(output_folder()))
