"""The regression problem that a choice of model structure makes of a campaign."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._compiled import Array
from ..model.checks import bound_arrays
from ..model.inputs import InputMemory, InputTerm
from ..model.steps import is_one_sample
from .campaign import Campaign, Run, complete

if TYPE_CHECKING:
    from ..physics.physics import Physics

_NEARLY_EVERY_ROW = 0.95  # A target with fewer values is not averaged.
_MOST_SKIPPED = 5  # At most one in so many of a run's rows goes to filling the memory.
_SIZE_OF_KIND = {"physics": -1, "linear": 0, "gp": 1}


@dataclass(frozen=True)
class Structure:
    kind: str = "linear"  # Or "gp" or "history"; "physics" learns nothing; "paper" is the paper's.
    smoothing: int = 1  # Samples in the moving average over the training pairs.
    input_terms: tuple[InputTerm, ...] = ()
    state_lag: int = 0  # Adds a lagged copy of each state. 1 is the previous sample.
    rescaled: tuple[str, ...] = ()  # States whose change by the physics gets a learned factor.
    steps: int = 1  # A hidden state's linear equation is fitted on its error over this many.

    @property
    def size(self) -> int:
        """For preferring the simpler of two candidates that do equally well."""
        extras = [
            self.smoothing > 1,
            bool(self.input_terms),
            bool(self.state_lag),
            bool(self.rescaled),
            self.steps > 1,
        ]
        return _SIZE_OF_KIND[self.kind] + sum(extras)

    @property
    def memory(self) -> int:
        """The rows that it takes to fill its delays and lags."""
        of_terms = [term.delay + 2 * term.lag for term in self.input_terms]
        return int(max([self.state_lag, *of_terms]))


@dataclass(frozen=True)
class Pairs:
    """A row for each sample, and NaN where it makes no pair. Each run ends in such a row."""

    d: Array  # States, their lagged copies, inputs, input terms.
    targets: Array  # What is left to learn of each next state, then of each measured signal.
    run: np.ndarray
    gains: dict[str, float]  # By rescaled state, the factor that is already out of its target.
    raw: "Pairs | None" = None  # Before smoothing.

    def smoothed(self, width: int) -> "Pairs":
        """The same moving average on both sides. A linear relation survives it exactly, at the
        same step, while the sensor noise that biases least squares shrinks."""
        if width == 1:
            return self
        table = pd.DataFrame(np.hstack([self.d, self.targets])).groupby(self.run)
        means = table.rolling(width, min_periods=(width + 1) // 2).mean().to_numpy()
        d, targets = np.hsplit(means, [self.d.shape[1]])
        return replace(self, d=d, targets=targets, raw=self)

    def of(self, target: int) -> tuple[Array, Array]:
        """The regressors and one target, in the rows that have both."""
        known = complete(self.d) & np.isfinite(self.targets[:, target])
        if self.raw:
            d, y = self.raw.of(target)
            # A slow analyser's averages would be over other rows than the regressors' are.
            is_slow = len(y) < _NEARLY_EVERY_ROW * complete(self.raw.d).sum()
            if is_slow or known.sum() < len(y) / 2:
                return d, y
        return self.d[known], self.targets[known, target]


def regressors(campaign: Campaign, run: Run, structure: Structure) -> Array:
    """In each of the run's rows, and in the order of `Pairs.d`."""
    columns = [run.x]
    if structure.state_lag:
        x = _filled(run.x)
        previous = pd.DataFrame(np.vstack([x[:1], x[:-1]]))
        columns.append(previous.ewm(alpha=1 / structure.state_lag, adjust=False).mean().to_numpy())
    if structure.input_terms:
        memory = InputMemory(campaign.inputs, structure.input_terms)
        columns.append(memory.extend(_filled(run.u), run.steps_before()))
    else:
        columns.append(run.u)
    return np.hstack(columns)


def _filled(values: Array) -> Array:
    return np.array(pd.DataFrame(values).ffill().bfill().to_numpy(), order="C")


def make_pairs(campaign: Campaign, structure: Structure, physics: "Physics | None") -> Pairs:
    d, targets, by_physics = [], [], []  # For each run.
    for run in campaign.runs:
        is_usable = np.r_[run.paired(), False]
        # In the first rows, the memory holds a guess at what came before the run.
        is_usable[: min(structure.memory, len(run) // _MOST_SKIPPED)] = False
        own_targets = _targets(run, structure)
        known = np.zeros_like(own_targets)
        if physics and is_usable.any():
            known[is_usable] = _known_part(campaign, physics, np.hstack([run.x, run.u])[is_usable])
        by_physics.append(known)
        d.append(np.where(is_usable[:, None], regressors(campaign, run, structure), np.nan))
        targets.append(np.where(is_usable[:, None], own_targets, np.nan))

    explained = np.vstack(by_physics)
    left = np.vstack(targets) - explained
    gains = {}
    for name in structure.rescaled:
        # A wrong rate constant is a wrong factor. One run is enough to learn that, and unlike a
        # GP it holds away from the run.
        i = campaign.states.index(name)
        change = explained[:, i]
        gains[name] = 1 + float(np.nansum(change * left[:, i]) / (change @ change or 1.0))
        left[:, i] -= (gains[name] - 1) * change

    run_of_row = np.repeat(np.arange(len(d)), [len(each) for each in d])
    return Pairs(np.vstack(d), left, run_of_row, gains)


def _targets(run: Run, structure: Structure) -> Array:
    """Each state's change in one sample, or for the paper its next value. Then the signals."""
    length = np.diff(run.clock, append=np.inf)[:, None]
    length[is_one_sample(length)] = 1.0
    change = np.diff(run.x, axis=0, append=np.nan) / length
    origin = run.x if structure.kind == "paper" else 0
    return np.hstack([origin + change, run.y])


def _known_part(campaign: Campaign, physics: "Physics", d: Array) -> Array:
    """What the physics gives of each target, at rows `d` of the states and inputs."""
    from ..physics.physics import no_step, own_bounds, results_at

    names = physics.states + physics.inputs
    columns = [(campaign.states + campaign.inputs).index(name) for name in names]
    lower, upper = bound_arrays(own_bounds(physics), names)
    arguments = np.clip(d[:, columns], lower, upper)  # Noise may put a logged state beyond them.
    results = results_at(physics, arguments)
    if not np.isfinite(results).all():
        failed_at = arguments[complete(results).argmin()].tolist()
        raise no_step(physics, dict(zip(names, failed_at)))

    size = len(physics.states)
    next_states, outputs = np.hsplit(results, [size])
    known = np.zeros((len(d), len(campaign.targets)))
    known[:, columns[:size]] = next_states - arguments[:, :size]
    for name, values in zip(physics.outputs, outputs.T):
        if name in campaign.measured:
            known[:, len(campaign.states) + campaign.measured.index(name)] = values
    return known
