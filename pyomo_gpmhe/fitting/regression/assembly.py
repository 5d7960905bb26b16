"""Fits the chosen regressions to all of a state's values, and adds them up into one."""

from dataclasses import replace

import numpy as np

from ..._compiled import Array
from ...gp.kernels import Kernel
from ...model.filters import Filters
from ...model.history import Basis, Regression
from ..campaign import Campaign
from .choice import Choice, Part
from .examples import Examples, widest_filters
from .ridge import Design, ridge_path

_FINAL_ROWS = 6000
_USUAL_DOUBT = 0.75  # The quantile over the training rows.


def needed_filters(campaign: Campaign, choices: list[Choice]) -> Filters:
    views = [part.member.view for choice in choices for part in choice.parts]
    widest, memory = widest_filters(campaign), max(view.memory for view in views)
    return Filters(
        max(view.delays or 0 for view in views),
        widest.memories[widest.memories <= memory],
        widest.age_knots if any(view.ages for view in views) else np.zeros(0),
    )


def assemble(campaign: Campaign, choice: Choice, filters: Filters) -> Regression:
    """On the features of all the campaign's signals."""
    examples = Examples.of(campaign, choice.state, filters, campaign.signals, _FINAL_ROWS)
    designs = [_design(examples, part) for part in choice.parts]
    basis = _basis(examples, designs)
    fits = np.array([_fits(examples, basis, *each) for each in zip(choice.parts, designs)])
    shares = np.array([part.weight for part in choice.parts])
    whole, by_fold, folds = fits[:, 0], fits[:, 1:], len(examples.folds)
    weights = shares @ whole
    # The parts differ from their mean, and each is unsure by the jackknife's estimate. Its usual
    # factor, (K − 1)/K, is raised because so few folds give a rough one.
    between = np.sqrt(shares)[:, None] * (whole - weights)
    within = by_fold - by_fold.mean(axis=1, keepdims=True)
    within *= np.sqrt(shares * (folds + 1) / folds)[:, None, None]
    rivals = np.vstack([between, *within])
    regression = Regression(basis, weights, rivals, 0.0, np.zeros(0))

    features = examples.centre + examples.z * _finite(examples.scale)
    features = features[:: 1 + len(features) // 1000]
    values, doubts = regression.predict(features)
    effects = []
    for signal in range(len(campaign.signals)):
        unknown = features.copy()
        unknown[:, examples.columns([signal], np.arange(filters.width))] = np.nan
        effects.append(np.var(regression.predict(unknown)[0] - values))
    usual_doubt = float(np.quantile(doubts, _USUAL_DOUBT))
    return replace(regression, usual_doubt=usual_doubt, effects=np.array(effects))


def _finite(scale: Array) -> Array:
    return np.where(np.isinf(scale), 0.0, scale)


def _design(examples: Examples, part: Part) -> Design:
    view, signals = part.member.view, [examples.signals.index(name) for name in part.signals]
    columns = examples.columns(signals, view.kinds(examples.filters), view.ages)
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
    x, penalty = design.at(examples.z), np.array([part.member.penalty])
    subsets = [np.arange(len(x)), *(training for training, _ in examples.folds)]
    found = np.zeros((len(subsets), 1 + len(basis.centre) + len(basis.points)))
    for weights, rows in zip(found, subsets):
        solution = ridge_path(x[rows], examples.y[rows], penalty)[:, 0]
        weights[0], slopes, on_points = design.unfolded(solution)
        weights[1 + design.columns] = slopes / examples.scale[design.columns]
        weights[len(weights) - len(on_points) :] = on_points
    return found
