"""A simulated distillation column: what its historian and its lab would export."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

MINUTES = 5  # between rows
# The start, the days and the seed of each export.
PERIODS = {"march": ("2025-03-03", 14, 1), "april": ("2025-04-07", 4, 2)}


def lag(values, minutes):
    kept = np.exp(-MINUTES / minutes)
    return values[0] + lfilter([1 - kept], [1, -kept], values - values[0])


def delayed(values, minutes):
    rows = minutes // MINUTES
    return np.r_[np.full(rows, values[0]), values[:-rows]]


def exports(period):
    """The historian's table, the lab's, and the true butane content in every row."""
    start, days, seed = PERIODS[period]
    random, rows = np.random.default_rng(seed), days * 24 * 60 // MINUTES
    index = pd.date_range(start, periods=rows, freq=f"{MINUTES}min", name="Time")

    def moves(hours):
        return random.uniform(-1, 1, rows)[np.cumsum(random.random(rows) < MINUTES / 60 / hours)]

    def wander(hours):
        values = lag(np.r_[0, random.normal(size=rows - 1)], 60 * hours)
        return values / values.std()

    def noise(std):
        return random.normal(0, std, rows)

    feed, reflux, steam, light_ends = moves(9), moves(6), moves(7), wander(10)
    cold = lag(0.5 * feed + 0.6 * reflux - 0.9 * steam + 0.3 * light_ends, 35)
    # The butane in the bottoms follows the trays, after the way down and the sump.
    butane = 1.2 * np.exp(0.45 * lag(delayed(cold - 0.4 * lag(reflux, 20), 30), 45))
    daylight = np.sin(2 * np.pi * (index.hour + index.minute / 60 - 9) / 24).to_numpy()
    history = {
        "FI101 feed [t/h]": 42 + 4 * feed + noise(0.15),
        "FC102 reflux [t/h]": 18 + 2 * reflux + noise(0.05),
        "FC103 steam [t/h]": 6.5 + 0.5 * steam + noise(0.02),
        "TI104 top [°C]": 58 - 1.5 * lag(reflux, 15) + 0.5 * wander(3) + noise(0.1),
        "TI105 tray 6 [°C]": 96 - 4 * cold + noise(0.15),
        "PC106 pressure [bar]": 9.8 + 0.02 * wander(1),
        "LC107 sump [%]": 50 + 3 * wander(2) + noise(0.3),
        "LC108 drum [%]": 45 + 4 * wander(4) + noise(0.3),
        "TI109 outdoors [°C]": 7 + 4 * daylight + wander(20),
        "PC106 set point [bar]": np.full(rows, 9.8),
        "Mode": "AUTO",
    }
    hours = 4 * np.arange(days * 6) + 2
    drawn = index[0] + pd.to_timedelta(60 * hours + random.integers(-25, 25, len(hours)), "min")
    truth = pd.Series(butane, index)
    results = truth.reindex(drawn, method="nearest") + random.normal(0, 0.03, len(drawn))
    lab = pd.DataFrame({"butane [%]": results.round(2)}).rename_axis("Drawn")
    return pd.DataFrame(history, index).round(2), lab, truth
