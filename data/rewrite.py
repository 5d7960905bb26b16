"""Writes the files in this folder again, from the flowsheets and the simulated column."""

import sys
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).resolve().parent


def campaigns():
    reactors, jacketed, tanks = map(
        import_module, ("batch_reactors", "jacketed_reactor", "closed_loop")
    )
    found = {name: reactors.campaign(name) for name in reactors.REACTORS}
    return found | {"jacketed_reactor": jacketed.campaign(), "tanks": tanks.campaign()}


if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent / "flowsheets"))
    for name, log in campaigns().items():
        log.to_excel(HERE / f"{name}.xlsx")
    column = import_module("column")
    for period in column.PERIODS:
        history, lab, _ = column.exports(period)
        history.to_csv(HERE / f"column_{period}.csv", lineterminator="\n")
        lab.to_excel(HERE / f"lab_{period}.xlsx")
