"""Whether the band holds where the status is ok, on 36 simulated plants: python benchmarks/bands.py

Four kinds of plant each meet nine ordinary troubles. Noise, drift, dead time and the length of the
campaign vary with the seed.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulated import moves, wander

import pyomo_gpmhe as gm

SUBSTEPS, TEST_ROWS, BATCH_ROWS = 5, 600, 100
TROUBLES = ("none", "mostly steady", "lost input", "gaps", "uneven", "parting", "quantised")
TROUBLES += ("lab values", "lab values, gaps")


def tanks(hidden, seen, u):
    return 0.15 * (u**2 - np.sqrt(max(hidden, 0))), 0.15 * (
        max(hidden, 0) ** 0.5 - max(seen, 0) ** 0.5
    )


def fast(hidden, seen, u):
    return 2 * (u - hidden), 0.2 * (hidden - seen)


def reactor(hidden, seen, u):
    rate = 0.08 * hidden * np.exp(0.8 * (seen - 1))
    return 0.08 * (2 * u - hidden) - rate, 1.5 * rate - 0.12 * seen


def growth(hidden, seen, u):
    """Biomass over two decades, and its off-gas."""
    return 0.05 * u * hidden, 0.4 * (u * hidden - seen)


PLANTS = tanks, fast, reactor, growth


@dataclass(frozen=True)
class Study:
    rates: object
    trouble: str
    noise: float
    drift: float
    dead_time: int
    rows: int

    @classmethod
    def of(cls, seed):
        random = np.random.default_rng([7, seed])
        varied = ([0.003, 0.01, 0.03], [0, 0, 0.01], [0, 0, 3], [400, 800, 1500])
        plant, trouble = PLANTS[seed % len(PLANTS)], TROUBLES[seed // len(PLANTS) % len(TROUBLES)]
        return cls(plant, trouble, *(random.choice(each).item() for each in varied))

    def run(self, random, rows, is_test):
        u, steps = 1 + 0.25 * moves(random, rows, 20), np.ones(rows)
        if self.trouble == "mostly steady" and not is_test and self.rates is not growth:
            u[: 3 * rows // 4] = 1.0
        if self.trouble == "quantised" and is_test:
            u[rows // 3 :] = 1.0
        if self.trouble == "uneven" and is_test:
            steps = random.uniform(0.7, 1.3, rows)
        acting = np.r_[np.full(self.dead_time, u[0]), u][:rows] + self.drift * wander(
            random, rows, 150
        )
        x, found = np.full(2, random.uniform(0.1, 0.2) if self.rates is growth else 1.0), []
        for push, step in zip(acting, steps):
            found.append(x)
            for _ in range(SUBSTEPS):
                x = x + step / SUBSTEPS * np.array(self.rates(*x, push))
            x = x * random.normal(1, 0.002, 2)
        logged = np.array(found) * random.normal(1, self.noise, (rows, 2))
        index = pd.Index(np.cumsum(np.r_[0, steps[:-1]]), name="time")
        log = pd.DataFrame(logged, index, ["hidden", "seen"]).assign(u=u)
        if self.trouble == "quantised":
            log["seen"] = (np.array(found)[:, 1] * 20).round() / 20
        if self.trouble == "parting":
            log["twin"] = 2 * u + 0.3 * is_test * (np.arange(rows) > 2 * rows // 3)
        return self.troubled(log) if is_test else log

    def troubled(self, log):
        stretch = np.arange(len(log)) % 100
        is_hit = (stretch >= 50) & (stretch < 75)
        if self.trouble == "lost input":
            return log.assign(u=log["u"].mask(is_hit))
        return log[~is_hit] if "gaps" in self.trouble else log

    def runs(self, random, rows, is_test):
        lengths = [BATCH_ROWS] * (rows // BATCH_ROWS) if self.rates is growth else [rows]
        return [self.run(random, length, is_test) for length in lengths]


def fitted(seed):
    """The study, its model and its test runs."""
    study, random = Study.of(seed), np.random.default_rng([8, seed])
    has_labs = "lab values" in study.trouble
    training = study.runs(random, study.rows * (3 if has_labs else 1), False)
    for log in training if has_labs else []:
        log["hidden"] = log["hidden"].where(random.random(len(log)) < 1 / 20)
    inputs = [name for name in ("u", "twin") if name in training[0]]
    model = gm.fit(training, states=["hidden", "seen"], measured=["seen"], inputs=inputs)
    return study, model, study.runs(random, TEST_ROWS, True)


def scores(study, model, tests):
    estimator = gm.Estimator(model, solver="realtime")
    table = pd.concat([estimator.run(log.drop(columns="hidden")) for log in tests])
    ok = (table["status"] == "ok").to_numpy()
    error = (table["hidden"].to_numpy() - pd.concat(tests)["hidden"].to_numpy())[ok]
    reach = 1.96 * table["hidden_std"].to_numpy()[ok]
    return {
        "plant": f"{study.rates.__name__}, {study.trouble}",
        "% ok": 100 * ok.mean(),
        "% of those inside": 100 * np.mean(np.abs(error) <= reach),
        "RMSE": np.sqrt(np.mean(error**2)),
        "half width": np.median(reach),
        "half width / RMSE": np.median(reach) / np.sqrt(np.mean(error**2)),
    }


def measure(seed):
    warnings.simplefilter("ignore", gm.DataWarning)
    return scores(*fitted(seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="seed; 36 gives 36 other plants")
    seeds = parser.parse_args().first + np.arange(len(PLANTS) * len(TROUBLES))
    table = pd.DataFrame(Parallel(-1)(map(delayed(measure), seeds.tolist()))).set_index("plant")
    for part in (table, table.describe().loc[["min", "50%", "max"]]):
        print(part.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
