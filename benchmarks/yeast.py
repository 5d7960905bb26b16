"""Rates learned inside the balances of real fed-batches: python benchmarks/yeast.py DIR

DIR holds the folders F4 to F8; docs/benchmarks.md gives their source. Each batch in turn is
estimated from its charge, without its lab values, by a model of the other four.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pyomo_gpmhe as gm

HOUR, SAMPLE_TIME = 3600, 300
SAMPLED = ["cX", "cS", "cE"]  # Biomass, glucose and ethanol, in g/L.
CHARGES = {
    batch: {"cX": biomass, "cS": glucose, "cE": 0.0, "V": 0.5}
    for batch, biomass, glucose in [
        ("F4", 1.34, 10),
        ("F5", 1.34, 3),
        ("F6", 1.34, 2),
        ("F7", 1.83, 2),
        ("F8", 1.83, 2),
    ]
}
FEED, PUMP_ON, FEED_GLUCOSE, AIR = 0.0069, 2.5, 200, 30  # L/h, %, g/L and L/h
CARBON = {"cS": 0.4, "cE": 0.522, "cX": 0.48}  # g/g
LITRES_OF_CO2 = 24.5 / 12.011  # From a gram of carbon.
PARAMETERS = {  # Name -> a first guess, its bounds, and what it is learned as a function of.
    "glucose uptake": (1.0, (0, None), ["cS"]),
    "fermented share": (0.5, (0, 1), ["cS"]),
    "ethanol uptake": (0.1, (0, None), ["cS", "cE"]),
    "respired yield": (0.5, (0, 1), []),
    "fermented yield": (0.1, (0, 1), []),
    "yield on ethanol": (0.6, (0, 1), []),
    "ethanol yield": (0.4, (0, 1), []),
}


def reactions(v):
    """In g/(L·h). Each uptake stops when its substrate is gone."""
    glucose = v["glucose uptake"] * v["cX"] * v["cS"] / (abs(v["cS"]) + 0.1)
    ethanol = v["ethanol uptake"] * v["cX"] * v["cE"] / (abs(v["cE"]) + 0.1)
    fermented = v["fermented share"] * glucose
    growth = v["respired yield"] * (glucose - fermented) + v["fermented yield"] * fermented
    return {
        "cX": growth + v["yield on ethanol"] * ethanol,
        "cS": -glucose,
        "cE": v["ethanol yield"] * fermented - ethanol,
    }


def balances(v):
    feed, made = FEED * v["SUBS_A"] / PUMP_ON, reactions(v)
    fed = {"cX": 0, "cS": FEED_GLUCOSE, "cE": 0}
    rates = {name: made[name] + feed / v["V"] * (fed[name] - v[name]) for name in made}
    return {name: rate / HOUR for name, rate in (rates | {"V": feed}).items()}


def off_gas(v):
    """The carbon that the broth loses leaves as CO₂, in % of the air."""
    lost = -v["V"] * sum(CARBON[name] * rate for name, rate in reactions(v).items())
    return {"Concentration": 100 * LITRES_OF_CO2 * lost / AIR}


def physics(with_off_gas):
    return gm.Physics.ode(
        balances,
        states=[*SAMPLED, "V"],
        inputs=["SUBS_A"],
        parameters={name: guess for name, (guess, _, _) in PARAMETERS.items()},
        output=off_gas if with_off_gas else None,
        sample_time=SAMPLE_TIME,
    )


def read(folder, batch):
    files = [folder / batch / name for name in ("online.CSV", "CO2.dat")]
    logs = [gm.read_log(path, sample_time=SAMPLE_TIME) for path in files]
    return logs, gm.read_log(folder / batch / "offline.csv", resample=False)


def learn(folder, batches, with_off_gas):
    logs, labs = zip(*(read(folder, batch) for batch in batches))
    return gm.fit(
        [log for pair in logs for log in pair],
        labs=list(labs),
        states=SAMPLED,
        physics=physics(with_off_gas),
        learn={name: arguments for name, (_, _, arguments) in PARAMETERS.items()},
        bounds={name: bounds for name, (_, bounds, _) in PARAMETERS.items()}
        | dict.fromkeys(SAMPLED, (0, None)),
        starts=[CHARGES[batch] for batch in batches],
    )


def study(folder, batch, with_off_gas):
    """The error at each lab sample, whether that is inside the band, and the seconds to fit."""
    warnings.simplefilter("ignore", gm.DataWarning)
    began = time.process_time()
    model = learn(folder, [other for other in CHARGES if other != batch], with_off_gas)
    seconds = time.process_time() - began
    logs, lab = read(folder, batch)
    table = gm.Estimator(model, solver="realtime").run(logs, starts=CHARGES[batch])
    at_labs = table.reindex(lab.index, method="nearest")
    error = at_labs[SAMPLED] - lab[SAMPLED]
    variance = {
        name: at_labs[f"{name}_std"] ** 2 + model.labs[name].variance_at(lab[name])
        for name in SAMPLED
    }
    inside = (error**2 <= 1.96**2 * pd.DataFrame(variance)).where(error.notna())
    return error, inside, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for with_off_gas in (False, True):
        found = Parallel(-1)(delayed(study)(folder, batch, with_off_gas) for batch in CHARGES)
        errors, inside, seconds = zip(*found)
        parts = dict(zip(CHARGES, errors)) | {"all": pd.concat(errors)}
        table = pd.DataFrame({name: np.sqrt((part**2).mean()) for name, part in parts.items()})
        table["% inside the band"] = 100 * pd.concat(inside).astype(float).mean()
        print(
            "With" if with_off_gas else "Without", f"the off-gas; {np.median(seconds):.0f} s a fit"
        )
        print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
