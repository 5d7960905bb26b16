"""A known table, written in a random mix of layouts, comes back whole or with a message."""

import csv
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pyomo_gpmhe as gm

NAMES = ["Feed flow", "TI101", "Füllstand", "R2.pH", "Brix", "Torque"]
PREAMBLES = [
    [],
    [["Export of unit 7"], []],
    [["Readings of the pilot plant, as logged on Monday."], []],
    [["Plant", "North"], ["Exported", "2026-06-01 08:00:00"], ["Channels", 3], []],
    [["[Header]"], ["Version", 2.1], ["Serial", 40711], ["Gain", 1, 1, 2], ["[Data]"]],
]
SAYS_HOW_TO_SETTLE = re.compile(r"--(header-row|time|tag|value|run|sheet)\b")


class Export:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        count, rows = self.random.integers(2, 5), self.pick(9, 14, 30, 70)
        names = list(self.random.choice(NAMES, count, replace=False))
        step = self.pick("1min", "10min", "25h")
        levels = self.random.choice([3.0, 40.0, 55.0, 700.0], count)
        values = (levels + self.random.normal(size=(rows, count))).round(2)
        times = pd.date_range("2026-05-18 23:00", periods=rows, freq=step)
        self.table = pd.DataFrame(values, times, list(map(str, names)))
        self.clock = self.pick("stamp", "stamp", "date, time", "time, date", "fields")
        self.time_name = self.pick("Time", "Zeitstempel", "When")

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def clock_names(self):
        return {
            "stamp": [self.time_name],
            "date, time": ["Date", "Time"],
            "time, date": ["Time", "Date"],
            "fields": ["Year", "Month", "Day", "Hour", "Minute"],
        }[self.clock]

    def when(self, t):
        date, time = f"{t:%d.%m.%Y}", f"{t:%H:%M:%S}"
        return {
            "stamp": [str(t)],
            "date, time": [date, time],
            "time, date": [time, date],
            "fields": [t.year, t.month, t.day, t.hour, t.minute],
        }[self.clock]

    def header(self, names):
        clock, blank = self.clock_names(), [""] * len(self.clock_names())
        units = [*blank, *["kg/h"] * len(names)]
        attributes = [*blank, *["Avg"] * len(names)]
        sensors = [*blank, *[f"SN {4100 + j}" for j in range(len(names))]]
        plain = [*clock, *names]
        return self.pick(
            [plain],
            [plain, units],
            [plain, units, attributes],
            [sensors, plain],
            [units, plain],
            [[*clock, *(f"{name}, kg/h (S/N: 4100)" for name in names)]],
        )

    def wide(self, table=None):
        table = self.table if table is None else table
        return self.header(list(table)), [[*self.when(t), *row] for t, *row in table.itertuples()]

    def paged(self):
        header, body = self.wide()
        return header, [*body[:5], [], ["Page 2"], *header, *body[5:]]

    def stacked(self):
        header, body = self.wide(self.table.iloc[:, :1])
        second = self.wide(self.table.iloc[:, 1:])
        return header, [*body, *self.pick([], [[]], [[], ["Second unit"]]), *second[0], *second[1]]

    def time_for_each_tag(self):
        self.clock = self.pick("stamp", "date, time", "time, date")
        header, blocks = [], []
        for k, name in enumerate(self.table):
            self.table.iloc[: self.pick(0, 2) * bool(k), k] = np.nan
            extra = self.pick([], [f"Tank {k}"])
            header += [*self.clock_names(), name, *extra]
            own = [
                [*self.when(t), v, *[2] * len(extra)] for t, v in self.table[name].dropna().items()
            ]
            blocks.append(own + [[""] * len(own[0])] * (len(self.table) - len(own)))
        return [header], [sum(cells, []) for cells in zip(*blocks)]

    def long(self):
        tag, value = self.pick(("Tag", "Value"), ("Analyte", "Result"), ("Was", "Betrag"))
        has_site, has_id, has_unit = (self.random.random(3) < 0.4).tolist()
        header = [*["No"] * has_id, tag, *["Site"] * has_site, *self.clock_names(), value]
        names = list(self.table)
        keys = [[names[k // 2], ["east", "west"][k % 2]] for k in range(len(names))]
        if has_site:
            self.table.columns = [" ".join(key) for key in keys]
        cells = [
            (t, keys[k] if has_site else [name], v)
            for t, *row in self.table.itertuples()
            for k, (name, v) in enumerate(zip(names, row))
        ]
        cells = self.pick(cells, cells[::-1], sorted(cells, key=lambda cell: cell[1]))
        body = [
            [*[i + 1] * has_id, *key, *self.when(t), v, *["kg/h"] * has_unit]
            for i, (t, key, v) in enumerate(cells)
        ]
        return [header + ["Unit"] * has_unit], body

    def write(self, folder):
        shape = self.pick(
            self.wide, self.paged, self.stacked, self.time_for_each_tag, self.long, self.long
        )
        header, body = shape()
        if self.clock == "stamp" and self.pick(True, False):
            body.insert(
                2,
                [
                    re.sub(r"^2026-.*", "1970-01-01 00:00:00", c) if isinstance(c, str) else c
                    for c in body[1]
                ],
            )
        rows = [*self.pick(*PREAMBLES), *header, *body]
        if self.pick(True, False, False):
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append([None if cell == "" else cell for cell in row])
            book.save(folder / "log.xlsx")
            return folder / "log.xlsx"
        with open(folder / "log.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=self.pick(",", ";", "\t")).writerows(rows)
            file.write(self.pick("", "", str(body[-1][0])[:7]))  # Still being written.
        return folder / "log.csv"

    def is_in(self, log):
        """Of a name in two parts, one that is the same throughout may be left out."""
        if len(log) != len(self.table) or not (log.index == self.table.index).all():
            return False
        return all(
            any(
                name.split()[-1] in found and np.array_equal(log[found], values, equal_nan=True)
                for found in log.select_dtypes(float)
            )
            for name, values in self.table.items()
        )


def outcome(seed, folder):
    export = Export(seed)
    path = export.write(folder)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            log = gm.read_log(path)
        except gm.InputError as error:
            return False, str(error)
    return export.is_in(log), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_the_table_comes_back_or_a_message_names_the_flag(tmp_path, first):
    outcomes = {seed: outcome(seed, tmp_path) for seed in range(first, first + 100)}
    for seed, (is_right, told) in outcomes.items():
        assert is_right or SAYS_HOW_TO_SETTLE.search(told), seed
        assert "no known cause" not in told, seed
    assert sum(is_right for is_right, _ in outcomes.values()) >= 95
