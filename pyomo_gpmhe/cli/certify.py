"""gpmhe certify"""

from argparse import Namespace

from ..errors import InputError, quoted
from ..stability import certify
from .options import load_model


def run(arguments: Namespace) -> None:
    model, rows = load_model(arguments), dict(arguments.output_map)
    if rows and (
        set(rows) != set(model.measured)
        or {len(r) for r in rows.values()} != {len(model.transition)}
    ):
        raise InputError(
            f"Give --output-map once for each of {quoted(model.measured)}, with a slope for each "
            f"of {quoted(model.transition)}."
        )
    names = "discount", "horizon", "process_cov_max", "measurement_cov_max", "points"
    print(
        certify(
            model,
            bounds=dict(arguments.bound),
            output_matrix=[rows[name] for name in model.measured] if rows else None,
            **{name: getattr(arguments, name) for name in names},
        )
    )
