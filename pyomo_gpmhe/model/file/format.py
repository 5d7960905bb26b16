"""The version of the file, and the parts that it may hold."""

from ...gp.kernels import Kernel
from ...gp.process import GaussianProcess
from ..calibration import Cadence, Calibration, LabModel, Locality, SensorLimits
from ..filters import Filters
from ..history import Basis, History, Regression
from ..inputs import InputTerm
from ..latent import Axis, Features, Link
from ..learned import LearnedParameter, Wander
from ..parts import ModelParts
from ..physics_record import PhysicsRecord
from ..region import Region
from ..ties import Ties

FORMAT = "pyomo-gpmhe model"
# Older versions lack some fields, such as the model's `history`. Their defaults suit those.
VERSION = 3

# Field names are the file's keys: renaming one needs a new VERSION and a migration in `reading`.
PARTS = {
    "model": ModelParts,
    "gp": GaussianProcess,
    "kernel": Kernel,
    "region": Region,
    "input term": InputTerm,
    "calibration": Calibration,
    "sensor limits": SensorLimits,
    "physics": PhysicsRecord,
    "history": History,
    "filters": Filters,
    "regression": Regression,
    "basis": Basis,
    "lab model": LabModel,
    "cadence": Cadence,
    "locality": Locality,
    "ties": Ties,
    "learned parameter": LearnedParameter,
    "link": Link,
    "features": Features,
    "axis": Axis,
    "wander": Wander,
}
