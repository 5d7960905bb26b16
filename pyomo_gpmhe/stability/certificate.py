"""What the theory says about a model, in numbers and in words."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from .._compiled import Array
from ..errors import InputError, quoted
from ..model.checks import Bounds, Numbers
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import MAX_HORIZON, PAPER_DISCOUNT, Settings, longest_varying_horizon
from .bounds import contraction_rate, minimal_horizon
from .forgetting import LEFT, SAMPLES, samples_to_forget
from .lyapunov import Detectability, detectability

# Times the noise covariances. The paper's caps are this far above its noise.
_PROCESS_CAP, _MEASUREMENT_CAP = 1e10, 1e8


@dataclass(frozen=True, eq=False)
class Certificate:
    """What `certify` showed. Print it to read that. The numbers are None without a Lyapunov
    function.

    Attributes:
        detectability: A `Detectability`.
        scheme, discount, horizon, process_cov_max, measurement_cov_max: The options of the
            `Estimator` that it is about.
        epsilon: The theorem's ε.
        minimal_horizon: The least that the theorem allows.
        rate: The contraction rate μ at `horizon`.
        longest_horizon: That `Estimator` takes for this model and scheme.
        forgetting: By state, the samples that the default estimator took to forget a wrong start,
            or None if it did not. This is measured, and not proved.
    """

    detectability: Detectability
    scheme: str = "propagated"
    discount: float | None = None
    epsilon: float | None = None
    minimal_horizon: int | None = None
    horizon: int | None = None
    rate: float | None = None
    longest_horizon: int = MAX_HORIZON
    process_cov_max: Array | None = None
    measurement_cov_max: Array | None = None
    forgetting: dict[str, int | None] = field(default_factory=dict)

    def __str__(self) -> str:
        found = self.detectability
        box = ", ".join(
            f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in found.box.items()
        )
        lines = [
            *self._in_practice(),
            "",
            f"Scheme covered: {self.scheme}. Nothing is proved for filtering or any other scheme.",
            f"Checked over: {box}.",
            "The result holds only if the estimator's bounds lie inside this box"
            + (", or anywhere, as this model is linear." if found.linear else "; set them so."),
            *self._on_detectability(),
        ]
        if found.output != "affine":
            source = "the one given" if found.output == "assumed" else "its average slope"
            lines.append(
                f"The LMI needs an affine output map, and this model's is not. It used {source}, "
                f"from which the model's slope differs by up to {found.output_deviation:.1%}. The "
                "result is about that stand-in, not about the model's own output map."
            )
        return "\n".join(lines + self._on_horizon())

    def _in_practice(self) -> list[str]:
        found, lines = self.detectability, []
        seen = [name for name in self.forgetting if name not in found.unseen]
        faint = [name for name in found.unseen if name not in found.undetectable]
        for names, words in (
            (seen, "can see"),
            (faint, "see little or nothing of"),
            (found.undetectable, "cannot see"),
        ):
            where = "" if found.linear or names is seen else ", somewhere in the box below"
            lines += [f"The sensors {words} {quoted(names)}{where}."] if names else []
        lines.append(
            f"Measured, not proved: from a wrong start, the default estimator's error is down to "
            f"{LEFT:.0%} on the model's own plant"
        )
        for name, count in self.forgetting.items():
            when = f"after {count} sample{'s' * (count != 1)}" if count else "at once"
            lines.append(
                f"  in {name!r}: {f'not within {SAMPLES} samples' if count is None else when}"
            )
        return lines

    def _on_horizon(self) -> list[str]:
        if self.minimal_horizon is None:
            return []
        lines = [
            f"Minimal horizon: {self.minimal_horizon}, at discount {self.discount:.6g} and "
            f"epsilon {self.epsilon:.3g}."
        ]
        if max(self.minimal_horizon, self.horizon or 0) > self.longest_horizon:
            lines.append(
                f"Estimator takes a horizon of at most {self.longest_horizon} for this model and "
                "scheme, so the theorem cannot be applied at a longer one. Lower caps need a "
                "shorter horizon."
            )
        elif self.rate is not None:
            verdict = "long enough" if self.rate < 1 else "too short"
            lines.append(
                f"Contraction rate at horizon {self.horizon}: {self.rate:.6g}, so that is "
                f"{verdict} for Theorem 1. It also assumes that each window's global optimum is "
                f"found."
            )
        return lines

    def _on_detectability(self) -> list[str]:
        found = self.detectability
        if found.undetectable:
            return [
                f"Not detectable: the sensors cannot see {quoted(found.undetectable)} somewhere in "
                "this box, and an error there does not die out. Add a sensor, or narrow the box."
            ]
        if found.smallest_discount is None:
            return [
                "No quadratic Lyapunov function was found. That does not prove the model "
                "undetectable; try a box that keeps to the training data.",
            ]
        return [
            "Found a quadratic Lyapunov function. "
            f"Smallest discount: {found.smallest_discount:.6g}.",
            "The model is linear, so the check holds everywhere."
            if found.linear
            else f"The LMI was checked at {found.points} points. That is evidence, not a proof: "
            "it may fail between them.",
        ]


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
    if model.history:
        raise InputError(
            "This model is a regression on the signals' history, so its errors cannot add up and "
            "the theorem does not apply; to certify a dynamic model, fit with the recipe 'gp'."
        )
    if model.learned:
        raise InputError(
            "The theorem is for GPs of the next states, and this model's are inside its physics; "
            "to certify a hybrid, name states in learn, or use Model.from_physics."
        )
    if not model.measured:
        raise InputError("The theorem needs a measured signal; fit the model with one.")
    options = Options(
        process_cov=process_cov,
        process_cov_max=process_cov_max,
        measurement_cov_max=measurement_cov_max,
    )
    settings = Settings(model, options, expects_labs=False)
    found = detectability(
        model, bounds=bounds, discount=discount, output_matrix=output_matrix, points=points
    )
    noise = settings.process_cov
    cap_x = _PROCESS_CAP * noise if process_cov_max is None else settings.process_cov_max
    cap_y = settings.measurement_cov_max
    cap_y = _MEASUREMENT_CAP * settings.measurement_cov if measurement_cov_max is None else cap_y
    longest = longest_varying_horizon(len(noise))
    certificate = Certificate(
        found,
        longest_horizon=longest,
        process_cov_max=cap_x,
        measurement_cov_max=cap_y,
        forgetting=samples_to_forget(model, found.box),
    )
    if (w := found.lyapunov) is None:
        return certificate
    # Scale W down until P, Q ⪯ Σx_max⁻¹ and R ⪯ Σy_max⁻¹. Then ε must make (Σx_max + εI)⁻¹ ⪯ P.
    pairs = (w.P, cap_x), (w.Q, cap_x), (w.R, cap_y)
    scale = max(eigh(weight, np.linalg.inv(cap), eigvals_only=True)[-1] for weight, cap in pairs)
    # The estimator is the same in any units, so take those in which each state's noise is 1.
    units = np.outer(*[np.sqrt(noise.diagonal())] * 2)
    shortfall = scale * np.linalg.inv(w.P * units) - cap_x / units
    epsilon = max(0.0, float(np.linalg.eigvalsh(shortfall)[-1]))
    constants = w.discount, noise / units, cap_x / units, epsilon
    least = minimal_horizon(*constants)
    horizon = min(2 * least, longest) or None if horizon is None else horizon
    return replace(
        certificate,
        discount=w.discount,
        epsilon=epsilon * float(units.max()),  # In the model's units, this covers every state.
        minimal_horizon=least,
        horizon=horizon,
        rate=None if horizon is None else contraction_rate(horizon, *constants),
    )
