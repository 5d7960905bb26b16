"""Tries a few structures and noise settings on held-out data, and keeps the best."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._compiled import Array
from ..errors import InputError
from ..model.model import Model
from . import proposals
from .campaign import Campaign
from .divergence import diverges
from .learning import Given, Kernels, fit_kernels, learn
from .pairs import Structure
from .validation import Fold, HeldOut, make_folds, rms, validate

_WORTHWHILE = 1.04  # What each added piece of a model must gain.
_NEXT_TO_NOTHING = 1.06
_SEARCH_ROWS = 24_000
_STEPS = (10, 40)  # Over which a hidden state's error is tried as the thing to fit.
_MOST_GP_SIGNALS = 12  # With more, GPs take minutes and find nothing.


@dataclass(frozen=True)
class Tuning:
    """Adjustments to the measured process noise, which took the model's error to be white."""

    overall: float = 1.0
    hidden: float = 1.0
    correlated: bool = True

    @property
    def size(self) -> int:
        return (self.overall != 1) + (self.hidden != 1) + (not self.correlated)

    def apply(self, model: Model) -> Model:
        factors = [1.0 if name in model.measured else self.hidden for name in model.transition]
        cov = model.process_cov if self.correlated else np.diag(model.process_cov.diagonal())
        return replace(model, process_cov=self.overall * cov * np.sqrt(np.outer(factors, factors)))


@dataclass(frozen=True)
class Trial:
    structure: Structure
    tuning: Tuning
    kernels: Kernels
    models: list[Model]  # One for each fold, before tuning.
    found: HeldOut
    diverges: bool


def _try_structure(
    campaign: Campaign, folds: list[Fold], given: Given, structure: Structure
) -> Trial:
    kernels = fit_kernels(campaign, structure, given)
    models = [learn(fold.training, structure, given, kernels) for fold in folds]
    whole, found = learn(campaign, structure, given, kernels), validate(models, folds)
    runs_away = diverges(whole, max(map(len, campaign.runs)))
    return Trial(structure, Tuning(), kernels, models, found, runs_away)


def _try_tuning(trial: Trial, folds: list[Fold], tuning: Tuning) -> Trial:
    found = validate([tuning.apply(model) for model in trial.models], folds)
    return replace(trial, tuning=tuning, found=found)


class Search:
    """`fixed` holds the fields of `Structure` that the user has chosen."""

    def __init__(
        self,
        campaign: Campaign,
        given: Given,
        fixed: dict[str, Any],
        run_tasks: Callable[..., Iterator[Any]],
    ) -> None:
        campaign = campaign.where_logged()
        self.by_run = len(campaign.runs) >= 3
        self.campaign = campaign.thinned(_SEARCH_ROWS, 1000)
        self.given, self.fixed, self.run_tasks = given, fixed, run_tasks
        self.folds = make_folds(self.campaign, len(self.campaign.runs) >= 3)
        if not self.folds:
            raise InputError(
                "Too little of the log holds every signal to hold some out; give more."
            )
        self.hidden = [i for i, name in enumerate(campaign.states) if name not in campaign.measured]
        self.spread, self._signal_spread = (
            np.nanstd(np.vstack([getattr(run, part) for run in campaign.runs]), axis=0)
            for part in "xy"
        )
        self.trials: list[Trial] = []

    def score(self, found: HeldOut) -> float:
        """The hidden states' mean relative error or, with none hidden, that of predicting y."""
        errors: Array = (found.rmse / self.spread)[self.hidden]
        return float(np.mean(errors if self.hidden else rms(found.residual) / self._signal_spread))

    def best(self, kind: str | None = None) -> Trial:
        def merit(trial: Trial) -> tuple[bool, float]:
            pieces = trial.structure.size + trial.tuning.size
            return trial.diverges, self.score(trial.found) * _WORTHWHILE**pieces

        kinds = [kind] if kind else self._kinds()
        return min((each for each in self.trials if each.structure.kind in kinds), key=merit)

    def _kinds(self) -> list[str]:
        # Away from the data a GP falls back on the physics, and a linear correction does not.
        # Held-out data from the same few runs cannot show that.
        tried = dict.fromkeys(trial.structure.kind for trial in self.trials)
        return [kind for kind in tried if not (self.given.physics and kind == "linear")]

    def run(self) -> Trial | None:
        """None if every candidate diverges."""
        trial = self._run()
        return None if trial.diverges else trial

    def _run(self) -> Trial:
        campaign, physics, only = self.campaign, self.given.physics, self.fixed.get("kind")
        if physics and "rescaled" not in self.fixed:
            self.fixed["rescaled"] = proposals.rescaled(campaign, physics, self.given.learn)
        widths = proposals.smoothings(campaign, physics)
        terms = () if physics else proposals.input_terms(campaign, widths[:2][-1])
        self._try([Structure("linear", width, each) for each in ((), terms) for width in widths])
        linear = self.best("linear").structure
        if physics:
            whole = {*campaign.states, *campaign.measured} <= {*physics.states, *physics.outputs}
            kinds = [only] if only else ["gp"] + ["physics"] * whole
            self._try([Structure(kind) for kind in kinds])
        elif len(campaign.states) <= 6:
            self._try([replace(linear, state_lag=linear.smoothing)])
        linear = self.best("linear").structure
        if self.hidden and not physics and only != "gp":
            self._try([replace(linear, steps=steps) for steps in _STEPS])
        if only == "gp" or (only is None and len(campaign.signals) <= _MOST_GP_SIGNALS):
            self._try([Structure("gp"), replace(linear, kind="gp")])
            gp = self.best("gp").structure
            other = 4 if gp.smoothing != 4 and 4 in widths else gp.smoothing
            plain = [each for each in self.trials if each.structure == Structure("gp")]
            if plain and not physics:
                terms = proposals.input_terms(campaign, other, plain[0].models[0])
            self._try([replace(gp, smoothing=other), replace(gp, input_terms=terms)])
        if self.given.process_cov is not None:
            return self.best(only)
        for kind in [only] if only else self._contenders():
            self._tune(kind)
        return self._leaning_on_measurements(self.best(only))

    def _leaning_on_measurements(self, trial: Trial) -> Trial:
        """Plants drift after their campaign, which held-out data from it cannot show. So the
        hidden states get more process noise, if that costs next to nothing there."""
        if not 0 < len(self.hidden) < len(self.campaign.states):
            return trial
        tuning = replace(trial.tuning, hidden=3 * trial.tuning.hidden)
        (looser,) = self.run_tasks(_try_tuning, [(trial, self.folds, tuning)])
        return (
            looser
            if self.score(looser.found) < _NEXT_TO_NOTHING * self.score(trial.found)
            else trial
        )

    def _contenders(self) -> list[str]:
        least = self.score(self.best().found)
        return [kind for kind in self._kinds() if self.score(self.best(kind).found) <= 1.3 * least]

    def _try(self, structures: list[Structure]) -> None:
        settled = {name: value for name, value in self.fixed.items() if name != "kind"}
        new = dict.fromkeys(replace(each, **settled) for each in structures)
        done = [trial.structure for trial in self.trials]
        tasks = [(self.campaign, self.folds, self.given, each) for each in new if each not in done]
        self.trials += self.run_tasks(_try_structure, tasks)

    def _tune(self, kind: str) -> None:
        rounds: list[list[dict[str, Any]]] = [[{"overall": 0.1}, {"overall": 10.0}]]
        if len(self.campaign.states) > 1:
            rounds.insert(0, [{"correlated": False}])
        if 0 < len(self.hidden) < len(self.campaign.states):
            rounds.append([{"hidden": 0.1}, {"hidden": 10.0}])
        for changes in rounds:
            trial = self.best(kind)
            tasks = [(trial, self.folds, replace(trial.tuning, **each)) for each in changes]
            self.trials += self.run_tasks(_try_tuning, tasks)
