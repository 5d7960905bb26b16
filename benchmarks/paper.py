"""The five tables and the comparison figure of the paper: python benchmarks/paper.py [--quick]"""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from setting import REACTOR1, REACTOR2, paper_model, reactor1_run, reactor2_run, true_model
from tqdm import tqdm

import pyomo_gpmhe as gm
from pyomo_gpmhe._parallel import map_tasks

PLANTS = {
    "1": gm.reactors.reactor1(),
    "2 as printed": gm.reactors.reactor2(conserve_mass=False),
    "2, mass conserved": gm.reactors.reactor2(),
}


def caps(size):
    return {"scheme": "propagated", "process_cov_max": size, "measurement_cov_max": size}


CLIPPED = "ekf, clipped to the bounds"  # Only what it reports; the filter itself runs as it is.
# Table, row, plant, whether the true equations are used, options, and the paper's MSE.
ROWS = [
    ("I", "model-based, constant", "1", True, {"scheme": "constant"}, 0.0807),
    ("I", "model-based, constant-ekf", "1", True, {"scheme": "constant-ekf"}, 0.0667),
    ("I", "constant", "1", False, {"scheme": "constant"}, 0.1628),
    ("I", "one-step", "1", False, {"scheme": "one-step"}, 0.0994),
    ("I", "propagated", "1", False, caps(1e5), 0.0690),
    ("I", "filtering", "1", False, {"scheme": "filtering"}, np.nan),
    ("II", "ekf", "1", False, {"scheme": "ekf"}, 0.1147),
    ("II", CLIPPED, "1", False, {"scheme": "ekf"}, 0.1147),
    ("II", "ukf", "1", False, {"scheme": "ukf"}, 8.2193),
    *(
        ("III", f"P = {weight:g} I", "1", False, caps(1e5) | {"prior_cov": 1 / weight}, theirs)
        for weight, theirs in ((0.01, 0.0772), (0.1, 0.0785), (1, 0.0970))
    ),
    *(
        ("IV", f"caps {size:g} I", "1", False, caps(size), theirs)
        for size, theirs in ((1e-1, 0.0690), (1e-3, 0.0679), (1e-5, 0.0816))
    ),
    *(
        ("V", f"{scheme}, reactor {plant}", plant, False, {"scheme": scheme}, theirs)
        for plant in list(PLANTS)[1:]
        for scheme, theirs in (
            ("ekf", 1.5795),
            ("ukf", 1.8299),
            ("propagated", 0.4171),
            ("filtering", np.nan),
        )
    ),
]


def make_estimator(plant, known, options, training_set):
    reactor, setting = PLANTS[plant], REACTOR1 if plant == "1" else REACTOR2
    model = true_model(reactor, setting) if known else paper_model(reactor, training_set)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.DataWarning)  # That the filters cannot keep to bounds.
        return gm.Estimator(model, **setting | options), setting["bounds"]


def study(row, training_set, runs):
    table, name, plant, known, options, _ = ROWS[row]
    estimator, bounds = make_estimator(plant, known, options, training_set)
    states, (low, high) = list(bounds), np.array(list(bounds.values()), dtype=float).T
    estimator.step({"y": None})  # Building and compiling are not step time.
    records = []
    for seed in range(runs):
        log = reactor1_run(seed) if plant == "1" else reactor2_run(PLANTS[plant], seed)
        started = time.process_time()
        found = estimator.run(log)
        seconds = time.process_time() - started
        if name == CLIPPED:
            found[states] = found[states].clip(low, high)
        squares = ((found[states] - log[states]) ** 2).mean(axis=1).to_numpy()
        records.append(
            {
                "row": row,
                "set": training_set,
                "from 0": squares[:-1].mean(),
                "from 1": squares[1:].mean(),
                "outside": ((found[states] < low) | (found[states] > high)).any(axis=1).sum(),
                "failed": (found["status"] == "solve_failed").sum(),
                "ms": 1e3 * seconds / len(log),
            }
        )
    return records


def summarise(records):
    def spread(by_set):
        return f"{by_set.median():.4f} ({by_set.min():.4f} to {by_set.max():.4f})"

    return pd.DataFrame(
        {
            "table": ROWS[row][0],
            "row": ROWS[row][1],
            "paper": ROWS[row][-1],
            "MSE t=0..149": spread(runs.groupby("set")["from 0"].mean()),
            "MSE t=1..150": spread(runs.groupby("set")["from 1"].mean()),
            "std": round(runs.groupby("set")["from 0"].std().median(), 4),
            "worst run": round(runs["from 0"].max(), 3),
            "runs above 0.15": (runs["from 0"] > 0.15).sum(),
            "rows outside bounds": runs["outside"].sum(),
            "failed solves": runs["failed"].sum(),
            "ms": round(runs["ms"].mean(), 2),
        }
        for row, runs in records.groupby("row")
    )


def draw(path):
    log = PLANTS["1"].simulate((2, 2), 151)
    figure, axes = plt.subplots(3, 2, figsize=(9, 7), sharex=True, sharey=True, layout="tight")
    for axis, (_, name, plant, known, options, _) in zip(axes.flat, ROWS):
        found = make_estimator(plant, known, options, 0)[0].run(log)
        for state in ("x1", "x2"):
            axis.plot(log[state].to_numpy(), "k--", linewidth=1, label="true" * (state == "x1"))
            axis.plot(found[state].to_numpy(), linewidth=1.2, label=f"{state} estimate")
        axis.set_title(name, fontsize=10)
    axes[0, 1].legend(ncols=3, fontsize=8)
    figure.supxlabel("sample")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 runs on one training set")
    parser.add_argument("--runs", type=int, default=100, help="on each of five training sets")
    parser.add_argument("--tables", nargs="+", default=["I", "II", "III", "IV", "V"])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--dask", metavar="ADDRESS")
    parser.add_argument("--out", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    runs, sets = (3, 1) if arguments.quick else (arguments.runs, 5)
    tasks = [
        (i, training_set, runs)
        for i, row in enumerate(ROWS)
        for training_set in range(1 if row[3] else sets)
        if row[0] in arguments.tables
    ]
    found = tqdm(map_tasks(study, tasks, arguments.jobs, arguments.dask), total=len(tasks))
    records = pd.DataFrame([record for each in found for record in each])
    arguments.out.mkdir(exist_ok=True)
    records.to_csv(arguments.out / "paper_runs.csv", index=False)
    print(summarise(records).to_string(index=False, na_rep=""))
    draw(arguments.out / "schemes.png")


if __name__ == "__main__":
    main()
