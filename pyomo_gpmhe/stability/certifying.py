"""Checks a model against Theorem 1: its Lyapunov function, and the horizon that this needs."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from .._compiled import Array
from ..errors import InputError
from ..model.checks import Bounds, Numbers
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import PAPER_DISCOUNT, Settings, longest_varying_horizon
from .bounds import contraction_rate, minimal_horizon
from .certificate import Certificate
from .forgetting import samples_to_forget
from .grid import require_no_learned_parameters
from .lmi import Lyapunov
from .lyapunov import detectability

# Times the noise covariances. The paper's caps are this far above its noise.
_PROCESS_CAP, _MEASUREMENT_CAP = 1e10, 1e8


def certify(
    model: Model,
    *,
    bounds: Bounds | None = None,
    discount: float = PAPER_DISCOUNT,
    horizon: int | None = None,
    process_cov: Numbers = None,
    process_cov_max: Numbers = None,
    measurement_cov_max: Numbers = None,
    output_matrix: ArrayLike | None = None,
    points: int = 900,
) -> Certificate:
    """Checks the conditions of the paper's Theorem 1, for the scheme "propagated". Returns a
    `Certificate`, to be printed.

    Args:
        model: A dynamic model with a measured signal.
        bounds: The box of states and inputs to check, by name. By default the model's bounds, or
            else the training range.
        discount: If it is too small for the model, a larger one is used and reported.
        horizon: By default twice the minimal one, or the longest that `Estimator` takes.
        process_cov: The process noise, by default the model's.
        process_cov_max, measurement_cov_max: The caps, by default far above the noise.
        output_matrix: The slopes of the measured signals by the states, in place of the model's
            average ones.
        points: About how many the grid over the box has.
    """
    if not 0 < discount < 1:
        raise InputError(f"The discount is {discount}; the theorem needs it above 0 and below 1.")
    _require_covered(model)
    options = Options(
        process_cov=process_cov,
        process_cov_max=process_cov_max,
        measurement_cov_max=measurement_cov_max,
    )
    settings = Settings(model, options, expects_labs=False)
    found = detectability(
        model, bounds=bounds, discount=discount, output_matrix=output_matrix, points=points
    )
    cap_x, cap_y = settings.process_cov_max, settings.measurement_cov_max
    if process_cov_max is None:
        cap_x = _PROCESS_CAP * settings.process_cov
    if measurement_cov_max is None:
        cap_y = _MEASUREMENT_CAP * settings.measurement_cov
    certificate = Certificate(
        found,
        longest_horizon=longest_varying_horizon(settings.system.n),
        process_cov_max=cap_x,
        measurement_cov_max=cap_y,
        forgetting=samples_to_forget(model, found.box),
    )
    if found.lyapunov is None:
        return certificate

    # The estimator is the same in any units, so take those in which each state's noise is 1.
    stds = np.sqrt(settings.process_cov.diagonal())
    units = np.outer(stds, stds)
    cov_min, cov_max = settings.process_cov / units, cap_x / units
    discount = found.lyapunov.discount
    epsilon = _least_epsilon(found.lyapunov, cap_x, cap_y, units)
    least = minimal_horizon(discount, cov_min, cov_max, epsilon)
    if horizon is None and certificate.longest_horizon > 0:
        horizon = min(2 * least, certificate.longest_horizon)
    rate = None
    if horizon is not None:
        rate = contraction_rate(horizon, discount, cov_min, cov_max, epsilon)
    return replace(
        certificate,
        discount=discount,
        epsilon=epsilon * float(units.max()),  # In the model's units, this covers every state.
        minimal_horizon=least,
        horizon=horizon,
        rate=rate,
    )


def _least_epsilon(w: Lyapunov, cap_x: Array, cap_y: Array, units: Array) -> float:
    """W is scaled down until P, Q ⪯ Σx_max⁻¹ and R ⪯ Σy_max⁻¹. Then ε, in the `units`, must make
    (Σx_max + εI)⁻¹ ⪯ P."""

    def excess(weight: Array, cap: Array) -> float:
        return eigh(weight, np.linalg.inv(cap), eigvals_only=True)[-1]

    scale = max(excess(w.P, cap_x), excess(w.Q, cap_x), excess(w.R, cap_y))
    shortfall = scale * np.linalg.inv(w.P * units) - cap_x / units
    return max(0.0, float(np.linalg.eigvalsh(shortfall)[-1]))


def _require_covered(model: Model) -> None:
    if model.history:
        raise InputError(
            "This model is a regression on the signals' history, so its errors cannot add up and "
            "the theorem does not apply; to certify a dynamic model, fit with the recipe 'gp'."
        )
    require_no_learned_parameters(model)
    if not model.measured:
        raise InputError("The theorem needs a measured signal; fit the model with one.")
