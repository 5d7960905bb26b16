"""One dynamic model on held-out data, a fold at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from .campaign import Campaign
from .divergence import diverges
from .given import Given
from .learning import Kernels, learn
from .pairs import Structure
from .validation import Fold, HeldOut, validate


@dataclass(frozen=True)
class Tuning:
    """Adjustments to the measured process noise, which took the model's error to be white."""

    overall: float = 1.0  # A factor on all of it.
    hidden: float = 1.0  # A further one, on the states that have no sensor of their own.
    correlated: bool = True

    @property
    def size(self) -> int:
        """The number of adjustments."""
        return sum([self.overall != 1, self.hidden != 1, not self.correlated])

    def apply(self, model: Model) -> Model:
        factors = [1.0 if name in model.measured else self.hidden for name in model.transition]
        cov = model.process_cov if self.correlated else np.diag(model.process_cov.diagonal())
        return replace(model, process_cov=self.overall * cov * np.sqrt(np.outer(factors, factors)))


@dataclass(frozen=True)
class Trial:
    structure: Structure
    tuning: Tuning
    kernels: Kernels
    models: list[Model]  # One for each fold that it ran on, before tuning.
    found: HeldOut
    score: float  # If it was dropped before the last fold, the least that it could have come to.
    is_dropped: bool
    diverges: bool  # Not looked into if it was dropped.


class OnFold(NamedTuple):
    model: Model  # Before tuning.
    found: HeldOut


def try_structure(fold: Fold, structure: Structure, given: Given, kernels: Kernels) -> OnFold:
    model = learn(fold.training, structure, given, kernels)
    return OnFold(model, validate(model, fold.held_out))


def try_tuning(fold: Fold, model: Model, tuning: Tuning) -> OnFold:
    return OnFold(model, validate(tuning.apply(model), fold.held_out))


def would_diverge(campaign: Campaign, structure: Structure, given: Given, kernels: Kernels) -> bool:
    whole = learn(campaign, structure, given, kernels)
    return diverges(whole, campaign.longest_run)
