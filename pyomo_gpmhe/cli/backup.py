"""gpmhe backup"""

from argparse import Namespace

from ..store.format import back_up
from .options import check_outputs


def run(arguments: Namespace) -> None:
    own_files = [arguments.store + end for end in ("", "-wal", "-shm", ".lock")]
    check_outputs(outputs=[arguments.output], inputs=own_files)
    samples = back_up(arguments.store, arguments.output)
    held = "1 sample" if samples == 1 else f"{samples:,} samples"
    print(f"Wrote {arguments.output}, with {held}.")
