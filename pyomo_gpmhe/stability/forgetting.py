"""How fast the default estimator forgets a wrong start. This is measured, and proves nothing."""

import numpy as np

from .._compiled import Array
from ..estimation.loop import Loop
from ..model.model import Model
from ..model.system import System
from ..settings.options import Options
from ..settings.settings import Settings

SAMPLES = 500  # How long it is watched,
LEFT = 0.1  # and the share of the error that may be left.
_STARTS = 3
_RUNAWAY = 1e4  # Times a state's spread. An unstable plant is watched no further.


def samples_to_forget(model: Model, box: dict[str, tuple[float, float]]) -> dict[str, int | None]:
    """For each state, the most samples that it took over a few starts; None if it never did.

    The plant is the model itself, without noise and with steady inputs. It starts at a training
    point, and the estimator one spread away in every state, towards the middle of the `box`.
    """
    system, shown = System(model), len(model.states)
    low, high = np.array([box[name] for name in system.names + system.inputs]).T
    middle, spread = (low + high)[: system.n] / 2, model.region.scale[: system.n]
    slowest = np.zeros(shown)
    for point in np.clip(model.region.points[:_STARTS], low, high):
        x, u = np.split(point, [system.n])
        miss = np.where(x < middle, spread, -spread)
        errors = _errors(system, x, u[: len(model.inputs)], prior=(x + miss)[:shown])
        slowest = np.maximum(slowest, _samples_until_small(errors, miss[:shown]))
    return {name: int(t) if t < np.inf else None for name, t in zip(model.states, slowest)}


def _samples_until_small(errors: Array, first_miss: Array) -> Array:
    """Until each state's error is small for good. Infinite if it is still large at the end."""
    is_large = np.abs(errors) > LEFT * np.abs(first_miss)
    samples = np.arange(1, len(errors) + 1)[:, None]
    last_large = np.where(is_large, samples, 0).max(axis=0)
    return np.where(is_large[-1], np.inf, last_large)


def _errors(system: System, x: Array, u: Array, prior: Array) -> Array:
    """Of the estimates from this `prior`, a row for each sample, if the plant starts at `x`."""
    model, n = system.model, system.n
    # Readings without noise stand still, which is no frozen sensor here.
    settings = Settings(model, Options(prior=prior, frozen_after=dict.fromkeys(model.measured, 0)))
    loop = Loop(settings, "realtime", {"handover": False})
    steady_terms = [u[model.inputs.index(term.input)] for term in model.input_terms]
    all_inputs = np.r_[u, steady_terms]

    errors = []
    for _ in range(SAMPLES):
        plant = system.linearise(x[None], all_inputs[None])
        readings = plant.h[0, : len(model.measured)]
        estimate = loop.step(np.nan, np.r_[u, readings])
        errors.append(list(estimate.state.values()) - x[: len(prior)])
        x = np.clip(plant.f[0], settings.lower[:n], settings.upper[:n])
        is_in_range = (np.abs(x - model.prior) < _RUNAWAY * model.region.scale[:n]).all()
        if not is_in_range:
            break
    return np.array(errors)
