"""Makes a model of regressions: each is a reading of a state that is otherwise free to move."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...gp.process import GaussianProcess, affine
from ...model.calibration import BAND, Calibration, LabModel, Locality
from ...model.checks import as_covariance, as_vector
from ...model.history import History
from ...model.model import Model, own_sensor
from ...model.region import Region
from ...tracking.monitor import MISFIT_CLIP
from ..calibration import LEAST_GATE
from ..campaign import Campaign
from ..drift import lab_model
from ..given import Given
from ..locality import COVERAGE, locality
from ..noise import VARIANCE_FLOOR, rounding_variance, sensor_variance
from ..validation import ERROR_CORRELATION
from .choice import Choice
from .fitted import Regressions

_FREE = 10.0  # Times its own spread: what a state may move in one sample, so the reading decides.
# A spike is a step beyond both so many times the largest one seen, and this share of the range.
_SPIKE_OVER_STEP, _SPIKE_OVER_RANGE = 3.0, 0.25
_FEW_VALUES = 5.0  # The variance from n held-out errors is raised by this many n-ths.
_MOST_SHRINKING = 10  # A lab's given noise may make the regression's so many times smaller.


def regression_model(regressions: Regressions, given: Given) -> Model:
    campaign, choices = regressions.campaign, regressions.choices
    states = campaign.states
    means = np.array([np.nanmean(campaign.logged(name)) for name in states])
    spreads = np.array([np.nanstd(campaign.logged(name)) for name in states])
    anywhere = np.diag((_FREE * spreads) ** 2)

    process_cov = anywhere.copy()
    labs = {}
    passing = {}  # By state, the variance of its regression's passing error.
    for i, name in enumerate(states):
        if name in choices:
            lab_std = given.noise_std.get(name)
            labs[name], passing[name] = _lab_and_passing_error(campaign, choices[name], lab_std)
        else:  # It has a sensor, and need not be freer than it ever was.
            labs[name] = LabModel(_sensor_variance(campaign, name, given))
            process_cov[i, i] = _largest_step(campaign, name) ** 2

    output, measurement_cov = _sensors(campaign, labs)
    region = regressions.region()
    return Model(
        states=states,
        inputs=campaign.inputs,
        transition={name: own_sensor(name, states + campaign.inputs) for name in states},
        output=output,
        process_cov=process_cov,
        measurement_cov=measurement_cov,
        prior=as_vector("prior", given.prior, states, means),
        prior_cov=as_covariance("prior_cov", given.prior_cov, states, anywhere),
        region=region,
        sample_time=campaign.sample_time,
        bounds=given.bounds,
        units=campaign.units,
        history=_history(regressions, passing),
        labs=labs,
        cadence=campaign.cadence,
        # The variances above are from held-out errors already.
        calibration=Calibration(
            white=np.ones(len(states)),
            persistent=np.zeros(len(states)),
            correlation=ERROR_CORRELATION,
            surprise=np.ones(len(campaign.measured)),
            gate=np.full(len(campaign.measured), LEAST_GATE),
            misfit_limit=MISFIT_CLIP,
            locality=_locality(regressions, region, labs, passing),
        ),
    )


def _sensors(
    campaign: Campaign, labs: dict[str, LabModel]
) -> tuple[dict[str, GaussianProcess], Array]:
    """The measured signals' equations, and the covariance of their noise."""
    regressors = campaign.states + campaign.inputs
    output = {}
    variances = []
    for name in campaign.measured:
        if name in campaign.states:
            output[name] = own_sensor(name, regressors)
            variances.append(labs[name].noise_variance)
        else:  # It speaks through the regressions, and must not count a second time.
            values = campaign.readings(name)
            output[name] = affine(np.zeros(len(regressors)), float(np.nanmean(values)))
            variances.append((_FREE * np.nanstd(values)) ** 2)
    return output, np.diag(variances)


def _history(regressions: Regressions, passing: dict[str, float]) -> History:
    campaign = regressions.campaign
    return History(
        signals=campaign.signals,
        filters=regressions.filters,
        regressions=regressions.by_state,
        noise=np.array(list(passing.values())),
        spike_limits=np.array([_spike_limit(campaign, name) for name in campaign.signals]),
        spreads=np.array([np.nanstd(campaign.readings(name)) for name in campaign.signals]),
    )


def _band_variance(campaign: Campaign, choice: Choice) -> float:
    """That whose band just holds nearly all of the held-out errors."""
    floor = VARIANCE_FLOOR * np.nanvar(campaign.logged(choice.state))
    return float(np.quantile(choice.errors**2, COVERAGE) / BAND**2 + floor)


def _locality(
    regressions: Regressions, region: Region, labs: dict[str, LabModel], passing: dict[str, float]
) -> Locality:
    campaign = regressions.campaign
    runs, states = campaign.runs, campaign.states
    usual_variance = np.array([labs[name].held_out_variance for name in states])
    points, misses = [], []
    for name, choice in regressions.choices.items():
        i = states.index(name)
        usual_variance[i] += passing[name]

        visited = np.array(
            [np.r_[runs[run].x[row], runs[run].u[row]] for run, row in choice.places]
        )
        visited[:, i] = pd.Series(visited[:, i]).ffill() + choice.errors  # The held-out estimates.
        points.append(np.where(np.isnan(visited), region.mean, visited))

        own_misses = np.full((len(visited), len(states)), np.nan)
        own_misses[:, i] = choice.errors**2 / _band_variance(campaign, choice)
        misses.append(own_misses)
    return locality(region, np.vstack(points), np.vstack(misses), usual_variance)


def _lab_and_passing_error(
    campaign: Campaign, choice: Choice, lab_std: float | None
) -> tuple[LabModel, float]:
    """Shares out the held-out error. The second is the variance of the regression's own noise."""
    variance = _band_variance(campaign, choice) * (1 + _FEW_VALUES / len(choice.errors))
    if campaign.cadence.is_even:
        times = np.array([campaign.runs[run].clock[row] for run, row in choice.places])
    else:  # The offset moves on once a row, however far apart uneven rows are.
        times = choice.row
    found = lab_model(choice.errors, choice.run, times, variance)

    # Nothing tells the lab's noise from the regression's, so each gets half.
    half = found.noise_variance / 2
    lab_variance = half if lab_std is None else lab_std**2
    passing = max(found.noise_variance - lab_variance, half / _MOST_SHRINKING)
    return replace(found, noise_variance=lab_variance), passing


def _sensor_variance(campaign: Campaign, signal: str, given: Given) -> float:
    if signal in given.noise_std:
        return given.noise_std[signal] ** 2
    values = campaign.readings(signal)
    measured = sensor_variance(np.diff(values), 1.0)
    return max(measured, rounding_variance(values), VARIANCE_FLOOR * float(np.nanvar(values)))


def _largest_step(campaign: Campaign, signal: str) -> float:
    known = [column[np.isfinite(column)] for column in campaign.signal_columns(signal)]
    return max(np.abs(np.diff(values)).max(initial=0.0) for values in known)


def _spike_limit(campaign: Campaign, signal: str) -> float:
    values = campaign.readings(signal)
    extent = np.nanmax(values) - np.nanmin(values)
    largest_step = _largest_step(campaign, signal)
    return float(max(_SPIKE_OVER_STEP * largest_step, _SPIKE_OVER_RANGE * extent))
