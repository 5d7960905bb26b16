"""read_log beside pandas.read_csv, on one-minute data for 50 tags: python benchmarks/reading.py"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_gpmhe as gm


def seconds(function, *arguments, **options):
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def write(path, table, date_format="%Y-%m-%d %H:%M:%S", **dialect):
    """The values repeat after 50,000 rows, since pandas is slow to write."""
    header, *rows = table[:50_000].to_csv(index=False, **dialect).splitlines()
    separator = dialect.get("sep", ",")
    lines = (
        f"{t}{separator}{rows[i % len(rows)]}\n"
        for i, t in enumerate(table.index.strftime(date_format))
    )
    path.write_text(f"Time{separator}{header}\n" + "".join(lines))


def main():
    warnings.simplefilter("ignore")
    read_log = gm.read_log  # Importing is not reading.
    random, found = np.random.default_rng(0), {}
    index = pd.date_range("2025-01-01", periods=525_600, freq="min", name="Time")
    year = pd.DataFrame(random.normal(50, 10, (len(index), 50)).round(4), index).add_prefix("tag")
    german = {"sep": ";", "decimal": ","}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, table, dialect, more in (
            ("a quarter", year[:131_400], {}, {}),
            ("a year", year, {}, {}),
            ("a year, German, day first", year, german, {"date_format": "%d.%m.%Y %H:%M"}),
            (
                "a year, 0.1 % 'Bad'",
                year.mask(random.random(year.shape) < 1e-3),
                {},
                {"na_rep": "Bad"},
            ),
        ):
            write(path, table, **dialect, **more)
            found[name] = seconds(pd.read_csv, path, **dialect), seconds(read_log, path)
    table = pd.DataFrame(found, ["read_csv, s", "read_log, s"]).T
    print(table.assign(ratio=table["read_log, s"] / table["read_csv, s"]).round(2))


if __name__ == "__main__":
    main()
