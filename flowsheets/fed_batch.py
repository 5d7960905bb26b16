"""A fed-batch culture. Its balances are known; its growth rate and yield are learned from four
batches with twelve lab samples each. Then batches with five times the inoculum are estimated."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import output_folder, plot, rmse
from scipy.integrate import solve_ivp

import pyomo_gpmhe as gm

HOUR, SAMPLE_TIME, ROWS, LAB_SAMPLES = 3600, 900, 97, 12
FEED_SUGAR, TRUE_YIELD = 100, 0.5  # g/L and g/g


def true_growth(sugar):
    """Per hour. Too much sugar slows it."""
    return 0.4 * sugar / (0.5 + sugar + sugar**2 / 30)


def balances(v):
    """Per second. Growth is k·S, so that it stops when the sugar is gone."""
    growth, dilution = v["k"] * v["S"] * v["X"], v["feed"] / v["V"]
    return {
        "X": (growth - dilution * v["X"]) / HOUR,
        "S": (dilution * (FEED_SUGAR - v["S"]) - growth / v["Y"]) / HOUR,
        "V": v["feed"] / HOUR,
    }


def off_gas(v):
    return {"co2": 0.6 * v["k"] * v["S"] * v["X"] * v["V"]}  # g/h


physics = gm.Physics.ode(
    balances,
    states=["X", "S", "V"],
    inputs=["feed"],
    parameters={"k": 0.1, "Y": 0.6},
    output=off_gas,
    sample_time=SAMPLE_TIME,
)


def batch(number, inoculum=1):
    """Its charge, the truth with the signals in every row, and its lab results."""
    random = np.random.default_rng(number)
    charge = {"X": inoculum * random.uniform(0.15, 0.3), "S": random.uniform(6, 14), "V": 1.0}
    feeds = np.where(np.arange(ROWS) < 40, 0, np.repeat(random.uniform(0.005, 0.03, 9), 12)[:ROWS])
    x, rows = charge, []
    for feed in feeds:

        def known(states, feed=feed):
            v = dict(zip(charge, states))
            return v | {"feed": feed, "Y": TRUE_YIELD, "k": true_growth(v["S"]) / (v["S"] or 1)}

        co2 = off_gas(known(x.values()))["co2"] + random.normal(0, 0.01)
        rows.append({"batch": number, **x, "feed": feed, "co2": co2})
        step = solve_ivp(
            lambda _, states: list(balances(known(states)).values()),
            (0, SAMPLE_TIME),
            list(x.values()),
            "LSODA",
            rtol=1e-8,
            atol=1e-12,
        )
        x = dict(zip(charge, step.y[:, -1]))
    truth = pd.DataFrame(rows, pd.Index(SAMPLE_TIME * np.arange(ROWS), name="time"))
    labs = truth.iloc[np.linspace(4, ROWS - 1, LAB_SAMPLES).astype(int)][["batch", "X", "S"]]
    labs[["X", "S"]] *= random.normal(1, 0.03, (LAB_SAMPLES, 2))
    labs[["X", "S"]] += random.normal(0, 0.03, (LAB_SAMPLES, 2))
    return charge, truth, labs


def learn(batches=(1, 2, 3, 4)):
    charges, truths, labs = zip(*map(batch, batches))
    return gm.fit(
        pd.concat(truths)[["batch", "feed", "co2"]],
        labs=pd.concat(labs),
        run="batch",
        states=["X", "S", "V"],  # V is never sampled.
        measured=["co2"],
        inputs=["feed"],
        physics=physics,
        learn={"k": ["S"], "Y": []},
        bounds={"k": (0, None), "Y": (0, 1), "X": (0, None), "S": (0, None)},
        starts=dict(zip(batches, charges)),
    )


def plot_growth(path, sugar, rate):
    figure, axis = plt.subplots(figsize=(6, 3.5), layout="tight")
    axis.fill_between(
        sugar, sugar * rate["lower"], sugar * rate["upper"], alpha=0.25, label="95 % band"
    )
    axis.plot(sugar, sugar * rate["value"], label="learned")
    axis.plot(sugar, true_growth(sugar), "k--", linewidth=1, label="plant")
    axis.set(xlabel="sugar [g/L]", ylabel="growth rate [1/h]")
    axis.legend()
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main(folder):
    """The share of the visited range in which the true rate is inside the band, and each large
    batch's RMSE of the biomass over its spread."""
    model = learn()
    print(model.summary())
    visited = pd.concat(batch(number)[1] for number in (1, 2, 3, 4))["S"]
    sugar = np.geomspace(max(visited.min(), 0.01), visited.max(), 200)
    rate = model.learned["k"].predict({"S": sugar})
    plot_growth(folder / "fed_batch_growth.png", sugar, rate)
    inside = (true_growth(sugar) / sugar - rate["lower"]).between(0, rate["upper"] - rate["lower"])

    errors, estimator = [], gm.Estimator(model, solver="realtime")
    for number in (5, 6, 7):
        charge, truth, _ = batch(number, inoculum=5)
        table = estimator.run(truth[["feed", "co2"]], starts=charge)
        errors.append(rmse(table, truth, "X", start=0) / truth["X"].std())
    plot(folder / "fed_batch.png", table, truth, ["X", "S", "V", "co2"])
    return float(inside.mean()), errors


if __name__ == "__main__":
    inside, errors = main(output_folder())
    print(f"The true rate is inside the band over {inside:.0%} of the range that was visited.")
    print(f"With five times the inoculum, the biomass is off by {max(errors):.1%} of its spread.")
