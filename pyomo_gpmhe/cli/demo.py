"""gpmhe demo: the commands that a user would type, on a simulated reactor."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..reactors import reactor1
from ..report.writer import write_table
from . import main

_STARTS = (3, 1), (1, 3), (2, 4), (2, 2), (3.5, 2.5), (1.2, 1.2)


def run(arguments: Namespace) -> int:
    folder = Path(arguments.out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {folder} ({error.strerror}); give --out.") from error
    campaign, batch = str(folder / "campaign.xlsx"), str(folder / "batch.xlsx")
    model = str(folder / "reactor.gpmhe")
    estimates, report = str(folder / "estimates.xlsx"), str(folder / "report.html")
    _write_logs(campaign, batch)
    print(
        "A batch reactor turns A into B. In a campaign, the partial pressures x1 and x2 were\n"
        "logged. In production only the total pressure y is, and the soft sensor finds the rest."
    )
    roles = "--state x1 --state x2 --measured y --run batch --bound x1=0: --bound x2=0:"
    for command in (
        ["fit", campaign, *roles.split(), "-o", model],
        ["estimate", model, batch, "-o", estimates, "--report", report],
    ):
        as_typed = [f'"{word}"' if " " in word else word for word in command]
        print("\n$ gpmhe", *as_typed, flush=True)
        status = main(command)
        if status:
            return status
    print(f"\nOpen {report} in a browser.")
    return 0


def _write_logs(campaign: str, batch: str) -> None:
    reactor = reactor1()
    runs = [
        reactor.simulate(start, rows=80, seed=i).assign(batch=i + 1)
        for i, start in enumerate(_STARTS)
    ]
    write_table(pd.concat(runs), campaign)
    write_table(reactor.simulate((2.7, 1.6), rows=150, seed=99), batch)
