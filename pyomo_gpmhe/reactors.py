"""The two batch reactors of Wolff, Lopez and Müller, as simulators."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._types import Argument, Expression

__all__ = ["Reactor", "reactor1", "reactor2"]


@dataclass(frozen=True)
class Reactor:
    """A simulated batch reactor. `reactor1` and `reactor2` are the paper's.

        x(t+1) = x + sample_time·rates(x) + w,    y = gain·Σx + v

    Attributes:
        states: Their names.
        rates: Given the states by name, returns their changes per second.
        gain: From their sum to the measured signal.
        sample_time: Seconds.
        process_std, measurement_std: Of the noises w and v.
        training_starts: Where the runs of `campaign` start.
    """

    states: tuple[str, ...]
    rates: Callable[[Mapping[str, Expression]], dict[str, Expression]]
    gain: float
    sample_time: float
    process_std: float
    measurement_std: float
    training_starts: tuple[tuple[float, ...], ...]

    def step(self, x: Mapping[str, Expression]) -> dict[str, Expression]:
        """Returns the state after `x` without noise, by name, from numbers or Pyomo expressions."""
        return {name: x[name] + self.sample_time * rate for name, rate in self.rates(x).items()}

    def output(self, x: Mapping[str, Expression]) -> dict[str, Expression]:
        """Returns the measured signal at the state `x` without noise, by name."""
        return {"y": self.gain * sum(x[name] for name in self.states)}

    def simulate(self, start: Sequence[float], rows: int, seed: Argument = 0) -> pd.DataFrame:
        """Returns a log of so many `rows` of the states and y, from `start`. `seed` is for the
        noise.
        """
        random = np.random.default_rng(seed)
        x = dict(zip(self.states, map(float, start)))
        table = []
        for _ in range(rows):
            y = self.output(x)["y"] + random.normal(0, self.measurement_std)
            table.append({**x, "y": y})
            x = {name: to + random.normal(0, self.process_std) for name, to in self.step(x).items()}
        times = np.round(np.arange(rows) * self.sample_time, 9)  # 3 × 0.1 is not quite 0.3.
        return pd.DataFrame(table, pd.Index(times, name="time"))

    def campaign(self, rows: int = 31, seed: int = 0) -> list[pd.DataFrame]:
        """Returns a log of `rows` from each of `training_starts`. `seed` is for the noise."""
        return [self.simulate(x, rows, [seed, i]) for i, x in enumerate(self.training_starts)]


def reactor1(k1: float = 0.16, k2: float = 0.0064) -> Reactor:
    """Returns 2A ⇌ B, with the rate constants `k1` and `k2`, and the total pressure measured."""

    def rates(x: Mapping[str, Expression]) -> dict[str, Expression]:
        forward = k1 * x["x1"] ** 2 - k2 * x["x2"]
        return {"x1": -2 * forward, "x2": forward}

    return Reactor(
        states=("x1", "x2"),
        rates=rates,
        gain=1.0,
        sample_time=0.1,
        process_std=1e-5**0.5,
        measurement_std=1e-3**0.5,
        training_starts=((3, 1), (1, 3), (2, 4)),
    )


def reactor2(*, conserve_mass: bool = True) -> Reactor:
    """Returns A ⇌ B + C and 2B ⇌ C.

    Args:
        conserve_mass: False gives it as printed in the paper, where C is used up twice as fast as
            mass allows.
    """

    def rates(x: Mapping[str, Expression]) -> dict[str, Expression]:
        first = 0.5 * x["x1"] - 0.05 * x["x2"] * x["x3"]
        second = 0.2 * x["x2"] ** 2 - 0.01 * x["x3"]
        lost = 0.0 if conserve_mass else 0.01 * x["x3"]
        return {"x1": -first, "x2": first - 2 * second, "x3": first + second - lost}

    return Reactor(
        states=("x1", "x2", "x3"),
        rates=rates,
        gain=32.84,
        sample_time=0.25,
        process_std=0.001,
        measurement_std=0.25,
        training_starts=((0.5, 0.05, 0.0), (1.0, 0.3, 0.4), (0.3, 0.5, 0.8)),
    )
