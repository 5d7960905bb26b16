"""What the theory says about a model, in numbers and in words."""

from dataclasses import dataclass, field

from .._compiled import Array
from ..errors import quoted
from ..settings.settings import MAX_HORIZON
from .forgetting import LEFT, SAMPLES
from .lyapunov import Detectability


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
        in_practice = self._on_sensors() + self._on_forgetting()
        in_theory = self._on_scope() + self._on_detectability() + self._on_output_map()
        return "\n".join([*in_practice, "", *in_theory, *self._on_horizon()])

    def _on_sensors(self) -> list[str]:
        found, lines = self.detectability, []
        seen = [name for name in self.forgetting if name not in found.unseen]
        faint = [name for name in found.unseen if name not in found.undetectable]
        where = "" if found.linear else ", somewhere in the box below"
        if seen:
            lines.append(f"The sensors can see {quoted(seen)}.")
        if faint:
            lines.append(f"The sensors see little or nothing of {quoted(faint)}{where}.")
        if found.undetectable:
            lines.append(f"The sensors cannot see {quoted(found.undetectable)}{where}.")
        return lines

    def _on_forgetting(self) -> list[str]:
        heading = (
            f"Measured, not proved: from a wrong start, the default estimator's error is down to "
            f"{LEFT:.0%} on the model's own plant"
        )
        by_state = [f"  in {name!r}: {_when(count)}" for name, count in self.forgetting.items()]
        return [heading, *by_state]

    def _on_scope(self) -> list[str]:
        found = self.detectability
        ranges = [f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in found.box.items()]
        ending = ", or anywhere, as this model is linear." if found.linear else "; set them so."
        return [
            f"Scheme covered: {self.scheme}. Nothing is proved for filtering or any other scheme.",
            f"Checked over: {', '.join(ranges)}.",
            f"The result holds only if the estimator's bounds lie inside this box{ending}",
        ]

    def _on_output_map(self) -> list[str]:
        found = self.detectability
        if found.output == "affine":
            return []
        source = "the one given" if found.output == "assumed" else "its average slope"
        return [
            f"The LMI needs an affine output map, and this model's is not. It used {source}, "
            f"from which the model's slope differs by up to {found.output_deviation:.1%}. The "
            "result is about that stand-in, not about the model's own output map."
        ]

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
        if found.linear:
            strength = "The model is linear, so the check holds everywhere."
        else:
            strength = (
                f"The LMI was checked at {found.points} points. That is evidence, not a proof: "
                "it may fail between them."
            )
        smallest = f"Smallest discount: {found.smallest_discount:.6g}."
        return [f"Found a quadratic Lyapunov function. {smallest}", strength]


def _when(samples: int | None) -> str:
    if samples is None:
        return f"not within {SAMPLES} samples"
    if samples == 0:
        return "at once"
    return "after 1 sample" if samples == 1 else f"after {samples} samples"
