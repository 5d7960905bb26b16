"""Checks the keywords of `fit` against each other, the logs and the physics."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from .._types import Argument, Keywords
from ..errors import InputError, name_list, positive, quoted, require_known, whole_number
from ..model.checks import Bounds
from ..model.inputs import MAX_DELAY, InputTerm
from .campaign import Campaign, Roles
from .given import Given

if TYPE_CHECKING:
    from ..physics.physics import Physics
    from .trajectories.request import Request

_SAME_RATE = 0.02  # The physics and the log may differ by this share of a sample time.
_LEAST_AVERAGES = 5  # That must fit into the longest run, side by side.


def parameter_request(
    physics: "Physics | None",
    learn: Argument,
    bounds: Bounds | None,
    roles: Roles,
    starts: Argument,
) -> "Request | None":
    """What is to be learned of the physics' parameters, if anything."""
    request = None
    if physics is not None:
        from .trajectories.request import requested

        request = requested(physics, learn, bounds, roles)
    if not request and starts is not None:
        raise InputError(
            "starts is for learning parameters of the physics; name those in learn, or give the "
            "starts as values of the states."
        )
    return request


def refuse_when_learning_parameters(**is_given: object) -> None:
    """Raises if any of these keywords is true."""
    given = [name for name, value in is_given.items() if value]
    if given:
        raise InputError(f"{quoted(given)} has no say in learning parameters; leave it out.")


def checked_noise(noise_std: Mapping[str, float]) -> dict[str, float]:
    return {name: positive(f"The noise of {name!r}", std) for name, std in noise_std.items()}


def what_to_learn(campaign: Campaign, physics: "Physics | None", learn: Argument) -> list[str]:
    """The states and signals that get a learned part: those whose physics is to be corrected, and
    those that have none."""
    chosen = name_list(learn)
    if physics is None:
        if learn is not None:
            raise InputError("learn chooses where to correct the physics; give physics too.")
        return campaign.targets

    _check_physics(campaign, physics)
    corrected = physics.states if learn is None else chosen
    require_known("state or measured signal", corrected, campaign.targets)
    with_physics = physics.states + physics.outputs
    return [name for name in campaign.targets if name in corrected or name not in with_physics]


def _check_physics(campaign: Campaign, physics: "Physics") -> None:
    from ..physics.physics import Physics

    if not isinstance(physics, Physics):
        raise InputError(f"physics is a {type(physics).__name__}; give a Physics.")
    require_known("state", physics.states, campaign.states)
    require_known("input", physics.inputs, campaign.inputs)
    if both := set(physics.parameters) & {*campaign.targets, *campaign.inputs}:
        raise InputError(
            f"{both.pop()!r} is both a column and a parameter of the physics; list it among the "
            "physics' inputs, or rename the parameter."
        )
    if both := set(physics.outputs) & set(campaign.states):
        raise InputError(
            f"{both.pop()!r} is a state, so its sensor is known; drop it from the physics' outputs."
        )

    log_step, physics_step = campaign.sample_time, physics.sample_time
    if log_step and physics_step and abs(log_step / physics_step - 1) > _SAME_RATE:
        raise InputError(
            f"The physics steps {physics_step:g} s and the log {log_step:g} s; change its "
            "sample_time, or read the log with that one (--sample-time)."
        )


def fixed_structure(
    campaign: Campaign,
    given: Given,
    *,
    recipe: str,
    smoothing: int | None,
    input_terms: Sequence[tuple[str, int, float]] | None,
    state_lag: int | None,
    fit_steps: int | None,
    rescale: bool | None,
) -> Keywords:
    """The fields of `Structure` that the user has chosen."""
    fixed: Keywords = {}
    if recipe != "auto":
        fixed["kind"] = recipe
    if smoothing is not None:
        widest = max(1, campaign.longest_run // _LEAST_AVERAGES)
        fixed["smoothing"] = whole_number("The smoothing", smoothing, 1, widest)
    if state_lag is not None:
        fixed["state_lag"] = whole_number("The state lag", state_lag, 0, MAX_DELAY)
    if input_terms is not None:
        fixed["input_terms"] = _checked_terms(input_terms, campaign.inputs)
    if fit_steps is not None:
        fixed["steps"] = whole_number("fit_steps", fit_steps, 1, MAX_DELAY)
    if given.physics and rescale is not None:
        corrected = tuple(name for name in given.physics.states if name in given.learn)
        fixed["rescaled"] = corrected if rescale else ()

    if recipe == "physics" and not given.has_physics_for(campaign.targets):
        raise InputError("The recipe 'physics' needs physics for every state and measured signal.")
    return fixed


def _checked_terms(
    terms: Sequence[tuple[str, int, float]], inputs: list[str]
) -> tuple[InputTerm, ...]:
    if not all(len(term) == 3 and any(term[1:]) for term in terms):
        raise InputError("Give each input term as (input, delay, lag), with one of them above 0.")
    require_known("input", [name for name, _, _ in terms], inputs)

    checked = []
    for name, delay, lag in terms:
        delay = whole_number("A delay", delay, 0, MAX_DELAY)
        if lag:
            lag = positive("A lag", lag)
        checked.append(InputTerm(name, delay, lag))
    return tuple(checked)
