"""A parameter of the physics that was learned from data, as a constant or as a GP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._compiled import Array
from .._types import Expression, Maths
from ..errors import InputError, quoted, require_known
from .calibration import BAND
from .latent import NUMPY, Features, Link, weighted

_SLOPE_STEP = 1e-5  # Of the latent, for the link's slope by central differences.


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

    def predict(self, values: Mapping[str, ArrayLike] | pd.DataFrame) -> pd.DataFrame:
        """The columns `value`, `std`, and `lower` and `upper` of the 95 % band, with a row for each
        row of `values`. That is a table, or maps each argument to a number or an array."""
        require_known("value for", self.arguments, values.keys())
        columns = np.broadcast_arrays(*(np.ravel(values[name]) for name in self.arguments))
        index = values.index if isinstance(values, pd.DataFrame) else None
        if columns:
            arguments = np.array(columns, float)
        else:  # A constant has the same value in every row of a table.
            arguments = np.zeros((0, 1 if index is None else len(index)))
        features = self.features.table(arguments.T)
        latent = features @ self.weights
        own_variance = np.maximum(latent_variance(self, list(arguments), NUMPY), 0.0)
        from_constants = np.sum((features @ self.coupling) ** 2, axis=1)
        std = np.sqrt(own_variance + from_constants)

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
    weights = [weight + weighted(coupling, errors) for weight, coupling in rows]
    return weighted(weights, features)


def latent_variance(
    learned: LearnedParameter, arguments: Sequence[Expression], maths: Maths
) -> Expression:
    """Given the constants. Beyond the data, the band also covers a trend that goes on."""
    features = learned.features.at(arguments, maths)
    # φᵀ·cov·φ from the lower triangle alone, which halves the size of the expression.
    folded = (np.tril(learned.cov) + np.tril(learned.cov, -1)).tolist()
    row_sums = [weighted(row[: i + 1], features) for i, row in enumerate(folded)]
    quadratic = weighted(row_sums, features)

    slopes = learned.weights[1:].tolist()  # The trends come first, after the constant.
    trends_left = learned.features.trends_left(arguments, maths)
    going_on = sum((slope * left / BAND) ** 2 for slope, left in zip(slopes, trends_left))
    return learned.prior_variance + quadratic + going_on
