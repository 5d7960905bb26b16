"""A parameter of the physics that was learned from data, as a constant or as a GP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._compiled import Array
from .._types import Expression, Maths
from ..errors import InputError, quoted, require_known
from .calibration import BAND
from .latent import NUMPY, Features, Link, weighted

_SLOPE_STEP = 1e-5


@dataclass(frozen=True)
class Wander:
    """An error that stays for a while: e(t + 1) = kept·e(t) + noise."""

    variance: float  # Of e, in the long run.
    kept: float

    @property
    def renewed(self) -> float:
        """The share of a long-run variance that comes anew in each sample."""
        return 1 - self.kept**2


@dataclass(frozen=True, eq=False, repr=False)
class LearnedParameter:
    """An entry of `Model.learned`. Use `value` and `std` for a constant, `predict` for a table,
    and `expression` in a Pyomo model. `arguments` names the states and inputs that it depends on.

    With features φ and the model's learned constants off by ε ~ N(0, I), the latent has

        mean = φᵀ(weights + coupling·ε)
        variance = prior_variance + φᵀ·cov·φ, and more beyond the data
    """

    name: str
    arguments: list[str]
    link: Link
    features: Features
    weights: Array  # (features,)
    coupling: Array  # (features, constants)
    cov: Array  # (features, features) Less what the inducing points explain of the prior variance.
    prior_variance: float  # Of the kernel's part.
    wander: Wander | None  # Of a rate's latent about its curve, from run to run and in time.

    @property
    def value(self) -> float:
        """Of a constant."""
        return float(self._as_constant()["value"])

    @property
    def std(self) -> float:
        """A constant's standard error."""
        return float(self._as_constant()["std"])

    def _as_constant(self) -> pd.Series:
        if self.arguments:
            raise InputError(
                f"{self.name!r} depends on {quoted(self.arguments)}, so it has no one value; call "
                "its predict method."
            )
        return self.predict({}).iloc[0]

    def predict(self, values: Mapping[str, Expression] | pd.DataFrame) -> pd.DataFrame:
        """The columns `value`, `std`, and `lower` and `upper` of the 95 % band, with a row for each
        row of `values`. That is a table, or maps each argument to a number or an array."""
        require_known("value for", self.arguments, values.keys())
        columns = np.broadcast_arrays(*(np.ravel(values[name]) for name in self.arguments))
        index = values.index if isinstance(values, pd.DataFrame) else None
        rows = len(columns[0]) if columns else 1 if index is None else len(index)
        arguments = np.array(columns, float).reshape(len(columns), rows)
        features = self.features.table(arguments.T)
        latent = features @ self.weights
        own = latent_variance(self, list(arguments), NUMPY)
        std = np.sqrt(np.maximum(own, 0.0) + np.sum((features @ self.coupling) ** 2, axis=1))

        def shifted(by: Array | float) -> Array:
            return np.asarray(self.link.value(latent + by, NUMPY))

        slope = (shifted(_SLOPE_STEP) - shifted(-_SLOPE_STEP)) / (2 * _SLOPE_STEP)
        band = {"lower": shifted(-BAND * std), "upper": shifted(BAND * std)}
        return pd.DataFrame({"value": shifted(0.0), "std": slope * std, **band}, index)

    def expression(self, variables: Mapping[str, Expression]) -> Expression:
        """The learned value as a Pyomo expression. `variables` maps each argument to a variable,
        a parameter, an expression or a number, without units."""
        import pyomo.environ as pyo

        require_known("value for", self.arguments, variables.keys())
        features = self.features.at([variables[name] for name in self.arguments], pyo)
        return self.link.value(weighted(self.weights.tolist(), features), pyo)

    def __repr__(self) -> str:
        if self.arguments:
            return f"<Learned {self.name}({', '.join(self.arguments)})>"
        return f"<Learned {self.name} = {self.value:.4g} ± {self.std:.2g}>"


def latent_mean(
    learned: LearnedParameter, features: Sequence[Expression], errors: Sequence[Expression]
) -> Expression:
    """`errors` are the constants' ε."""
    rows = zip(learned.weights.tolist(), learned.coupling.tolist())
    return weighted([weight + weighted(row, errors) for weight, row in rows], features)


def latent_variance(
    learned: LearnedParameter, arguments: Sequence[Expression], maths: Maths
) -> Expression:
    """Given the constants. Beyond the data, the band also covers a trend that goes on."""
    features = learned.features.at(arguments, maths)
    halves = (np.tril(learned.cov) + np.tril(learned.cov, -1)).tolist()
    sums = [weighted(row[: i + 1], features) for i, row in enumerate(halves)]
    trends = zip(learned.weights[1:].tolist(), learned.features.trends_left(arguments, maths))
    going_on = sum((slope * left / BAND) ** 2 for slope, left in trends)
    return learned.prior_variance + weighted(sums, features) + going_on
