"""What the theory says about a model, in numbers and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from ..errors import InputError, quoted
from ..mhe.settings import PAPER_DISCOUNT, Settings
from ..model.checks import Bounds
from ..model.model import Model
from .bounds import contraction_rate, minimal_horizon
from .lyapunov import Detectability, detectability


@dataclass(frozen=True, eq=False)
class Certificate:
    """Print it to read what was shown. The numbers are None without a Lyapunov function."""

    detectability: Detectability
    scheme: str = "propagated"
    discount: float | None = None
    epsilon: float | None = None
    minimal_horizon: int | None = None
    horizon: int | None = None
    rate: float | None = None  # μ at `horizon`

    def __str__(self) -> str:
        found = self.detectability
        box = ", ".join(
            f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in found.box.items()
        )
        lines = [
            f"Scheme covered: {self.scheme}. Nothing is claimed for filtering or any other scheme.",
            f"Checked over: {box}.",
            *self._on_detectability(),
        ]
        if found.output != "affine":
            source = "the one given" if found.output == "assumed" else "its average slope"
            lines.append(
                f"The LMI needs an affine output map, and this model's is not. It used {source}, "
                f"from which the model's slope differs by up to {found.output_deviation:.1%}. The "
                "result is about that stand-in, not about the model's own output map."
            )
        if self.rate is not None:
            verdict = "long enough" if self.rate < 1 else "too short"
            lines += [
                f"Minimal horizon: {self.minimal_horizon}, at discount {self.discount:.6g} and "
                f"epsilon {self.epsilon:.3g}.",
                f"Contraction rate at horizon {self.horizon}: {self.rate:.6g}, so that is "
                f"{verdict} for Theorem 1. It also assumes that each window's global optimum is "
                f"found.",
            ]
        return "\n".join(lines)

    def _on_detectability(self) -> list[str]:
        found = self.detectability
        if found.undetectable:
            return [
                f"Not detectable: the sensors cannot see {quoted(found.undetectable)} somewhere in "
                "this box, and an error there does not die out. Add a sensor, or narrow the box."
            ]
        unseen = [f"The sensors can hardly see {quoted(found.unseen)} somewhere in this box."]
        if found.smallest_discount is None:
            return [
                "No quadratic Lyapunov function was found. That does not prove the model "
                "undetectable; try a box that keeps to the training data.",
                *unseen[: len(found.unseen)],
            ]
        return [
            "Found a quadratic Lyapunov function. "
            f"Smallest discount: {found.smallest_discount:.6g}.",
            "The model is linear, so the check holds everywhere."
            if found.linear
            else f"The LMI was checked at {found.points} points. That is evidence, not a proof: "
            "it may fail between them.",
            *unseen[: len(found.unseen)],
        ]


def certify(
    model: Model,
    *,
    bounds: Bounds | None = None,
    discount: float = PAPER_DISCOUNT,
    horizon: int | None = None,
    process_cov: Any = None,
    process_cov_max: Any = 1e5,
    measurement_cov_max: Any = 1e5,
    output_matrix: ArrayLike | None = None,
    points: int = 900,
) -> Certificate:
    """Theorem 1's conditions for `propagated` with these caps. If `discount` is too small for the
    model, a larger one is used and reported. `horizon` is by default twice the minimal one."""
    if not 0 < discount < 1:
        raise InputError(f"The discount is {discount}; the theorem needs it above 0 and below 1.")
    if model.history:
        raise InputError(
            "This model is a regression on the signals' history, so its errors cannot add up and "
            "the theorem does not apply; to certify a dynamic model, fit with the recipe 'gp'."
        )
    if not model.measured:
        raise InputError("The theorem needs a measured signal; fit the model with one.")
    settings = Settings(
        model,
        expects_labs=False,
        process_cov=process_cov,
        process_cov_max=process_cov_max,
        measurement_cov_max=measurement_cov_max,
    )
    found = detectability(
        model, bounds=bounds, discount=discount, output_matrix=output_matrix, points=points
    )
    if (w := found.lyapunov) is None:
        return Certificate(found)
    # Scale W down until P, Q ⪯ Σx_max⁻¹ and R ⪯ Σy_max⁻¹. Then ε must make (Σx_max + εI)⁻¹ ⪯ P.
    cap_x, cap_y = settings.process_cov_max, settings.measurement_cov_max
    pairs = (w.P, cap_x), (w.Q, cap_x), (w.R, cap_y)
    scale = max(eigh(weight, np.linalg.inv(cap), eigvals_only=True)[-1] for weight, cap in pairs)
    epsilon = max(0.0, float(np.linalg.eigvalsh(scale * np.linalg.inv(w.P) - cap_x)[-1]))
    constants = w.discount, settings.process_cov, cap_x, epsilon
    least = minimal_horizon(*constants)
    horizon = 2 * least if horizon is None else horizon
    rate = contraction_rate(horizon, *constants)
    return Certificate(found, "propagated", w.discount, epsilon, least, horizon, rate)
