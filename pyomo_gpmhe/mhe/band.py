"""From the window's belief to an estimate with its error bars."""

import numpy as np

from .._compiled import Array
from .estimate import Flags, Outcome
from .labs import Labs
from .screening import Monitor
from .settings import Settings
from .window import Window

# For each sample. The error of an excursion outlasts it, and so does its widening. This was chosen
# with benchmarks/bands.py.
_FADING = 0.95
_NUDGE_DOUBT, _FAR_NUDGE = 2.0, 1e-3  # Times the nudge; and times the state's spread.


class Band:
    STATE = ("lingering",)

    def __init__(self, settings: Settings) -> None:
        self.settings, model = settings, settings.model
        shown, states = len(settings.shown), np.s_[: len(model.states)]
        self._white, self._persistent = np.ones((2, shown))
        self._usual = np.full(shown, np.inf)
        self._locality = model.calibration and model.calibration.locality
        if model.calibration:
            self._white[states] = model.calibration.white
            self._persistent[states] = model.calibration.persistent
        if self._locality:
            self._usual[states] = self._locality.usual_variance
        self.lingering = 1.0  # The factor on the variance for being far from the data, or off it.
        sources = (term.input for term in model.input_terms)
        self._columns = [*model.transition, *model.inputs, *sources]

    def move_on(self) -> None:
        """Before each sample."""
        self.lingering *= _FADING if self._locality else 0.0

    def outcome(
        self, window: Window, signals: Array, monitor: Monitor, labs: Labs, flags: Flags
    ) -> Outcome:
        """`signals` are the newest inputs and readings."""
        settings, model, shown = self.settings, self.settings.model, self.settings.shown
        x, belief = window.x[-1], window.latest
        point = np.concatenate((x[: settings.system.core], window.u[-1]))
        distances = model.region.distances(point)
        novelty = distances.min()
        if novelty > 1:
            flags.add("extrapolation", *(self._columns[i] for i in model.region.outlying(point)))
        if model.ties and (parting := model.ties.parting(signals)) > 1:
            flags.add("extrapolation", *model.ties.parted(signals, model.inputs + model.measured))
            novelty = max(novelty, parting)
        widening = np.ones(len(shown))
        if model.calibration:
            misfit = max(monitor.misfit, default=0.0)
            surprised = max(1.0, misfit) if self._locality else 1.0
            mismatch = surprised * max(1.0, misfit / monitor.limit) ** 2
            # A learned rate's own variance has grown already, and reached only what it moves.
            far_from_data = 1.0 if model.learned else 1 + novelty**2 / 2
            self.lingering = max(far_from_data * mismatch, self.lingering)
            widening *= self.lingering
        if self._locality:
            widening[: len(model.states)] *= self._locality.factors(point, distances)
        labs.widening = np.maximum(widening[: len(model.states)], 1.0)
        kalman = labs.variances(belief.cov)[shown]
        unusual = kalman - self._usual
        if window.nudge.any():  # The estimate is held where the physics can be evaluated.
            unusual = np.maximum(unusual, (_NUDGE_DOUBT * window.nudge[shown]) ** 2)
            for i in np.flatnonzero(window.nudge > _FAR_NUDGE * settings.spread):
                flags.add("extrapolation", settings.system.names[i])
        return Outcome(
            x=settings.clip(settings.system.readout @ x)[shown],
            white=kalman * self._white,
            persistent=np.abs(belief.persistent_cov[shown, shown]) * self._persistent,
            widening=widening,
            unusual=unusual,
            point=point,
            residual=monitor.residual,
            ratio=monitor.ratio,
            causes=flags.in_order(),
        )
