"""read_log beside pandas.read_csv, on one-minute data for 50 tags: python benchmarks/reading.py"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_gpmhe as gm


def seconds(function, *arguments, **options):
    """The best of three: by the clock, and in processor time, since pandas may use every core."""
    times = []
    for _ in range(3):
        started = np.array([time.perf_counter(), time.process_time()])
        function(*arguments, **options)
        times.append([time.perf_counter(), time.process_time()] - started)
    return np.min(times, axis=0)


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
            theirs, ours = seconds(pd.read_csv, path, **dialect), seconds(read_log, path)
            found[name] = theirs[0], ours[0], *(ours / theirs)
    columns = ["read_csv, s", "read_log, s", "ratio", "ratio in processor time"]
    print(f"pandas {pd.__version__}", pd.DataFrame(found, columns).T.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
