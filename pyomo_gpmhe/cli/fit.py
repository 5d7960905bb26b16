"""gpmhe fit"""

from argparse import Namespace

from ..fitting.fit import fit
from .options import check_outputs, read


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], arguments.logs)
    model = fit(
        [read(path, arguments) for path in arguments.logs],
        states=arguments.state,
        measured=arguments.measured,
        inputs=arguments.input,
        run=arguments.run,
        bounds=dict(arguments.bound),
        recipe=arguments.recipe,
        kernel=arguments.kernel,
        inducing_points=arguments.inducing_points,
        seed=arguments.seed,
        progress=True,
    )
    model.save(arguments.output)
    print(f"Wrote {arguments.output}")
