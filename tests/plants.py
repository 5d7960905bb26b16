"""Simulated plants that have nothing to do with the paper's reactors."""

import numpy as np
import pandas as pd


def steps(random, rows, low, high, hold):
    return np.repeat(random.uniform(low, high, rows // hold + 1), hold)[:rows]


def table(rows, names, sample_time):
    return pd.DataFrame(rows, pd.Index(np.arange(len(rows)) * sample_time, name="time"), names)


def tanks(rows, seed, noise=0.01, delay=0, leak=0.0):
    """Two tanks in series, with square-root outflow."""
    random, x, found = np.random.default_rng(seed), np.array([2.0, 2.0]), []
    pump = steps(random, rows, 0.3, 2.2, 20)
    for t in range(rows):
        found.append([pump[t], *(x + random.normal(0, noise, 2))])
        out = 0.16 * np.sqrt(x)
        x = x + [0.2 * pump[max(t - delay, 0)] - out[0] - leak, out[0] - out[1]]
        x = np.maximum(x + random.normal(0, 0.004, 2), 0.01)
    return table(found, ["pump", "upper", "lower"], 2.0)


TANKS = {"states": ["upper", "lower"], "measured": ["lower"], "inputs": ["pump"]}


def quality_plant(rows, seed=0, idle=3, noise=0.03):
    """q follows `feed` up after 12 rows and a lag, and `cooling` down at once. Rows are a minute
    apart. Returns the tags, and the true q."""
    random = np.random.default_rng(seed)
    index = pd.date_range("2025-01-06", periods=rows, freq="min", name="time")

    def moves(hold):
        return random.uniform(-1, 1, rows)[np.cumsum(random.random(rows) < 1 / hold) % rows]

    feed, cooling = moves(40), moves(25)
    late = pd.Series(feed).shift(12).bfill().ewm(alpha=0.25, adjust=False).mean().to_numpy()
    tags = {
        "feed": feed,
        "cooling": cooling,
        **{f"idle{i}": moves(10 + 9 * i) for i in range(idle)},
    }
    tags = pd.DataFrame(tags, index) + random.normal(0, noise / 3, (rows, len(tags)))
    return tags, pd.Series(5 + late - 0.6 * cooling, index, name="q")


def lab_sheet(truth, count, seed=0, noise=0.03):
    """Results at uneven times, some seconds off the rows."""
    random = np.random.default_rng(seed)
    rows = ((np.arange(count) + random.uniform(0.2, 0.8, count)) * len(truth) / count).astype(int)
    drawn = truth.index[rows] + pd.to_timedelta(random.integers(-20, 20, count), "s")
    return pd.DataFrame(
        {truth.name: truth.to_numpy()[rows] + random.normal(0, noise, count)}, drawn
    )
