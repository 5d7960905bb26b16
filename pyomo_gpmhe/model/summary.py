"""A model in words."""

import pandas as pd

from ..errors import quoted
from .hybrid import learned_rates
from .parts import ModelParts

BASELINES = {"kalman_rmse": "linear Kalman filter", "ridge_rmse": "ridge regression on lags"}
_SECONDS_IN = {"days": 86400, "h": 3600, "min": 60}
_MOST_LISTED = 10


def held_out_scores(model: ModelParts) -> pd.DataFrame:
    """One row for each state, or none if the model was not validated."""
    found = model.validation
    columns = {"rmse": "held-out RMSE", **BASELINES, "spread": "the state's own std"}
    table = pd.DataFrame({title: found[key] for key, title in columns.items() if found.get(key)})
    return table.assign(values=pd.Series(found["values"])) if "values" in found else table


def constants_table(model: ModelParts) -> pd.DataFrame:
    rows = {
        name: [each.value, each.std, model.physics.parameters[name]]
        for name, each in model.learned.items()
        if model.physics and not each.arguments
    }
    columns = ["value", "standard error", "in the physics"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def visited(model: ModelParts) -> pd.DataFrame:
    """Rows of the states and inputs that cover the training data of a model with learned rates."""
    return pd.DataFrame(model.region.points, columns=model.states + model.inputs)


def _rate_in_words(model: ModelParts, name: str) -> str:
    rate, points = model.learned[name], visited(model)
    values = rate.predict(points)["value"]
    ranges = [
        f"{argument!r} from {points[argument].min():.3g} to {points[argument].max():.3g}"
        for argument in rate.arguments
    ]
    between = f"between {values.min():.3g} and {values.max():.3g}"
    return f"{name!r} is {between}, for {' and '.join(ranges)}."


def influence_table(model: ModelParts, state: str) -> pd.DataFrame:
    """One row for each signal that bears on the state, the most important first."""
    listed = model.validation.get("influences", {}).get(state, [])
    rows = {
        each["signal"]: [
            f"{100 * each['share']:.0f} %",
            each["direction"],
            _duration(each["delay"], model.sample_time),
        ]
        for each in listed
    }
    columns = ["importance", "when it rises, the estimate goes", "half way after"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _duration(samples: int, sample_time: float | None) -> str:
    if not samples:
        return "at once"
    if sample_time is None:
        return f"{samples} rows" if samples > 1 else f"{samples} row"
    seconds = samples * sample_time
    for unit, size in _SECONDS_IN.items():
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def describe(model: ModelParts) -> str:
    found = model.validation
    if not found:
        return f"{model!r} was not tried on held-out data, so its error bars are not calibrated."
    lines = [f"Chose: {found['chosen']}.", *found["notes"], *_learned_lines(model)]
    if found["rmse"]:
        scores = held_out_scores(model).to_string(float_format="{:.3g}".format, na_rep="")
        lines += [f"Tried on {found['held_out']}:", scores]
    for state in model.states:
        lines += _influence_lines(model, state)
    lines += [f"Warning: {each}" for each in found["warnings"]]
    return "\n".join(lines)


def _learned_lines(model: ModelParts) -> list[str]:
    lines = []
    constants = constants_table(model)
    if len(constants):
        lines += ["Learned constants:", constants.to_string(float_format="{:.4g}".format)]
    return lines + [_rate_in_words(model, name) for name in learned_rates(model)]


def _influence_lines(model: ModelParts, state: str) -> list[str]:
    table = influence_table(model, state)
    if not len(table):
        return []
    lines = [f"What {state!r} goes by:", table[:_MOST_LISTED].to_string()]
    rest = list(table.index[_MOST_LISTED:])
    if rest:
        lines.append(f"Less still: {quoted(rest, len(rest))}.")
    return lines
