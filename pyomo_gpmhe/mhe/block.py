"""The MHE as a block for the user's own Pyomo model."""

from collections.abc import Mapping
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from .._keywords import keywords_of
from .._types import Argument, PyomoObject
from ..errors import InputError, require_known
from ..logs.table import Moment
from ..model.linearisation import VARIANCES
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import Settings
from ..tracking.estimate import Estimate, Outcomes
from ..tracking.flags import OK
from ..tracking.sample import read_sample
from ..tracking.tracker import Tracker
from .forms import FORMS
from .forms.algebraic import check_formula
from .formulation import formulate
from .transfer import Transfer

MHEBlock: PyomoObject  # Defined by the decorator below.


@declare_custom_block(name="MHEBlock")
class MHEBlockData(BlockData):
    """One window of the estimation problem, as a block in your own Pyomo model:

        m.mhe = MHEBlock()
        m.mhe.build(model)
        for each sample:
            m.mhe.shift(sample)
            solver.solve(m)
            m.mhe.estimate()

    `state[k, name]` are its variables, with the newest stage last, and `cost` is what it minimises.
    `help(m.mhe.build)` tells more.
    """

    @keywords_of(Options)
    def build(
        self,
        model: Model,
        *,
        form: str = "algebraic",
        objective: bool = True,
        variables: Mapping[str, PyomoObject] | None = None,
        **options: Argument,
    ) -> None:
        """Adds the problem to the block. The keywords that are not listed here are those of
        `Estimator`.

        Args:
            model: From `fit` or `load`.
            form: "algebraic" is plain expressions, for any solver. "vectorized" is far faster, for
                `gpmhe.ipopt` only.
            objective: False leaves `cost` for an objective of your own.
            variables: Maps names to the time-indexed variables that stand for them in the data of
                `pyomo.contrib.mpc`.
        """
        from .mpc_data import Keys

        settings = Settings(model, Options(**options), expects_labs=False)
        keys = Keys([*settings.shown_names, *model.inputs, *model.measured], variables)
        self._build(settings, form, objective)
        self._keys = keys

    def _build(self, settings: Settings, form_name: str, objective: bool) -> None:
        require_known("form", [form_name], FORMS)
        if settings.scheme.is_filter:
            raise InputError(f"The scheme {settings.scheme_name!r} has no block; use 'filtering'.")
        if self.component("state") is not None:
            raise InputError(f"{self.name} is already built; use a new MHEBlock.")
        form = formulate(self, settings, form_name)
        if objective:
            self.objective = pyo.Objective(expr=self.cost)
        self._tracker = Tracker(settings)
        self._transfer = Transfer(self, form.formula)
        self._tracker.window.linearise(0, VARIANCES)
        self._write_window()

    def shift(self, sample: Argument, *, time: Moment | None = None) -> None:
        """Takes the block's states as solved, and moves the window on to a new sample.

        Args:
            sample: The inputs and the measured signals: a mapping by name, a `ScalarData`, or a
                `TimeSeriesData` of several samples.
            time: Seconds or a timestamp. Without it, the sample follows the last by one step.
        """
        tracker = self._own_tracker()
        for values, moment in self._keys.samples(sample, time, tracker.time):
            is_first = tracker.window.filled < 0
            seconds, signals = read_sample(tracker.settings.model, values, moment, is_first)
            if not is_first:
                self.estimate()  # It completes the last sample, which the next starts from.
            tracker.begin(seconds, signals)
            self._write_window()

    def set_input(self, values: Mapping[str, float]) -> None:
        """In closed loop, takes the `values` of the inputs that were decided after the newest
        sample.
        """
        self._own_tracker().set_input(values)

    def estimate_data(self) -> PyomoObject:
        """The newest state, as a `ScalarData`."""
        return self._keys.scalar(self.estimate().state)

    def window_data(self) -> PyomoObject:
        """The states over the window, as a `TimeSeriesData`."""
        names = list(self.estimate().state)
        window = self._tracker.window
        stages = range(window.first, window.now + 1)
        states = {name: [self.state[k, name].value for k in stages] for name in names}
        return self._keys.series(states, window.time[window.first :].tolist())

    def estimate(self) -> Estimate:
        """The newest state as the block holds it, with its error bars and status."""
        tracker = self._own_tracker()
        window = tracker.window
        if window.filled < 0:
            raise InputError(f"{self.name} has no sample yet; call shift, then solve.")
        window.set_discount(self.discount.value)
        window.move_to(self._transfer.read_states())
        if self._transfer.formula is not None:
            check_formula(self._transfer.formula, window)
        outcomes = Outcomes(tracker.settings, 1)
        tracker.finish(OK, outcomes, 0)
        return outcomes.pop_estimate()

    def _own_tracker(self) -> Tracker:
        """Only a block that the user has built is moved on by its own methods."""
        if self.component("state") is None:
            raise InputError(f"{self.name} is empty; call its build method first.")
        if not hasattr(self, "_keys"):
            raise InputError("This block belongs to an Estimator; call the estimator's step.")
        return self._tracker

    def _write_window(self) -> None:
        window = self._tracker.window
        window.weigh()
        self._transfer.write_data(window)
        self._transfer.write_start(window)


MHEBlock.__doc__ = MHEBlockData.__doc__  # noqa: F821  The decorator has defined it.


class EstimatorProblem(NamedTuple):
    """The block that an `Estimator` solves. The estimator has the window, and fills the block."""

    model: PyomoObject
    block: PyomoObject
    transfer: Transfer

    @classmethod
    def of(cls, settings: Settings) -> "EstimatorProblem":
        model = pyo.ConcreteModel()
        model.mhe = block = MHEBlock()  # noqa: F821
        block._build(settings, "vectorized", objective=True)
        return cls(model, block, block._transfer)
