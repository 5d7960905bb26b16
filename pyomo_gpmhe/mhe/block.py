"""The MHE as a block for the user's own Pyomo model."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from .._keywords import keywords_of
from ..errors import InputError, require_known
from ..model.linearisation import VARIANCES
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import Settings
from ..tracking.estimate import Estimate, Outcomes
from ..tracking.flags import OK
from ..tracking.sample import read_sample
from ..tracking.tracker import Tracker
from .forms import FORMS, check_formula
from .formulation import formulate
from .transfer import Transfer

MHEBlock: Any  # Defined by the decorator below.


@declare_custom_block(name="MHEBlock")
class MHEBlockData(BlockData):
    """One window of the MHE problem: `build` once, then `shift` and solve for each sample."""

    @keywords_of(Options)
    def build(
        self,
        model: Model,
        *,
        form: str = "algebraic",
        objective: bool = True,
        variables: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        """`options` are those of `Estimator` that define the problem, such as `horizon`.

        With `objective=False`, use `cost` in your own objective. `variables` maps names to the
        time-indexed variables that stand for them in `pyomo.contrib.mpc`'s data.
        """
        from .mpc_data import Keys

        settings = Settings(model, Options(**options), expects_labs=False)
        keys = Keys([*settings.shown_names, *model.inputs, *model.measured], variables)
        self._build(settings, form, objective)
        self._keys = keys

    def _build(self, settings: Settings, form: str, objective: bool) -> None:
        require_known("form", [form], FORMS)
        if settings.scheme.is_filter:
            raise InputError(f"The scheme {settings.scheme_name!r} has no block; use 'filtering'.")
        if self.component("state") is not None:
            raise InputError(f"{self.name} is already built; use a new MHEBlock.")
        formulate(self, settings, form)
        if objective:
            self.objective = pyo.Objective(expr=self.cost)
        self._tracker, self._transfer = Tracker(settings), Transfer(self)
        self._tracker.window.linearise(0, VARIANCES)
        self._write()

    def shift(self, sample: Any, *, time: Any = None) -> None:
        """Takes the block's states as solved, and moves the window on to a new sample.

        `sample` is a mapping, a `ScalarData`, or a `TimeSeriesData` of several.
        """
        tracker = self._built()
        for values, moment in self._keys.samples(sample, time, tracker.time):
            is_first = tracker.window.filled < 0
            seconds, signals = read_sample(tracker.settings.model, values, moment, is_first)
            if not is_first:
                self.estimate()
            tracker.begin(seconds, signals)
            self._write()

    def set_input(self, values: Mapping[str, float]) -> None:
        """In closed loop: the move that was decided after the newest sample was given."""
        self._built().set_input(values)

    def estimate_data(self) -> Any:
        """The newest state, as a `ScalarData`."""
        return self._keys.scalar(self.estimate().state)

    def window_data(self) -> Any:
        """The states over the window, as a `TimeSeriesData`."""
        names, window = list(self.estimate().state), self._tracker.window
        stages = range(window.first, window.now + 1)
        states = {name: [self.state[k, name].value for k in stages] for name in names}
        return self._keys.series(states, window.time[window.first :].tolist())

    def estimate(self) -> Estimate:
        """The newest state as the block holds it, with its error bars and status."""
        tracker = self._built()
        if tracker.window.filled < 0:
            raise InputError(f"{self.name} has no sample yet; call shift, then solve.")
        tracker.window.set_discount(self.discount.value)
        tracker.window.move_to(self._transfer.read_states())
        check_formula(self, tracker.window)
        found = Outcomes(tracker.settings, 1)
        tracker.finish(OK, found, 0)
        return found.pop_estimate()

    def _built(self) -> Tracker:
        if self.component("state") is None:
            raise InputError(f"{self.name} is empty; call its build method first.")
        if not hasattr(self, "_keys"):
            raise InputError("This block belongs to an Estimator; call the estimator's step.")
        return self._tracker

    def _write(self) -> None:
        window = self._tracker.window
        window.weigh()
        self._transfer.write_data(window)
        self._transfer.write_start(window)
