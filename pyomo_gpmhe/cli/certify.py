"""gpmhe certify"""

from argparse import Namespace

from ..errors import InputError, quoted
from ..model.model import Model
from ..stability import certify
from .loading import load_model
from .options import as_given

_PLAIN_FLAGS = ["discount", "horizon", "process_cov_max", "measurement_cov_max", "points"]


def run(arguments: Namespace) -> None:
    model = load_model(arguments)
    certificate = certify(
        model,
        bounds=dict(arguments.bound),
        output_matrix=_output_matrix(dict(arguments.output_map), model),
        **as_given(arguments, _PLAIN_FLAGS),
    )
    print(certificate)


def _output_matrix(slopes: dict[str, list[float]], model: Model) -> list[list[float]] | None:
    if not slopes:
        return None
    has_each_signal = set(slopes) == set(model.measured)
    has_each_state = all(len(row) == len(model.transition) for row in slopes.values())
    if not (has_each_signal and has_each_state):
        raise InputError(
            f"Give --output-map once for each of {quoted(model.measured)}, with a slope for each "
            f"of {quoted(model.transition)}."
        )
    return [slopes[name] for name in model.measured]
