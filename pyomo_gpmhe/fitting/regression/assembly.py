"""Fits the chosen regressions to all of a state's values, and adds them up into one."""

from dataclasses import replace

import numpy as np

from ..._compiled import Array
from ...gp.kernels import Kernel
from ...model.filters import Filters
from ...model.history import Basis, Regression
from ..campaign import Campaign
from .blend import View
from .choice import Choice, Part
from .examples import Examples, widest_filters
from .ridge import Design, ridge_fit

_FINAL_ROWS = 6000
_JUDGED_ROWS = 1000  # At which the doubt and the signals' effects are measured.
_USUAL_DOUBT = 0.75  # The quantile over the training rows.


def needed_filters(campaign: Campaign, views: list[View]) -> Filters:
    widest = widest_filters(campaign)
    longest_memory = max(view.memory for view in views)
    return Filters(
        delays=max(view.delays or 0 for view in views),
        memories=widest.memories[widest.memories <= longest_memory],
        age_knots=widest.age_knots if any(view.ages for view in views) else np.zeros(0),
    )


def assemble(campaign: Campaign, choice: Choice, filters: Filters) -> Regression:
    """On the features of all the campaign's signals."""
    examples = Examples.of(campaign, choice.state, filters, campaign.signals, _FINAL_ROWS)
    designs = [_design(examples, part) for part in choice.parts]
    basis = _basis(examples, designs)
    fits = np.array(
        [_fits(examples, basis, part, design) for part, design in zip(choice.parts, designs)]
    )
    on_all_rows, by_fold = fits[:, 0], fits[:, 1:]
    shares = np.array([part.weight for part in choice.parts])
    weights = shares @ on_all_rows

    # The parts differ from their mean, and each is unsure by the jackknife's estimate. Its usual
    # factor, (K − 1)/K, is raised because so few folds give a rough one.
    folds = len(examples.folds)
    between = np.sqrt(shares)[:, None] * (on_all_rows - weights)
    within = by_fold - by_fold.mean(axis=1, keepdims=True)
    within *= np.sqrt(shares * (folds + 1) / folds)[:, None, None]
    rivals = np.vstack([between, *within])

    regression = Regression(basis, weights, rivals, usual_doubt=0.0, effects=np.zeros(0))
    return _with_doubt_and_effects(regression, examples)


def _with_doubt_and_effects(regression: Regression, examples: Examples) -> Regression:
    """A signal's effect is the variance of what changes when that signal is unknown."""
    features = examples.centre + examples.z * _finite(examples.scale)
    features = features[:: 1 + len(features) // _JUDGED_ROWS]
    values, doubts = regression.predict(features)

    effects = []
    for signal in range(len(examples.signals)):
        without_signal = features.copy()
        without_signal[:, examples.columns_of_signal(signal)] = np.nan
        effects.append(np.var(regression.predict(without_signal)[0] - values))
    usual_doubt = float(np.quantile(doubts, _USUAL_DOUBT))
    return replace(regression, usual_doubt=usual_doubt, effects=np.array(effects))


def _finite(scale: Array) -> Array:
    """With 0 for a constant feature, whose scale is infinite."""
    return np.where(np.isinf(scale), 0.0, scale)


def _design(examples: Examples, part: Part) -> Design:
    view = part.member.view
    signals = [examples.signals.index(name) for name in part.signals]
    columns = examples.columns(signals, view)
    return Design.of(examples.z, np.arange(len(examples.y)), columns, view.bend)


def _basis(examples: Examples, designs: list[Design]) -> Basis:
    """At most one of the designs has a kernel."""
    for design in designs:
        if design.bend:
            scale = examples.scale[design.columns]
            kernel = design.bend.kernel(1 / (len(scale) * scale**2))
            points = design.points * _finite(scale)
            return Basis(examples.centre, kernel, design.columns.tolist(), points)
    return Basis(examples.centre, Kernel.of([], np.zeros(0)), [], np.zeros((0, 0)))


def _fits(examples: Examples, basis: Basis, part: Part, design: Design) -> Array:
    """The weights on the basis, from all rows and then from each fold's training rows."""
    x = design.at(examples.z)
    subsets = [np.arange(len(x))] + [fold.training for fold in examples.folds]
    first_point = 1 + len(basis.centre)  # After the constant and the features.
    found = np.zeros((len(subsets), first_point + len(basis.points)))
    for weights, rows in zip(found, subsets):
        solution = ridge_fit(x[rows], examples.y[rows], part.member.penalty)
        constant, slopes, on_points = design.unfolded(solution)
        weights[0] = constant
        weights[1 + design.columns] = slopes / examples.scale[design.columns]
        if design.bend:
            weights[first_point:] = on_points
    return found
