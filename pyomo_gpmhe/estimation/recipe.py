"""All that it takes to make an estimator's loop again, in this process or in another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from .._types import Argument
from ..errors import InputError
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import Settings
from .loop import Loop

NO_SMOOTHING = (
    "smooth keeps to the states' bounds, but not to bounds on the noise or to changes to the "
    "block; use an Estimator without those."
)


@dataclass(frozen=True, kw_only=True)
class EstimatorOptions(Options):
    """See `Estimator`."""

    solver: str = "ipopt"
    solver_options: Mapping[str, Argument] | None = None


@dataclass(frozen=True)
class Recipe:
    model: Model
    options: EstimatorOptions

    def loop(self) -> Loop:
        options = self.options
        return Loop(Settings(self.model, options), options.solver, options.solver_options or {})

    def for_smoothing(self) -> "Recipe":
        """A whole run is solved by Gauss-Newton steps, with the weights of `filtering`."""
        if self.options.process_noise_bounds or self.options.measurement_noise_bounds:
            raise InputError(NO_SMOOTHING)
        options = replace(
            self.options, scheme="filtering", discount=None, solver="realtime", solver_options=None
        )
        return Recipe(self.model, options)
