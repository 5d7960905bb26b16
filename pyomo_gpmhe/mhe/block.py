"""The MHE as a block for the user's own Pyomo model."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..errors import InputError, require_known
from ..model.model import Model
from .forms import FORMS
from .formulation import formulate
from .settings import Settings
from .tracker import Estimate, Tracker
from .transfer import Transfer

MHEBlock: Any  # Defined by the decorator below.


@declare_custom_block(name="MHEBlock")
class MHEBlockData(BlockData):
    """One window of the MHE problem: `build` once, then `shift` and solve for each sample."""

    def build(
        self, model: Model, *, form: str = "algebraic", objective: bool = True, **options: Any
    ) -> None:
        """`options` are those of `Estimator` that define the problem, such as `horizon`."""
        self._build(Settings(model, **options), form, objective)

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
        self._tracker.window.linearise()
        self._write()

    def shift(self, sample: Mapping[str, Any], *, time: Any = None) -> None:
        """Takes the block's states as solved, and moves the window on to a new sample."""
        tracker = self._built()
        reading = tracker.read(sample, time)
        if tracker.window.filled >= 0:
            self.estimate()
        tracker.begin(*reading)
        self._write()

    def estimate(self) -> Estimate:
        """The newest state as the block holds it, with its error bars and status."""
        tracker = self._built()
        if tracker.window.filled < 0:
            raise InputError(f"{self.name} has no sample yet; call shift, then solve.")
        tracker.window.discount = self.discount.value
        tracker.window.move_to(self._transfer.read_states())
        return tracker.named(tracker.finish())

    def _built(self) -> Tracker:
        if self.component("state") is None:
            raise InputError(f"{self.name} is empty; call its build method first.")
        return self._tracker

    def _write(self) -> None:
        window = self._tracker.window
        window.weigh()
        self._transfer.write_data(window)
        self._transfer.write_start(window)
