"""What a model is made of. `Model` adds what users do with one."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from .._compiled import Array
from .._types import Json
from ..gp.process import GaussianProcess
from .calibration import Cadence, Calibration, LabModel, SensorLimits
from .history import History
from .inputs import InputTerm
from .learned import LearnedParameter, Wander
from .region import Region
from .ties import Ties

if TYPE_CHECKING:
    from ..physics.physics import Physics


@dataclass(eq=False, repr=False, kw_only=True)
class ModelParts:
    """With `physics`, the GPs are what is added to it, and `learned` holds those of its parameters
    that were learned. `transition` may hold lagged copies after the `states`. With `history`, a
    regression on the signals' past is one more reading of some states.
    """

    states: list[str]
    inputs: list[str]
    transition: dict[str, GaussianProcess]
    output: dict[str, GaussianProcess]
    process_cov: Array
    measurement_cov: Array
    prior: Array
    prior_cov: Array
    region: Region
    sample_time: float | None = None  # seconds
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    input_terms: list[InputTerm] = field(default_factory=list)
    physics: "Physics | None" = None
    physics_gains: dict[str, float] = field(default_factory=dict)  # On its next states.
    learned: dict[str, LearnedParameter] = field(default_factory=dict)  # The physics' parameters.
    signal_wander: dict[str, Wander] = field(default_factory=dict)  # About the physics' outputs.
    start_noise: dict[str, float] = field(default_factory=dict)  # See `start_std`; by state.
    history: History | None = None
    labs: dict[str, LabModel] = field(default_factory=dict)  # By state.
    cadence: Cadence = field(default_factory=Cadence)
    ties: Ties | None = None
    calibration: Calibration | None = None
    sensor_limits: SensorLimits = field(default_factory=SensorLimits)
    choices: dict[str, Json] = field(default_factory=dict)  # What `fit` chose, by its keywords.
    validation: dict[str, Json] = field(default_factory=dict)  # What it measured on held-out data.

    @property
    def measured(self) -> list[str]:
        return list(self.output)
