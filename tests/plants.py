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
