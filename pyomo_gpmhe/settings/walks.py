"""What is estimated beside the model's own states. Each such quantity is a random walk."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._compiled import Array
from ..errors import InputError, name_list, positive, require_known
from ..model.hybrid import learned_rates, slow_errors
from ..model.model import Model
from ..model.system import System
from .options import Options, Sizes

# How large each may be, as a standard deviation, where the user gives only its name.
_PARAMETER_SIZES_IN_VALUE = 2  # So a parameter's is half its value.
_BIAS_SIZES_IN_SPREAD = 10
_DISTURBANCE_SIZES_IN_SPREAD = 100
_LEAST_DISTURBANCE_IN_NOISES = 3  # A smaller one could not be told from the process noise.
# The variance that a walk gains in each sample, as a share of its variance at the start.
_PARAMETER_DRIFT = 1e-7  # A parameter is all but constant,
_SLOW_DRIFT = 1e-3  # and a bias or a disturbance may change within a thousand samples.


class Extras(NamedTuple):
    """What the user wants estimated too. Each maps names to standard deviations."""

    parameters: dict[str, float]
    biases: dict[str, float]
    disturbances: dict[str, float]

    @classmethod
    def asked_for(cls, model: Model, options: Options) -> "Extras":
        _refuse_learned_rates(model, options.parameters)
        parameters = sizes("parameter", options.parameters, _usual_parameter_sizes(model))
        biases = {}
        if name_list(options.bias):  # Their usual sizes are slow to find.
            biases = sizes("measured signal", options.bias, _usual_biases(model))
        disturbances = sizes("state", options.disturbance, _usual_disturbances(model))
        return cls(parameters, biases, disturbances)


class Walks(NamedTuple):
    """With an entry for each of the system's states after the model's own."""

    start: Array
    std: Array  # At the start.
    drift: Array  # The variance gained in a sample.

    @classmethod
    def of(cls, system: System, extras: Extras) -> "Walks":
        model, nominal = system.model, _nominal_parameters(system.model)
        walks = [
            _walk(nominal[name], std, _PARAMETER_DRIFT) for name, std in extras.parameters.items()
        ]
        for std in [*extras.biases.values(), *extras.disturbances.values()]:
            walks.append(_walk(0.0, std, _SLOW_DRIFT))
        for error in slow_errors(model).values():
            walks.append(_walk(0.0, error.variance**0.5, error.renewed))
        for state in system.offsets:
            lab = model.labs[state]
            walks.append((0.0, lab.offset_variance**0.5, lab.drift))
        return cls(*np.array(walks, float).reshape(-1, 3).T)


def _walk(start: float, std: float, drifting_share: float) -> tuple[float, float, float]:
    return start, std, std * std * drifting_share


def sizes(kind: str, given: Sizes, defaults: Mapping[str, float | None]) -> dict[str, float]:
    """Standard deviations by name, from a mapping, or the `defaults` for a list of names."""
    by_name = dict(given) if isinstance(given, Mapping) else dict.fromkeys(name_list(given))
    require_known(kind, by_name, defaults)
    checked = {}
    for name, size in by_name.items():
        what = f"The standard deviation for {name!r}"
        checked[name] = positive(what, defaults[name] if size is None else size)
    return checked


def _refuse_learned_rates(model: Model, parameters: Sizes) -> None:
    for name in name_list(parameters):
        if name in learned_rates(model):
            raise InputError(
                f"{name!r} was learned as a GP, whose error the estimator follows already; leave "
                "it out of the parameters."
            )


def _nominal_parameters(model: Model) -> dict[str, float]:
    """The physics' values, or those of the constants that were learned."""
    given = model.physics.parameters if model.physics else {}
    return given | {name: each.value for name, each in model.learned.items() if not each.arguments}


def _usual_parameter_sizes(model: Model) -> dict[str, float | None]:
    """A parameter that is zero has none."""
    nominal = _nominal_parameters(model)
    return {name: abs(value) / _PARAMETER_SIZES_IN_VALUE or None for name, value in nominal.items()}


def _usual_biases(model: Model) -> dict[str, float]:
    """From how far each signal ranged over the training data."""
    system = System(model)
    own_states, inputs = np.hsplit(model.region.points, [system.core])
    no_slow_errors = np.zeros((len(inputs), system.n - system.core))
    signals = system.linearise(np.hstack([own_states, no_slow_errors]), inputs).h
    variances = np.nanvar(signals, axis=0)[: len(model.measured)]  # Regressions come after them.
    spreads = np.sqrt(variances + model.measurement_cov.diagonal())
    return dict(zip(model.measured, (spreads / _BIAS_SIZES_IN_SPREAD).tolist()))


def _usual_disturbances(model: Model) -> dict[str, float]:
    """For one sample."""
    noise = np.sqrt(model.process_cov.diagonal())
    spreads = model.region.scale[: len(model.prior)]
    usual = np.maximum(_LEAST_DISTURBANCE_IN_NOISES * noise, spreads / _DISTURBANCE_SIZES_IN_SPREAD)
    return dict(zip(model.states, usual.tolist()))
