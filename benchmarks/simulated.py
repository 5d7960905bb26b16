"""Seeded simulated plants for a soft sensor: tags, and a quality `q` that a lab samples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

STEP = 60.0  # seconds


@dataclass(frozen=True)
class Case:
    training: list[pd.DataFrame]  # One for each run. `q` is NaN where it was not sampled.
    test: list[pd.DataFrame]  # `q` in every row, with the lab's noise.
    useful: list[str]  # The tags that bear on `q`.


def lag(values, samples):
    kept = np.exp(-1 / samples)
    return values[0] + lfilter([1 - kept], [1, -kept], values - values[0])


def delayed(values, samples):
    return np.r_[np.full(samples, values[0]), values[: len(values) - samples]]


def wander(random, rows, samples):
    """Coloured noise of unit variance."""
    kept = np.exp(-1 / samples)
    white = random.normal(size=rows)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, zi=[kept * random.normal()])[0]


def moves(random, rows, hold):
    """Set points of unit variance that are held for about `hold` samples."""
    return random.uniform(-1.7, 1.7, rows)[np.cumsum(random.random(rows) < 1 / hold) % rows]


def drive(random, rows, pace, kind):
    return moves(random, rows, 2 * pace) if kind % 2 else wander(random, rows, 2 * pace)


def column(design, random, rows, pace, bend=0.0):
    """Feeds act on the quality after delays and lags. Temperatures follow the same feeds."""
    feeds = [drive(random, rows, pace, i) for i in range(design.integers(2, 6))]
    upset = wander(random, rows, 3 * pace)
    q, tags = np.zeros(rows), {}
    for i, feed in enumerate([*feeds, upset]):
        inner = lag(feed + bend * design.normal() * feed**2, pace * design.uniform(0.2, 1))
        late = delayed(inner, int(pace * design.uniform(0, 1)))
        q += design.choice([-1, 1]) * design.uniform(0.4, 1) * lag(late, pace / 3)
        seen = feed if feed is not upset else inner + 0.5 * lag(feeds[0], pace / 2)
        tags[f"tag{i}"] = seen + random.normal(0, 0.05, rows)
    return tags, q


def bent(design, random, rows, pace):
    return column(design, random, rows, pace, bend=0.4)


def purity(design, random, rows, pace):
    """An impurity, which is exponential in what drives it."""
    tags, q = column(design, random, rows, pace)
    return tags, np.exp(0.5 * q)


def blend(design, random, rows, pace):
    """Many tags that show the same few causes, each with noise of its own."""
    causes = np.array([wander(random, rows, 3 * pace) for _ in range(4)])
    mixed = design.normal(size=(20, 4)) @ causes + random.normal(0, 0.5, (20, rows))
    return {f"tag{i}": each for i, each in enumerate(mixed)}, design.normal(size=4) @ causes


def tanks(design, random, rows, pace):
    pump, levels, found = 1 + 0.45 * moves(random, rows, 2 * pace), np.ones(3), []
    for t in range(rows):
        found.append(levels)
        out = np.sqrt(levels)
        change = np.r_[pump[t], out[:2]] - out + random.normal(0, 0.03, 3)
        levels = np.maximum(levels + 2 * change / max(pace, 4), 0.01)
    top, _, bottom = np.array(found).T
    return {"pump": pump, "level": bottom + random.normal(0, 0.01, rows)}, top


def reactor(design, random, rows, pace):
    """An exothermic stirred tank, whose feed strength is not measured."""
    flow, jacket = 1 + 0.15 * moves(random, rows, 3 * pace), moves(random, rows, 2 * pace)
    strength = 1 + 0.05 * wander(random, rows, 5 * pace)
    (c, heat), found = (0.5, 0.5), []
    for t in range(rows):
        found.append((c, heat))
        for _ in range(4):
            rate, h = c * np.exp(heat - 0.5), 0.25 / pace
            c += h * (flow[t] * (strength[t] - c) - rate)
            heat += h * (3 * rate - (flow[t] + 2) * heat + jacket[t])
    c, heat = np.array(found).T
    return {"flow": flow, "jacket": jacket, "temperature": heat + random.normal(0, 0.005, rows)}, c


def batch(design, random, rows, pace):
    """Growth on a feed, seen through the off-gas."""
    feed = random.uniform(0.7, 1.3) * (1 + 0.2 * moves(random, rows, rows / 4))
    (cells, sugar), vigour, found = (random.uniform(0.8, 1.2), 5.0), random.uniform(0.9, 1.1), []
    for t in range(rows):
        growth = min(6 * vigour * cells * sugar / (sugar + 2) / rows, 0.5 * sugar)
        found.append((cells, growth * rows))
        cells, sugar = cells + growth, sugar - 2 * growth + 25 * feed[t] / rows
    cells, gas = np.array(found).T
    return {"feed": feed, "gas": gas * random.normal(1, 0.03, rows)}, cells


def resting(design, random, rows, pace):
    """At rest but for one bump, with a level of its own in each run."""
    valve, start = np.full(rows, random.normal(0, 0.3)), random.integers(30, rows - 3 * pace)
    valve[start : start + 2 * pace] += random.choice([-1, 1]) * random.uniform(1, 2)
    q = lag(delayed(valve, 3), pace) + 0.05 * wander(random, rows, pace)
    sensor = lag(q, pace / 2) + random.normal(0, 0.02, rows)
    return {"valve": valve, "sensor": sensor}, q


# The plant, its runs, the rows of each, and the number of lab values; None is every row.
_KINDS = [
    (column, 1, 4000, 25),
    (column, 1, 4000, 80),
    (column, 1, 6000, 300),
    (column, 1, 2000, None),
    (bent, 1, 4000, 120),
    (bent, 1, 3000, None),
    (purity, 1, 4000, 100),
    (blend, 1, 3000, 40),
    (blend, 1, 3000, 150),
    (tanks, 1, 3000, 50),
    (tanks, 1, 1500, None),
    (reactor, 1, 4000, 80),
    (reactor, 1, 2000, None),
    (batch, 6, 200, 60),
    (batch, 12, 200, 100),
    (resting, 5, 200, None),
]


def case(seed: int) -> tuple[str, Case]:
    """A name, and the plant. Noise, drift, pace and the number of idle tags vary with the seed."""
    plant, runs, rows, labs = _KINDS[seed % len(_KINDS)]
    random = np.random.default_rng([1, seed])
    pace = int(random.choice([4, 10, 25] if runs == 1 else [5, 10]))
    idle = int(random.choice([0, 5, 40]))
    noise, drift = random.choice([0.02, 0.1, 0.25]), random.choice([0, 0, 0.15])
    found = [plant(np.random.default_rng([0, seed]), random, rows, pace) for _ in range(2 * runs)]
    spread, logs = np.std([q for _, q in found]), []
    for tags, q in found:
        others = {f"idle{i}": drive(random, rows, 1 + i % 7 * 15, i) for i in range(idle)}
        error = noise * random.normal(size=rows) + drift * wander(random, rows, rows / 5)
        index = pd.Index(STEP * np.arange(rows), name="time")
        logs.append(pd.DataFrame({**tags, **others, "q": q + spread * error}, index))
    for log in logs[:runs] if labs else []:
        each = labs // runs
        drawn = ((np.arange(each) + random.random(each)) * rows / each).astype(int)
        log["q"] = log["q"].iloc[drawn].groupby(level=0).first()
    name = f"{plant.__name__}, {labs or 'all'} values, {idle} idle tags"
    return name, Case(logs[:runs], logs[runs:], list(found[0][0]))
