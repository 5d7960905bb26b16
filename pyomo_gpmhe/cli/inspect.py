"""gpmhe inspect"""

from argparse import Namespace

from ..logs.description import describe
from ..logs.setup import write_template
from .options import check_outputs, read


def run(arguments: Namespace) -> None:
    check_outputs([arguments.template], arguments.logs)
    logs = [read(path, arguments) for path in arguments.logs]
    print("\n\n".join(map(describe, logs)))
    if arguments.template:
        write_template(logs[0], arguments.template)
        print(
            f"\nWrote {arguments.template}. Mark the roles in it, then give it to fit with --setup."
        )
