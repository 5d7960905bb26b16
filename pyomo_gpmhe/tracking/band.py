"""From the window's belief to an estimate with its error bars."""

import numpy as np

from .._compiled import Indices, Matrix, Struct, Vector, compiled, copy_into, dot, fill
from ..window.window import Window
from .estimate import Outcomes, band_std
from .flags import EXTRAPOLATION, Flags
from .locality import LocalFactors
from .monitor import Monitor
from .novelty import Novelty

# For each sample. The error of an excursion outlasts it, and so does its widening. This was chosen
# with benchmarks/bands.py.
_FADING = 0.95
_NUDGE_DOUBT = 2.0  # A state that was nudged off a singular point is unsure by so many nudges.
_FAR_NUDGE = 1e-3  # Times the state's spread. A larger nudge is extrapolation.


class Band(Struct):
    """Vectors are over the shown states, of which the model's come first."""

    lingering: float  # The factor on the variance for being far from the data, or off it.
    widening: Vector  # That times the local factors, at the last estimate.

    _window: Window
    _monitor: Monitor
    _novelty: Novelty
    _flags: Flags
    _state_causes: Indices
    _is_calibrated: bool
    _widens_far_from_data: bool
    _white: Vector  # See `Calibration`.
    _persistent: Vector
    _usual: Vector  # See `Locality`.
    _local_factors: LocalFactors | None
    # For a regressed state: its lab's offset among the states, or else −1, and see `LabModel`.
    _offsets: Indices
    _offset_variances: Vector
    _lab_variances: Vector
    _estimates: Vector  # Of all states.

    def __init__(self, window: Window, monitor: Monitor, flags: Flags) -> None:
        model, system = window.settings.model, window.settings.system
        self._window, self._monitor, self._novelty = window, monitor, Novelty(model, flags)
        self._flags, self._state_causes = flags, flags.causes(system.names)
        shown, states = len(window.settings.shown), np.s_[: len(model.states)]
        self.lingering, self.widening, self._estimates = 1.0, np.ones(shown), np.zeros(system.n)

        self._is_calibrated = model.calibration is not None
        # A learned rate's own variance has grown already, and reached only what it moves.
        self._widens_far_from_data = not model.learned
        self._white, self._persistent = np.ones((2, shown))
        self._usual, self._local_factors = np.full(shown, np.inf), None
        if calibration := model.calibration:
            self._white[states] = calibration.white
            self._persistent[states] = calibration.persistent
            if locality := calibration.locality:
                self._usual[states] = locality.usual_variance
                self._local_factors = LocalFactors(locality)

        self._offsets = np.full(shown, -1)
        self._offset_variances, self._lab_variances = np.zeros((2, shown))
        for name in system.regressed:
            i, lab = model.states.index(name), model.labs[name]
            self._offsets[i] = system.offsets[name]
            self._offset_variances[i] = lab.offset_variance
            self._lab_variances[i] = lab.noise_variance

    @compiled
    def move_on(self) -> None:
        """Before each sample."""
        self.lingering *= 0.0 if self._local_factors is None else _FADING

    @compiled
    def report(self, signals: Vector, out: Outcomes, row: int) -> None:
        """Writes a row of `out`. `signals` are the newest inputs and readings."""
        window, settings, point = self._window, self._window.settings, out.point[row]
        copy_into(point, window.x[window.now])
        copy_into(point[settings.system.core :], window.u[window.now])
        novelty = max(self._novelty.distance(point), self._novelty.parting(signals))
        self._widen(point, novelty)
        for i in range(len(window.nudge)):
            if window.nudge[i] > _FAR_NUDGE * settings.spread[i]:
                self._flags.add(EXTRAPOLATION, self._state_causes[i])

        self.take_estimates(window.x[window.now], out.state[row])
        for i in range(len(settings.shown)):
            state, kalman = settings.shown[i], self.kalman_variance(window.latest.cov, i)
            white = kalman * self._white[i]
            persistent = abs(window.latest.persistent_cov[state, state]) * self._persistent[i]
            # A nudged estimate is held where the physics can be evaluated.
            nudge = _NUDGE_DOUBT * window.nudge[state]
            unusual = max(kalman - self._usual[i], nudge * nudge)
            out.white[row, i], out.persistent[row, i] = white, persistent
            out.widening[row, i], out.unusual[row, i] = self.widening[i], unusual
            out.std[row, i] = band_std(white, persistent, self.widening[i], unusual)
        copy_into(out.residual[row], self._monitor.residual)
        copy_into(out.ratio[row], self._monitor.ratio)

    @compiled
    def take_estimates(self, x: Vector, out: Vector) -> None:
        """Of the shown states, from all of a stage's."""
        settings = self._window.settings
        for i in range(len(x)):
            self._estimates[i] = dot(settings.system.readout[i], x)
        settings.keep_in_bounds(self._estimates)
        for i in range(len(out)):
            out[i] = self._estimates[settings.shown[i]]

    @compiled
    def kalman_variance(self, cov: Matrix, i: int) -> float:
        """Of shown state i. A regressed state's is against its lab values, so it has their noise.
        And however long no result comes, the error was measured without any, so the offset counts
        for no more than at the start."""
        state, offset = self._window.settings.shown[i], self._offsets[i]
        if offset < 0:
            return cov[state, state]
        excess = max(cov[offset, offset] - self._offset_variances[i], 0.0)
        follows = cov[state, offset] / cov[offset, offset]
        return cov[state, state] + self._lab_variances[i] - follows * follows * excess

    @compiled
    def _widen(self, point: Vector, novelty: float) -> None:
        if not self._is_calibrated:
            return
        misfit, local_factors = self._monitor.worst_misfit(), self._local_factors
        surprise = 1.0 if local_factors is None else max(1.0, misfit)
        over_limit = max(1.0, misfit / self._monitor.limit)
        far_from_data = 1 + novelty * novelty / 2 if self._widens_far_from_data else 1.0
        self.lingering = max(far_from_data * surprise * over_limit * over_limit, self.lingering)
        fill(self.widening, self.lingering)
        if local_factors is not None:
            local_factors.apply(point, self._novelty.squared_distances, self.widening)
