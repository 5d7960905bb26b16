"""`fit`: from logs and lab results to a model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from .._parallel import Workers
from .._progress import Stages
from .._types import Argument, Json, Keywords
from ..errors import (
    DataWarning,
    InputError,
    name_list,
    positive,
    quoted,
    require_known,
    whole_number,
)
from ..gp.kernels import KINDS
from ..gp.training import MAX_POINTS, check_kernel
from ..logs.table import Logs
from ..model.calibration import SensorLimits
from ..model.checks import Bounds, Numbers, checked_bounds
from ..model.inputs import MAX_DELAY, InputTerm
from ..model.model import Model
from . import cleaning, needs, stages
from .campaign import Campaign
from .contest import best_model
from .gathering import gather
from .learning import Given, fit_kernels, learn
from .pairs import Structure

if TYPE_CHECKING:
    from ..physics.physics import Physics
    from .trajectories.request import Request

_SAME_RATE = 0.02  # The physics and the log may differ by this share of a sample time.
_LEAST_AVERAGES = 5  # That must fit into the longest run, side by side.


class SummaryWarning(DataWarning):
    """One that the model's summary repeats."""


def fit(
    logs: Logs,
    *,
    states: Sequence[str] = (),
    measured: Sequence[str] = (),
    inputs: Sequence[str] = (),
    labs: Logs | None = None,
    ignore: Sequence[str] = (),
    run: str | None = None,
    bounds: Bounds | None = None,
    physics: "Physics | None" = None,
    learn: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    starts: Argument = None,
    rescale: bool | None = None,
    recipe: str = "auto",
    smoothing: int | None = None,
    input_terms: Sequence[tuple[str, int, float]] | None = None,
    state_lag: int | None = None,
    fit_steps: int | None = None,
    kernel: str = "squared-exponential",
    inducing_points: int | None = None,
    noise_std: Mapping[str, float] | None = None,
    process_cov: Numbers = None,
    prior: Numbers = None,
    prior_cov: Numbers = None,
    valid_range: Bounds | None = None,
    max_rate: Mapping[str, float] | None = None,
    frozen_after: Mapping[str, int] | None = None,
    units: Mapping[str, str] | None = None,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    progress: bool = False,
) -> Model:
    """Learns to estimate some quantities from a plant's signals. Only `logs` and `states` are
    needed.

    Returns a `Model`. Whatever is left at None is chosen on held-out data, and
    `print(model.summary())` tells how that went.

    Args:
        logs: A table from `read_log`, or a list of them. Each is a run, but logs with different
            columns and the same times are merged.
        states: What is to be estimated. Each needs at least 15 values, in the logs or in `labs`.
        labs: A table of lab results, or a list of them, indexed by the time of drawing.
        measured: Signals that respond to the states, and that you still have in production.
        inputs: Signals that drive the plant. With neither these nor `measured`, it chooses among
            all columns.
        ignore: Columns that it must not choose.
        run: The column that tells batches apart.
        bounds: Physical limits by name, like {"level": (0, None)}.
        units: By name, where the logs do not give them.
        physics: Your own equations, as a `Physics`, for a hybrid model.
        learn: With `physics`, {"k": ["S"], "Y": []} learns its parameter k as a function of S, and
            Y as a constant. A list of states and signals learns a correction to each of their
            equations instead.
        starts: For learning parameters, a table of the states that each run starts from.
        rescale: Whether the physics' next states may be scaled to fit the data.
        recipe: "auto"; "history" for a regression; "linear", "gp" or "physics" for that kind of
            dynamic model; or "paper".
        smoothing: The samples in a moving average over the training data.
        input_terms: Delayed or lagged copies of inputs, as (input, delay, lag) in samples.
        state_lag: Adds a lagged copy of each state; 1 is the previous sample.
        fit_steps: Fits a hidden state's linear equation on its error over so many samples.
        kernel: The kind of curve that a Gaussian process draws: "squared-exponential", "matern32",
            "matern52", "rational-quadratic", "linear", or a sum like "matern52+linear".
        inducing_points: The size of each Gaussian process. Fewer is faster.
        noise_std: By name, the standard deviation of a sensor or of the lab, in place of the
            measured one.
        process_cov, prior, prior_cov: In place of the measured ones. See `Estimator`.
        valid_range, max_rate, frozen_after: Sensor checks, which the model keeps. See `Estimator`.
        seed: For the random choices. The same seed gives the same model.
        jobs: How many processes share the work; -1 is one for each core. The model is the same.
        dask: The address of a Dask scheduler, to share it on a cluster instead.
        progress: Whether to draw a bar, on a terminal.
    """
    require_known("recipe", [recipe], ["auto", "history", "linear", "gp", "physics", "paper"])
    check_kernel(kernel)
    if inducing_points is not None:
        whole_number("The number of inducing points", inducing_points, 2, MAX_POINTS)
    states, measured, inputs = name_list(states), name_list(measured), name_list(inputs)
    request = _request(physics, learn, bounds, (states, measured, inputs), starts)
    if request:
        states, measured, inputs, learn = request.states, request.measured, request.inputs, []
        _refuse(
            recipe=recipe not in ("auto", "gp"),
            kernel=kernel != KINDS[0],
            rescale=rescale is not None,
            smoothing=smoothing not in (None, 1),
            input_terms=input_terms,
            state_lag=state_lag,
            fit_steps=fit_steps,
        )
    if not (measured or inputs) and (physics or recipe == "paper"):
        raise InputError(
            "With physics, or the recipe 'paper', fit cannot choose the signals; name the measured "
            "ones and the inputs."
        )
    campaign = gather(
        logs,
        states,
        measured,
        inputs,
        run=run,
        units=units or {},
        labs=labs,
        ignore=name_list(ignore),
        starts=starts,
        states_are_optional=request is not None,
    )
    if not request:
        needs.check_columns(campaign)
    require_known("state or measured signal", noise_std or {}, states + measured)
    noises = (noise_std or {}).items()
    given = Given(
        kernel=kernel,
        inducing_points=inducing_points,
        seed=whole_number("The seed", seed, 0, 2**63),
        bounds=checked_bounds(bounds, [*states, *(request.arguments if request else ())]),
        physics=physics,
        learn=_what_to_learn(campaign, physics, None if learn is None else name_list(learn)),
        noise_std={name: positive(f"The noise of {name!r}", std) for name, std in noises},
        process_cov=process_cov,
        prior=prior,
        prior_cov=prior_cov,
    )
    limits = SensorLimits().updated(campaign.signals, valid_range, max_rate, frozen_after)
    fixed = _fixed_structure(campaign, recipe, smoothing, input_terms, state_lag)
    if fit_steps is not None:
        fixed["steps"] = whole_number("fit_steps", fit_steps, 1, MAX_DELAY)
    if physics and rescale is not None:
        fixed["rescaled"] = tuple(
            name for name in physics.states if rescale and name in given.learn
        )
    if recipe == "physics" and not (
        physics and set(states + measured) <= {*physics.states, *physics.outputs}
    ):
        raise InputError("The recipe 'physics' needs physics for every state and measured signal.")
    modules = [__name__, type(physics).__module__] if physics else [__name__]
    with (
        threadpool_limits(1),
        Stages("fitting", _stages(recipe, request is not None), progress) as bar,
        Workers(modules, jobs, dask, bar.tick) as workers,
    ):
        if recipe == "paper":
            if physics or len(fixed) > 1:
                raise InputError(
                    "The recipe 'paper' takes no physics, smoothing or lags; use 'gp'."
                )
            bar.begin(stages.GPS)
            model = _as_in_the_paper(campaign, given, workers)
            choices = _choices(Structure("paper"), given)
        else:
            cleaning.without_fault_codes(campaign, limits)
            # The physics can tell a spike from a peak, and training is robust to those.
            campaign = cleaning.cleaned(campaign, limits, keep_spikes=request is not None)
            if request:
                from .trajectories.learning import learn_parameters

                model = learn_parameters(campaign, request, given, workers, bar)
                choices = {"recipe": "auto", "learn": request.arguments}
            else:
                model, structure = best_model(campaign, given, fixed, workers, bar)
                choices = _choices(structure, given)
            learned = SensorLimits(
                frozen_after=cleaning.frozen_after(campaign, model),
                steady_within=cleaning.steady_within(campaign, model),
            )
            limits = learned.updated(campaign.signals, valid_range, max_rate, frozen_after)
    model.sensor_limits = limits.of(model.inputs + model.measured)
    model.choices = {"kernel": kernel, "inducing_points": inducing_points, "seed": seed} | choices
    for sentence in model.validation.get("warnings", ()):
        warnings.warn(sentence, SummaryWarning, stacklevel=2)
    return model


def _stages(recipe: str, learns_parameters: bool) -> Sequence[str]:
    if recipe == "paper":
        return stages.OF_THE_PAPER
    return stages.OF_PARAMETERS if learns_parameters else stages.OF_A_CONTEST


def _request(
    physics: "Physics | None",
    learn: Argument,
    bounds: Bounds | None,
    roles: tuple[list[str], list[str], list[str]],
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


def _refuse(**options: object) -> None:
    if given := [name for name, value in options.items() if value]:
        raise InputError(f"{quoted(given)} has no say in learning parameters; leave it out.")


def _choices(structure: Structure, given: Given) -> dict[str, Json]:
    """The keywords that would give this structure again."""
    choices: dict[str, Json] = {"recipe": structure.kind}
    if given.physics:
        choices |= {"learn": given.learn, "rescale": bool(structure.rescaled)}
    if structure.kind not in ("paper", "history"):
        choices |= {
            "smoothing": structure.smoothing,
            "input_terms": [list(astuple(term)) for term in structure.input_terms],
            "state_lag": structure.state_lag,
            "fit_steps": structure.steps,
        }
    return choices


def _as_in_the_paper(campaign: Campaign, given: Given, workers: Workers) -> Model:
    if obstacle := needs.obstacle_to_dynamics(campaign):
        raise obstacle
    structure = Structure("paper")
    return learn(campaign, structure, given, fit_kernels(campaign, structure, given, workers))


def _what_to_learn(
    campaign: Campaign, physics: "Physics | None", chosen: Sequence[str] | None
) -> list[str]:
    names = campaign.states + campaign.measured
    if physics is None:
        if chosen is not None:
            raise InputError("learn chooses where to correct the physics; give physics too.")
        return names
    from ..physics.physics import Physics

    if not isinstance(physics, Physics):
        raise InputError(f"physics is a {type(physics).__name__}; give a Physics.")
    require_known("state", physics.states, campaign.states)
    require_known("input", physics.inputs, campaign.inputs)
    if both := set(physics.parameters) & {*names, *campaign.inputs}:
        raise InputError(
            f"{both.pop()!r} is both a column and a parameter of the physics; list it among the "
            "physics' inputs, or rename the parameter."
        )
    if both := set(physics.outputs) & set(campaign.states):
        raise InputError(
            f"{both.pop()!r} is a state, so its sensor is known; drop it from the physics' outputs."
        )
    ours, theirs = campaign.sample_time, physics.sample_time
    if ours and theirs and abs(ours / theirs - 1) > _SAME_RATE:
        raise InputError(
            f"The physics steps {theirs:g} s and the log {ours:g} s; change its sample_time, or "
            "read the log with that one (--sample-time)."
        )
    corrected = physics.states if chosen is None else name_list(chosen)
    require_known("state or measured signal", corrected, names)
    return [
        name for name in names if name in corrected or name not in physics.states + physics.outputs
    ]


def _fixed_structure(
    campaign: Campaign,
    recipe: str,
    smoothing: int | None,
    terms: Sequence[tuple] | None,
    state_lag: int | None,
) -> Keywords:
    fixed: Keywords = {} if recipe == "auto" else {"kind": recipe}
    if smoothing is not None:
        longest = max(1, max(map(len, campaign.runs)) // _LEAST_AVERAGES)
        fixed["smoothing"] = whole_number("The smoothing", smoothing, 1, longest)
    if state_lag is not None:
        fixed["state_lag"] = whole_number("The state lag", state_lag, 0, MAX_DELAY)
    if terms is not None:
        if not all(len(term) == 3 and (term[1] or term[2]) for term in terms):
            raise InputError(
                "Give each input term as (input, delay, lag), with one of them above 0."
            )
        require_known("input", [term[0] for term in terms], campaign.inputs)
        fixed["input_terms"] = tuple(
            InputTerm(
                name, whole_number("A delay", delay, 0, MAX_DELAY), lag and positive("A lag", lag)
            )
            for name, delay, lag in terms
        )
    return fixed
