"""Makes a model of regressions: each is a reading of a state that is otherwise free to move."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Json
from ...gp.process import affine
from ...model.calibration import BAND, Calibration, LabModel, Locality
from ...model.checks import as_covariance, as_vector
from ...model.history import History
from ...model.model import Model, own_sensor
from ...model.region import Region
from ...tracking.monitor import MISFIT_CLIP
from ..campaign import Campaign
from ..drift import lab_model
from ..learning import Given
from ..locality import COVERAGE, locality
from ..noise import rounding_variance, sensor_variance
from ..validation import ERROR_CORRELATION
from .assembly import assemble, needed_filters
from .choice import Choice
from .examples import features_at, spread_out
from .influence import influences

_FREE = 10.0  # Times its own spread: what a state may move in one sample, so the reading decides.
_REGION_ROWS, _INFLUENCE_ROWS = 3000, 60
_SPIKE_OVER_STEP, _SPIKE_OVER_RANGE = 3.0, 0.25
_LEAST_EMPHASIS = 0.2  # Of an input that hardly matters, in the distance to the training data.
_FEW_VALUES = 5.0  # The variance from n held-out errors is raised by this many n-ths.


class Regressions:
    """The chosen regressions, fitted to a campaign that has just the signals for the model."""

    def __init__(self, campaign: Campaign, choices: list[Choice]) -> None:
        self.campaign, self.choices = campaign, {each.state: each for each in choices}
        self.filters = needed_filters(campaign, choices)
        self.by_state = {each.state: assemble(campaign, each, self.filters) for each in choices}
        self._rows = spread_out([np.ones(len(run), bool) for run in campaign.runs], _REGION_ROWS)

    @cached_property
    def _features(self) -> Array:
        return features_at(self.campaign, self.filters, self.campaign.signals, self._rows)

    def influences(self) -> dict[str, list[dict[str, Json]]]:
        features = self._features[:: 1 + len(self._features) // _INFLUENCE_ROWS]
        return {
            state: influences(regression, self.filters, self.campaign.signals, features)
            for state, regression in self.by_state.items()
        }

    def model(self, given: Given) -> Model:
        campaign, states = self.campaign, self.campaign.states
        regressors, n, p = states + campaign.inputs, len(states), len(campaign.measured)
        means, spreads = (
            np.array([statistic(campaign.logged(name)) for name in states])
            for statistic in (np.nanmean, np.nanstd)
        )
        freedom = np.diag((_FREE * spreads) ** 2)
        for i, name in enumerate(states):  # One with a sensor need not be freer than it ever was.
            if name not in self.choices:
                freedom[i, i] = self._largest_step(name) ** 2
        labs, passing = {}, []
        for name in states:
            if name in self.choices:
                labs[name], noise = self._lab_model(self.choices[name], given.noise_std.get(name))
                passing.append(noise)
            else:
                labs[name] = LabModel(self._sensor_variance(name, given))
        output, noises = {}, []
        for name in campaign.measured:
            if name in states:
                output[name] = own_sensor(name, regressors)
                noises.append(labs[name].noise_variance)
            else:  # It speaks through the regressions, and must not count a second time.
                values = self.campaign.readings(name)
                output[name] = affine(np.zeros(len(regressors)), float(np.nanmean(values)))
                noises.append((_FREE * np.nanstd(values)) ** 2)
        limits = np.array([self._spike_limit(name) for name in campaign.signals])
        signal_spreads = np.array(
            [np.nanstd(self.campaign.readings(name)) for name in campaign.signals]
        )
        region = self._region()
        return Model(
            states=states,
            inputs=campaign.inputs,
            transition={name: own_sensor(name, regressors) for name in states},
            output=output,
            process_cov=freedom,
            measurement_cov=np.diag(noises),
            prior=as_vector("prior", given.prior, states, means),
            prior_cov=as_covariance(
                "prior_cov", given.prior_cov, states, np.diag((_FREE * spreads) ** 2)
            ),
            region=region,
            sample_time=campaign.sample_time,
            bounds=given.bounds,
            units=campaign.units,
            history=History(
                campaign.signals,
                self.filters,
                self.by_state,
                np.array(passing),
                limits,
                signal_spreads,
            ),
            labs=labs,
            cadence=campaign.cadence,
            # The variances above are from held-out errors already.
            calibration=Calibration(
                np.ones(n),
                np.zeros(n),
                ERROR_CORRELATION,
                np.ones(p),
                np.full(p, 5.0),
                MISFIT_CLIP,
                self._locality(region, labs, passing),
            ),
        )

    def _variance(self, choice: Choice) -> float:
        floor = 1e-14 * np.nanvar(self.campaign.logged(choice.state))
        return float(np.quantile(choice.errors**2, COVERAGE) / BAND**2 + floor)

    def _locality(
        self, region: Region, labs: dict[str, LabModel], passing: list[float]
    ) -> Locality:
        states, points, misses = self.campaign.states, [], []
        usual = np.array([labs[name].held_out_variance for name in states])
        for choice, noise in zip(self.choices.values(), passing):
            i, runs = states.index(choice.state), self.campaign.runs
            rows = np.array(
                [np.r_[runs[r].x[k], runs[r].u[k]] for r, k in zip(choice.run, choice.row)]
            )
            rows[:, i] = pd.Series(rows[:, i]).ffill() + choice.errors
            points.append(np.where(np.isnan(rows), region.mean, rows))
            misses.append(np.full((len(rows), len(states)), np.nan))
            misses[-1][:, i] = choice.errors**2 / self._variance(choice)
            usual[i] += noise
        return locality(region, np.vstack(points), np.vstack(misses), usual)

    def _lab_model(self, choice: Choice, lab_std: float | None) -> tuple[LabModel, float]:
        """And the variance of the regression's passing error."""
        runs = self.campaign.runs
        variance = self._variance(choice) * (1 + _FEW_VALUES / len(choice.errors))
        # The offset moves on once a row, however far apart uneven rows are.
        is_even = self.campaign.cadence.is_even
        times = [
            runs[run].clock[row] if is_even else row for run, row in zip(choice.run, choice.row)
        ]
        found = lab_model(choice.errors, choice.run, np.array(times), variance)
        # Nothing tells the lab's noise from the regression's, so each gets half.
        passing = found.noise_variance / 2
        lab_noise = passing if lab_std is None else lab_std**2
        passing = max(found.noise_variance - lab_noise, passing / 10)
        return replace(found, noise_variance=lab_noise), passing

    def _sensor_variance(self, name: str, given: Given) -> float:
        if name in given.noise_std:
            return given.noise_std[name] ** 2
        values = self.campaign.readings(name)
        measured = sensor_variance(np.diff(values), 1.0)
        return max(measured, rounding_variance(values), 1e-14 * float(np.nanvar(values)))

    def _largest_step(self, signal: str) -> float:
        columns = (self.campaign.column(run, signal) for run in self.campaign.runs)
        return max(np.abs(np.diff(c[np.isfinite(c)])).max(initial=0.0) for c in columns)

    def _spike_limit(self, signal: str) -> float:
        values, largest = self.campaign.readings(signal), self._largest_step(signal)
        extent = np.nanmax(values) - np.nanmin(values)
        return float(max(_SPIKE_OVER_STEP * largest, _SPIKE_OVER_RANGE * extent))

    def _region(self) -> Region:
        campaign = self.campaign
        rows = pd.concat(
            pd.DataFrame(np.hstack([run.x[taken], run.u[taken]]))
            for run, taken in zip(campaign.runs, self._rows)
        )
        for state, regression in self.by_state.items():
            rows[campaign.states.index(state)] = regression.predict(self._features)[0]
        effects = np.array(
            [each.effects / (each.effects.max() or 1) for each in self.by_state.values()]
        )
        emphasis = np.sqrt(effects.max(axis=0)[: len(campaign.inputs)]).clip(_LEAST_EMPHASIS)
        filled = np.ascontiguousarray(rows.ffill().bfill().fillna(0.0), float)
        return Region.around(filled, np.r_[np.ones(len(campaign.states)), emphasis])
