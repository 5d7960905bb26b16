"""The MHE as a block for the user's own Pyomo model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..errors import InputError, require_known
from ..model.model import Model
from .forms import FORMS
from .formulation import formulate
from .settings import Settings
from .transfer import Transfer
from .window import Window

MHEBlock: Any  # Defined by the decorator below.


@declare_custom_block(name="MHEBlock")
class MHEBlockData(BlockData):
    """One window of the MHE problem: `build` once, then `shift` and solve each sample."""

    def build(
        self, model: Model, *, form: str = "algebraic", objective: bool = True, **options: Any
    ) -> None:
        """`options` are those of `Estimator` that define the problem, such as `horizon`."""
        self._build(Settings(model, **options), form, objective)

    def _build(self, settings: Settings, form: str, objective: bool) -> None:
        require_known("form", [form], FORMS)
        if self.component("state") is not None:
            raise InputError(f"{self.name} is already built; use a new MHEBlock.")
        formulate(self, settings, form)
        if objective:
            self.objective = pyo.Objective(expr=self.cost)
        self._window, self._transfer = Window(settings), Transfer(self)
        self._window.linearise()
        self._write()

    def shift(self, sample: Mapping[str, float]) -> None:
        """Takes the block's states as solved, and moves the window on to a new sample."""
        window, model = self._window, self._window.settings.model
        if window.filled >= 0:
            window.move_to(self._transfer.read_states())
            window.accept()
        window.advance(np.array([sample[name] for name in model.inputs], dtype=float))
        window.observe(np.array([sample.get(name) for name in model.measured], dtype=float))
        self._write()

    def _write(self) -> None:
        self._window.weigh()
        self._transfer.write_data(self._window)
        self._transfer.write_start(self._window)
