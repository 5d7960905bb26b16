"""An outage: readings have been away so long that the estimate is no more than a prediction."""

from ..model.model import Model
from ..tracking.estimate import Estimate
from .progress import Run

OUTAGE_SAMPLES = 20  # Without readings, until one begins.
_RECOVERY_SAMPLES = 3  # With readings, until it is over.
_WITHOUT_A_READING = ("out_of_range", "frozen", "rate_limit", "input_held", "missing")


def is_blind(estimate: Estimate, model: Model) -> bool:
    """Whether it was made without any of the measurements, or without any of the inputs."""
    left_out: set[str] = set()
    for status in _WITHOUT_A_READING:
        left_out.update(estimate.causes.get(status, ()))
    return any(names and left_out.issuperset(names) for names in (model.measured, model.inputs))


def count_readings(run: Run, gap: float, bad_after: float) -> None:
    """Notes a sample that has readings. `gap` is the seconds of samples lost just before it."""
    if run.blind_for + gap > bad_after:
        run.recovering = _RECOVERY_SAMPLES
    else:
        run.recovering = max(run.recovering - 1, 0)
    run.blind_for = 0.0


def is_in_outage(run: Run, bad_after: float) -> bool:
    return run.blind_for > bad_after or run.recovering > 0
