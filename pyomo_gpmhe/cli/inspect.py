"""gpmhe inspect"""

from argparse import Namespace

from ..logs.tidy.description import describe, describe_together
from ..logs.tidy.merging import merged
from ..report.template import write_template
from .options import check_outputs
from .reading import read, read_labs


def run(arguments: Namespace) -> None:
    check_outputs(outputs=[arguments.template], inputs=[*arguments.logs, *arguments.labs])
    logs = [read(path, arguments) for path in arguments.logs]
    labs = read_labs(arguments)
    descriptions = [describe(log) for log in logs] + [describe(lab, is_lab=True) for lab in labs]
    print("\n\n".join(descriptions))
    together = describe_together(merged(logs, arguments.run), labs)
    if together:
        print(f"\n{together}")
    if arguments.template:
        write_template(logs, labs, arguments.template)
        print(
            f"\nWrote {arguments.template}. Mark the roles in it, then give it to fit with --setup."
        )
