"""Tries a few structures and noise settings on held-out data, and keeps the best."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from .._parallel import Task, Workers
from .._progress import Stages
from .._types import Argument, Keywords
from ..errors import InputError
from ..model.model import Model
from . import proposals, stages
from .campaign import Campaign
from .given import Given
from .learning import Kernels, fit_kernels
from .pairs import Structure
from .trials import OnFold, Trial, Tuning, try_structure, try_tuning, would_diverge
from .validation import HeldOut, holds_out_runs, make_folds, rms, validate

_WORTHWHILE = 1.04  # What each added piece of a model must gain.
_WORTH_TUNING = 1.3  # Times the best score.
_NOISE_FACTORS = (0.1, 10.0)  # That tuning tries on the process noise.
# The hidden states get so many times the process noise, if the score rises by less than this.
_LOOSER, _NEXT_TO_NOTHING = 3, 1.06
# What the GPs' later variants and tuning can be hoped to divide a score by. The most on the public
# and simulated plants is 2.1.
MOST_GAIN = 2.5
_SEARCH_ROWS, _PIECE_ROWS = 24_000, 1000
_STEPS = (10, 40)  # Over which a hidden state's error is tried as the thing to fit.
_MOST_LAGGED_STATES = 6
_MOST_GP_SIGNALS = 12  # With more, GPs take minutes and find nothing.


class _Entry(NamedTuple):
    """A candidate that is yet to be judged. Other processes may already be working on it."""

    structure: Structure
    tuning: Tuning
    kernels: Kernels
    on_folds: list[Task[OnFold]]
    diverges: Task[bool] | bool


class Search:
    """`fixed` holds the fields of `Structure` that the user has chosen.

    Candidates are judged one after another, so the result does not depend on the `workers`.
    """

    def __init__(self, campaign: Campaign, given: Given, fixed: Keywords, workers: Workers) -> None:
        self.given, self.fixed, self._workers = given, fixed, workers
        campaign = campaign.where_logged()
        self.by_run = holds_out_runs(campaign)
        self.campaign = campaign.thinned(_SEARCH_ROWS, _PIECE_ROWS)
        self.folds = make_folds(self.campaign)
        if not self.folds:
            raise InputError(
                "Too little of the log holds every signal to hold some out; give more."
            )

        self.hidden = [i for i, name in enumerate(campaign.states) if name not in campaign.measured]
        self._is_partly_hidden = 0 < len(self.hidden) < len(campaign.states)
        self.spread = np.nanstd(np.vstack([run.x for run in campaign.runs]), axis=0)
        self._signal_spread = np.nanstd(np.vstack([run.y for run in campaign.runs]), axis=0)
        self.trials: list[Trial] = []
        self._only: str | None = fixed.get("kind")  # The kind that the user has asked for.
        self._hopeless = np.inf

    def run(self, hopeless: float, progress: Stages) -> Trial | None:
        """A candidate that scores above `hopeless` is not refined. None if all of them diverge."""
        self._hopeless = hopeless
        widths = proposals.smoothings(self.campaign, self.given.physics)
        progress.begin(stages.LINEAR)
        linear = self._try_linear(widths)
        progress.begin(stages.GPS)
        self._try_gps(linear, widths)
        progress.begin(stages.NOISE)
        trial = self._tuned()
        return None if trial.diverges else trial

    def validate(self, models: list[Model], **options: Argument) -> HeldOut:
        """Of a model for each fold."""
        tasks = [(model, fold.held_out) for model, fold in zip(models, self.folds)]
        return HeldOut.joined(list(self._workers.map(partial(validate, **options), tasks)))

    def _try_linear(self, widths: list[int]) -> Structure:
        """Returns the best structure that is fitted on one step, for the GPs to start from."""
        campaign, physics = self.campaign, self.given.physics
        if physics and "rescaled" not in self.fixed:
            self.fixed["rescaled"] = proposals.rescaled(campaign, physics, self.given.learn)
        terms = () if physics else proposals.input_terms(campaign, _light(widths))
        self._try(
            [Structure("linear", width, each) for each, width in product([(), terms], widths)]
        )
        linear = self._best("linear").structure
        if physics:
            return linear

        if len(campaign.states) <= _MOST_LAGGED_STATES:
            self._try([replace(linear, state_lag=linear.smoothing)])
            linear = self._best("linear").structure
        if self.hidden and self._only != "gp":
            self._try([replace(linear, steps=steps) for steps in _STEPS])
        return linear

    def _try_gps(self, linear: Structure, widths: list[int]) -> None:
        """And the physics alone, if that has every equation."""
        campaign, physics, only = self.campaign, self.given.physics, self._only
        if physics:
            kinds = [only or "gp"]
            if not only and self.given.has_physics_for(campaign.targets):
                kinds.append("physics")
            self._try([Structure(kind) for kind in kinds])

        if only == "gp" or (only is None and len(campaign.signals) <= _MOST_GP_SIGNALS):
            self._try([Structure("gp"), replace(linear, kind="gp")])
            if "gp" in self._kinds():
                self._try_gp_variants(self._best("gp").structure, widths)

    def _try_gp_variants(self, gp: Structure, widths: list[int]) -> None:
        campaign = self.campaign
        width = proposals.LIGHT_SMOOTHING if proposals.LIGHT_SMOOTHING in widths else gp.smoothing
        plain = [each for each in self.trials if each.structure == Structure("gp")]
        if self.given.physics:
            terms = gp.input_terms
        elif plain:
            terms = proposals.input_terms(campaign, width, plain[0].models[0])
        else:
            terms = proposals.input_terms(campaign, _light(widths))
        self._try([replace(gp, smoothing=width), replace(gp, input_terms=terms)])

    def _tuned(self) -> Trial:
        """The best trial, once the kinds that may still win have had their process noise tuned."""
        untuned = self._best(self._only)
        # Without measurements the estimate is the model's prediction, whatever the noise.
        has_no_say = self.given.process_cov is not None or not self.campaign.measured
        if has_no_say or untuned.score > self._hopeless:
            return untuned

        kinds = [self._only] if self._only else self._kinds()
        limit = _WORTH_TUNING * untuned.score
        contenders = [kind for kind in kinds if self._best(kind).score <= limit]
        for kind in contenders:
            leader = self._best(self._only)
            # GPs that add too little to a linear model respond to tuning as that model did.
            untuned_linear_leads = leader.structure.kind == "linear" and not leader.tuning.size
            if not (kind == "gp" and untuned_linear_leads):
                self._tune(kind)
        return self._leaning_on_measurements(self._best(self._only))

    def _tune(self, kind: str) -> None:
        """Each round of changes starts from the best so far."""
        rounds: list[list[Keywords]] = []
        if len(self.campaign.states) > 1:
            rounds.append([{"correlated": False}])
        rounds.append([{"overall": factor} for factor in _NOISE_FACTORS])
        if self._is_partly_hidden:
            rounds.append([{"hidden": factor} for factor in _NOISE_FACTORS])

        for changes in rounds:
            trial = self._best(kind)
            self._judge_each([self._enter_tuned(trial, **each) for each in changes])

    def _leaning_on_measurements(self, trial: Trial) -> Trial:
        """Plants drift after their campaign, which held-out data from it cannot show. So the
        hidden states get more process noise, if that costs next to nothing there."""
        if not self._is_partly_hidden:
            return trial
        entry = self._enter_tuned(trial, hidden=_LOOSER * trial.tuning.hidden)
        looser = self._judged(entry, _NEXT_TO_NOTHING * trial.score)
        return trial if looser.is_dropped else looser

    def _kinds(self) -> list[str]:
        """Those that may be chosen, in the order in which they were tried."""
        # Away from the data a GP falls back on the physics, and a linear correction does not.
        # Held-out data from the same few runs cannot show that.
        left = dict.fromkeys(each.structure.kind for each in self.trials if not each.is_dropped)
        return [kind for kind in left if not (self.given.physics and kind == "linear")]

    def _standing(self, kinds: list[str]) -> list[Trial]:
        return [
            each for each in self.trials if each.structure.kind in kinds and not each.is_dropped
        ]

    def _best(self, kind: str | None) -> Trial:
        standing = self._standing([kind] if kind else self._kinds())
        return min(standing, key=lambda each: (each.diverges, each.score * _handicap(each)))

    def _try(self, structures: list[Structure]) -> None:
        settled = {name: value for name, value in self.fixed.items() if name != "kind"}
        new = dict.fromkeys(replace(each, **settled) for each in structures)
        done = [trial.structure for trial in self.trials]
        self._judge_each([self._enter(each) for each in new if each not in done])

    def _enter(self, structure: Structure) -> _Entry:
        defer, given = self._workers.defer, self.given
        kernels = fit_kernels(self.campaign, structure, given, self._workers)
        on_folds = [defer(try_structure, fold, structure, given, kernels) for fold in self.folds]
        diverges = defer(would_diverge, self.campaign, structure, given, kernels)
        return _Entry(structure, Tuning(), kernels, on_folds, diverges)

    def _enter_tuned(self, trial: Trial, **changes: Argument) -> _Entry:
        tuning = replace(trial.tuning, **changes)
        on_folds = [
            self._workers.defer(try_tuning, fold, model, tuning)
            for fold, model in zip(self.folds, trial.models)
        ]
        return _Entry(trial.structure, tuning, trial.kernels, on_folds, trial.diverges)

    def _judge_each(self, entries: list[_Entry]) -> None:
        for entry in entries:
            self.trials.append(self._judged(entry, self._limit(entry)))

    def _limit(self, entry: _Entry) -> float:
        """The score above which it can neither be chosen nor lead to a candidate that is."""
        kind = entry.structure.kind
        rivals = [each for each in self._standing([kind]) if not each.diverges]
        limits = [each.score * _handicap(each) / _handicap(entry) for each in rivals]
        if kind == "gp" and not self._only and "linear" in self._kinds():
            linear = self._best("linear")
            limits.append(self._hopeless)
            if not linear.diverges:
                limits.append(MOST_GAIN * linear.score)
        return min(limits, default=np.inf)

    def _judged(self, entry: _Entry, limit: float) -> Trial:
        """Drops it as soon as no errors on the remaining folds could keep it within the limit."""
        done: list[OnFold] = []
        for task in entry.on_folds:
            done.append(task.result())
            found = HeldOut.joined([each.found for each in done])
            rows_to_come = sum(fold.held_out.rows for fold in self.folds[len(done) :])
            score = self._least_score(found, rows_to_come)
            is_dropped = score > limit
            if is_dropped:
                break

        diverges = entry.diverges
        if is_dropped:
            for unwanted in (*entry.on_folds[len(done) :], diverges):
                if isinstance(unwanted, Task):
                    unwanted.cancel()
        if isinstance(diverges, Task):
            diverges = not is_dropped and diverges.result()
        models = [each.model for each in done]
        return Trial(
            entry.structure, entry.tuning, entry.kernels, models, found, score, is_dropped, diverges
        )

    def _least_score(self, found: HeldOut, rows_to_come: int) -> float:
        """The score, if there is no error in the rows to come. That is the hidden states' mean
        relative error or, with none hidden, that of predicting y."""
        if self.hidden:
            errors, spread = found.error[:, self.hidden], self.spread[self.hidden]
        else:
            errors, spread = found.residual, self._signal_spread
        return float(np.mean(rms(errors, further_zeros=rows_to_come) / spread))


def _light(widths: list[int]) -> int:
    """The light smoothing if that is among the widths to try, and otherwise none."""
    return proposals.LIGHT_SMOOTHING if proposals.LIGHT_SMOOTHING in widths else 1


def _handicap(candidate: Trial | _Entry) -> float:
    """The factor on its score when it is compared with others."""
    return _WORTHWHILE ** (candidate.structure.size + candidate.tuning.size)
