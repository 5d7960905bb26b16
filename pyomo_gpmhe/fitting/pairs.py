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
        """For preferring the simpler of two that do equally well."""
        extras = (
            (self.smoothing > 1)
            + bool(self.input_terms)
            + bool(self.state_lag)
            + bool(self.rescaled)
            + (self.steps > 1)
        )
        return extras + {"physics": -1, "linear": 0}.get(self.kind, 1)


@dataclass(frozen=True)
class Pairs:
    """A row for each sample, and NaN where it makes no pair. Each run ends in such a row."""

    d: Array  # States, their lagged copies, inputs, input terms.
    targets: Array  # What is left to learn of each next state, then of each measured signal.
    run: np.ndarray
    gains: dict[str, float]  # Those factors, which are already taken out of the targets.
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
        known = complete(self.d) & np.isfinite(self.targets[:, target])
        if self.raw:
            d, y = self.raw.of(target)
            # A slow analyser's averages would be over other rows than the regressors' are.
            is_slow = len(y) < _NEARLY_EVERY_ROW * complete(self.raw.d).sum()
            if is_slow or known.sum() < len(y) / 2:
                return d, y
        return self.d[known], self.targets[known, target]


def regressors(campaign: Campaign, run: Run, structure: Structure) -> Array:
    columns = [run.x]
    if structure.state_lag:
        x = _filled(run.x)
        previous = pd.DataFrame(np.vstack([x[:1], x[:-1]]))
        columns.append(previous.ewm(alpha=1 / structure.state_lag, adjust=False).mean().to_numpy())
    u = run.u
    if structure.input_terms:
        memory = InputMemory(campaign.inputs, structure.input_terms)
        u = memory.extend(_filled(u), np.diff(run.clock, prepend=run.clock[0]))
    return np.hstack([*columns, u])


def _filled(values: Array) -> Array:
    return np.array(pd.DataFrame(values).ffill().bfill().to_numpy(), order="C")


def make_pairs(campaign: Campaign, structure: Structure, physics: "Physics | None") -> Pairs:
    d, targets, known, n = [], [], [], len(campaign.states)
    memory = max(
        [structure.state_lag, *(term.delay + 2 * term.lag for term in structure.input_terms)]
    )
    for run in campaign.runs:
        usable = np.r_[run.paired(), False]
        guessed = min(int(memory), len(run) // _MOST_SKIPPED)  # From what came before the run.
        usable[:guessed] = False
        length = np.diff(run.clock, append=np.inf)[:, None]
        length[is_one_sample(length)] = 1.0
        change = np.diff(run.x, axis=0, append=np.nan) / length
        target = np.hstack([change + (run.x if structure.kind == "paper" else 0), run.y])
        known.append(np.zeros_like(target))
        if physics and usable.any():
            known[-1][usable] = _known_part(campaign, physics, np.hstack([run.x, run.u])[usable], n)
        d.append(np.where(usable[:, None], regressors(campaign, run, structure), np.nan))
        targets.append(np.where(usable[:, None], target, np.nan))
    explained, gains = np.vstack(known), {}
    left = np.vstack(targets) - explained
    for name in structure.rescaled:
        # A wrong rate constant is a wrong factor. One run is enough to learn that, and unlike a
        # GP it holds away from the run.
        part, rest = explained[:, campaign.states.index(name)], left[:, campaign.states.index(name)]
        gains[name] = 1 + float(np.nansum(part * rest) / (part @ part or 1.0))
        rest -= (gains[name] - 1) * part
    return Pairs(np.vstack(d), left, np.repeat(np.arange(len(d)), [len(each) for each in d]), gains)


def _known_part(campaign: Campaign, physics: "Physics", d: Array, n: int) -> Array:
    from ..physics.physics import no_step, own_bounds, results_at

    columns = [
        (campaign.states + campaign.inputs).index(name) for name in physics.states + physics.inputs
    ]
    limits = bound_arrays(own_bounds(physics), physics.states + physics.inputs)
    d = d.copy()
    d[:, columns] = np.clip(d[:, columns], *limits)  # Noise may put a logged state beyond them.
    results, size = results_at(physics, d[:, columns]), len(physics.states)
    if not np.isfinite(results).all():
        row = d[complete(results).argmin(), columns].tolist()
        raise no_step(physics, dict(zip(physics.states + physics.inputs, row)))
    known = np.zeros((len(d), n + len(campaign.measured)))
    known[:, columns[:size]] = results[:, :size] - d[:, columns[:size]]
    for name, values in zip(physics.outputs, results[:, size:].T):
        if name in campaign.measured:
            known[:, n + campaign.measured.index(name)] = values
    return known
