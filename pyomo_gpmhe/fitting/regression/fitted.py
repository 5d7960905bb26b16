"""The chosen regressions of all states, fitted, and what they show of the signals."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Json
from ...model.region import Region
from ..campaign import Campaign
from .assembly import assemble, needed_filters
from .blend import View
from .choice import Choice
from .examples import features_at, spread_out
from .influence import influences

_REGION_ROWS, _INFLUENCE_ROWS = 3000, 60
_LEAST_EMPHASIS = 0.2  # Of an input that hardly matters, in the distance to the training data.


class Regressions:
    """The `campaign` has just the signals for the model."""

    def __init__(self, campaign: Campaign, choices: list[Choice]) -> None:
        self.campaign = campaign
        self.choices = {each.state: each for each in choices}
        self.views: list[View] = []
        for choice in choices:
            self.views += choice.views
        self.filters = needed_filters(campaign, self.views)
        self.by_state = {each.state: assemble(campaign, each, self.filters) for each in choices}
        self._rows = spread_out([np.ones(len(run), bool) for run in campaign.runs], _REGION_ROWS)

    @cached_property
    def _features(self) -> Array:
        return features_at(self.campaign, self.filters, self.campaign.signals, self._rows)

    def influences(self) -> dict[str, list[dict[str, Json]]]:
        features = self._features[:: 1 + len(self._features) // _INFLUENCE_ROWS]
        return {
            state: influences(regression, self.filters, self.campaign.signals, features)
            for state, regression in self.by_state.items()
        }

    def region(self) -> Region:
        """Where the estimates and the inputs have been. An input counts by its largest effect."""
        campaign = self.campaign
        table = pd.concat(
            pd.DataFrame(np.hstack([run.x[taken], run.u[taken]]))
            for run, taken in zip(campaign.runs, self._rows)
        )
        for state, regression in self.by_state.items():
            table[campaign.states.index(state)] = regression.predict(self._features)[0]
        filled = np.ascontiguousarray(table.ffill().bfill().fillna(0.0), float)

        effects = [each.effects / (each.effects.max() or 1) for each in self.by_state.values()]
        of_inputs = np.max(effects, axis=0)[: len(campaign.inputs)]
        emphasis = np.maximum(np.sqrt(of_inputs), _LEAST_EMPHASIS)
        return Region.around(filled, np.r_[np.ones(len(campaign.states)), emphasis])
