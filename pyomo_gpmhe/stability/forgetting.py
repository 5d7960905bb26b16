"""How fast the default estimator forgets a wrong start. This is measured, and proves nothing."""

import numpy as np

from .._compiled import Array
from ..estimation.loop import Loop
from ..model.model import Model
from ..model.system import System
from ..settings.options import Options
from ..settings.settings import Settings

SAMPLES, LEFT = 500, 0.1  # How long it is watched, and the share of the error that may be left.
_STARTS = 3
_RUNAWAY = 1e4  # Times a state's spread. An unstable plant is watched no further.


def samples_to_forget(model: Model, box: dict[str, tuple[float, float]]) -> dict[str, int | None]:
    """For each state, the most samples that it took over a few starts; None if it never did.

    The plant is the model itself, without noise and with steady inputs. It starts at a training
    point, and the estimator one spread away in every state, towards the middle of the `box`.
    """
    system, n = System(model), len(model.states)
    low, high = np.array([box[name] for name in system.names + system.inputs]).T
    slowest = np.zeros(n)
    for point in np.clip(model.region.points[:_STARTS], low, high):
        x, u = np.split(point, [system.n])
        miss = np.where(x < (low + high)[: system.n] / 2, 1, -1) * model.region.scale[: system.n]
        errors = _errors(system, x, u[: len(model.inputs)], (x + miss)[:n])
        is_large = np.abs(errors) > LEFT * np.abs(miss[:n])
        took = (is_large * np.arange(1, len(errors) + 1)[:, None]).max(axis=0)
        slowest = np.maximum(slowest, np.where(is_large[-1], np.inf, took))
    return {name: int(t) if t < np.inf else None for name, t in zip(model.states, slowest)}


def _errors(system: System, x: Array, u: Array, prior: Array) -> Array:
    model, found = system.model, []
    # Readings without noise stand still, which is no frozen sensor here.
    settings = Settings(model, Options(prior=prior, frozen_after=dict.fromkeys(model.measured, 0)))
    loop = Loop(settings, "realtime", {"handover": False})
    steady = np.r_[u, [u[model.inputs.index(term.input)] for term in model.input_terms]]
    for _ in range(SAMPLES):
        f, h = np.split(system.linearise(x[None], steady[None]).value[0], [system.n])
        estimate = loop.step(np.nan, np.r_[u, h[: len(model.measured)]])
        found.append(list(estimate.state.values()) - x[: len(prior)])
        x = np.clip(f, settings.lower[: system.n], settings.upper[: system.n])
        if not (np.abs(x - model.prior) < _RUNAWAY * model.region.scale[: system.n]).all():
            break
    return np.array(found)
