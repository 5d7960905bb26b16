"""read_log beside pandas.read_csv, on one-minute data for 50 tags: python benchmarks/reading.py"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_gpmhe as gm


def seconds(function, *arguments, **options):
    times = []
    for _ in range(2):
        started = time.perf_counter()
        function(*arguments, **options)
        times.append(time.perf_counter() - started)
    return min(times)


def main():
    warnings.simplefilter("ignore")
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
            table.to_csv(path, **dialect, **more)
            found[name] = seconds(pd.read_csv, path, **dialect), seconds(gm.read_log, path)
    table = pd.DataFrame(found, ["read_csv, s", "read_log, s"]).T
    print(table.assign(ratio=table["read_log, s"] / table["read_csv, s"]).round(2))


if __name__ == "__main__":
    main()
