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
    require_known,
    whole_number,
)
from ..gp.kernels import KINDS
from ..gp.training import MAX_POINTS, check_kernel
from ..logs.table import Logs
from ..model.calibration import SensorLimits
from ..model.checks import Bounds, Numbers, checked_bounds
from ..model.model import Model
from . import cleaning, keywords, needs, stages
from .campaign import Campaign, Roles
from .contest import best_model
from .gathering import gather
from .given import Given
from .learning import fit_kernels, learn
from .pairs import Structure
from .standstills import standstill_limits

if TYPE_CHECKING:
    from ..physics.physics import Physics
    from .trajectories.request import Request

_RECIPES = ["auto", "history", "linear", "gp", "physics", "paper"]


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
    require_known("recipe", [recipe], _RECIPES)
    check_kernel(kernel)
    if inducing_points is not None:
        whole_number("The number of inducing points", inducing_points, 2, MAX_POINTS)
    roles = Roles(name_list(states), name_list(measured), name_list(inputs))
    request = keywords.parameter_request(physics, learn, bounds, roles, starts)
    if request:
        roles = Roles(request.states, request.measured, request.inputs)
        keywords.refuse_when_learning_parameters(
            recipe=recipe not in ("auto", "gp"),
            kernel=kernel != KINDS[0],
            rescale=rescale is not None,
            smoothing=smoothing not in (None, 1),
            input_terms=input_terms,
            state_lag=state_lag,
            fit_steps=fit_steps,
        )
    if not (roles.measured or roles.inputs) and (physics or recipe == "paper"):
        raise InputError(
            "With physics, or the recipe 'paper', fit cannot choose the signals; name the measured "
            "ones and the inputs."
        )

    campaign = gather(
        logs,
        roles.states,
        roles.measured,
        roles.inputs,
        run=run,
        units=units or {},
        labs=labs,
        ignore=name_list(ignore),
        starts=starts,
        states_are_optional=request is not None,
    )
    if request:
        may_have_bounds = campaign.states + list(request.arguments)
        learn = []  # With parameters to learn, no equation gets a correction.
    else:
        may_have_bounds = campaign.states
        needs.check_columns(campaign)

    require_known("state or measured signal", noise_std or {}, campaign.targets)
    given = Given(
        kernel=kernel,
        inducing_points=inducing_points,
        seed=whole_number("The seed", seed, 0, 2**63),
        bounds=checked_bounds(bounds, may_have_bounds),
        physics=physics,
        learn=keywords.what_to_learn(campaign, physics, learn),
        noise_std=keywords.checked_noise(noise_std or {}),
        process_cov=process_cov,
        prior=prior,
        prior_cov=prior_cov,
    )
    limits = SensorLimits().updated(campaign.signals, valid_range, max_rate, frozen_after)
    fixed = keywords.fixed_structure(
        campaign,
        given,
        recipe=recipe,
        smoothing=smoothing,
        input_terms=input_terms,
        state_lag=state_lag,
        fit_steps=fit_steps,
        rescale=rescale,
    )

    modules = [__name__, type(physics).__module__] if physics else [__name__]
    with (
        threadpool_limits(1),
        Stages("fitting", _stages(recipe, request), progress) as bar,
        Workers(modules, jobs, dask, bar.tick) as workers,
    ):
        if recipe == "paper":
            model = _as_in_the_paper(campaign, given, fixed, workers, bar)
        else:
            # The physics can tell a spike from a peak, and training is robust to those.
            campaign = cleaning.cleaned(campaign, limits, keep_spikes=request is not None)
            if request:
                model = _with_learned_parameters(campaign, request, given, workers, bar)
            else:
                model, structure = best_model(campaign, given, fixed, workers, bar)
                model.choices = _choices(structure, given)
            learned = standstill_limits(campaign, model)
            limits = learned.updated(campaign.signals, valid_range, max_rate, frozen_after)

    model.sensor_limits = limits.of(model.inputs + model.measured)
    as_given = {"kernel": kernel, "inducing_points": inducing_points, "seed": seed}
    model.choices = as_given | model.choices
    for sentence in model.validation.get("warnings", ()):
        warnings.warn(sentence, SummaryWarning, stacklevel=2)
    return model


def _stages(recipe: str, request: "Request | None") -> Sequence[str]:
    if recipe == "paper":
        return stages.OF_THE_PAPER
    return stages.OF_PARAMETERS if request else stages.OF_A_CONTEST


def _as_in_the_paper(
    campaign: Campaign, given: Given, fixed: Keywords, workers: Workers, progress: Stages
) -> Model:
    """Exact GPs on the data as it is, with nothing chosen and nothing held out."""
    if given.physics or set(fixed) != {"kind"}:
        raise InputError("The recipe 'paper' takes no physics, smoothing or lags; use 'gp'.")
    progress.begin(stages.GPS)
    if obstacle := needs.obstacle_to_dynamics(campaign):
        raise obstacle

    structure = Structure("paper")
    model = learn(campaign, structure, given, fit_kernels(campaign, structure, given, workers))
    model.choices = _choices(structure, given)
    return model


def _with_learned_parameters(
    campaign: Campaign, request: "Request", given: Given, workers: Workers, progress: Stages
) -> Model:
    from .trajectories.learning import learn_parameters

    model = learn_parameters(campaign, request, given, workers, progress)
    model.choices = {"recipe": "auto", "learn": request.arguments}
    return model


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
