"""gpmhe inspect"""

from argparse import Namespace

from ..logs.tidy.description import describe, describe_together
from ..logs.tidy.merging import merged
from ..report.template import write_template
from .options import check_outputs, read, read_labs


def run(arguments: Namespace) -> None:
    check_outputs([arguments.template], [*arguments.logs, *arguments.labs])
    logs, labs = [read(path, arguments) for path in arguments.logs], read_labs(arguments)
    print("\n\n".join([*map(describe, logs), *(describe(each, is_lab=True) for each in labs)]))
    if together := describe_together(merged(logs, arguments.run), labs):
        print(f"\n{together}")
    if arguments.template:
        write_template(logs, labs, arguments.template)
        print(
            f"\nWrote {arguments.template}. Mark the roles in it, then give it to fit with --setup."
        )
