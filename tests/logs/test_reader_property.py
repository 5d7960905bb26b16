"""A known table, written in a random mix of layouts, comes back whole or with a message."""

import csv
import re
from itertools import chain

import numpy as np
import pandas as pd
import pytest
from reading import heard, pick, workbook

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
    """A random table. Each of its shapes returns the rows of the header and those of the body."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        count = self.random.integers(2, 5)
        rows = self.pick(9, 14, 30, 70)
        names = list(self.random.choice(NAMES, count, replace=False))
        step = self.pick("1min", "10min", "25h")
        levels = self.random.choice([3.0, 40.0, 55.0, 700.0], count)
        values = (levels + self.random.normal(size=(rows, count))).round(2)
        times = pd.date_range("2026-05-18 23:00", periods=rows, freq=step)
        self.table = pd.DataFrame(values, times, list(map(str, names)))
        self.clock = self.pick("stamp", "stamp", "date, time", "time, date", "fields")
        self.time_name = self.pick("Time", "Zeitstempel", "When")

    def pick(self, *options):
        return pick(self.random, *options)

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
        clock = self.clock_names()
        blank = [""] * len(clock)
        units = blank + ["kg/h"] * len(names)
        attributes = blank + ["Avg"] * len(names)
        sensors = blank + [f"SN {4100 + j}" for j in range(len(names))]
        plain = clock + names
        with_remarks = clock + [f"{name}, kg/h (S/N: 4100)" for name in names]
        return self.pick(
            [plain],
            [plain, units],
            [plain, units, attributes],
            [sensors, plain],
            [units, plain],
            [with_remarks],
        )

    def wide(self, table=None):
        table = self.table if table is None else table
        return self.header(list(table)), [[*self.when(t), *row] for t, *row in table.itertuples()]

    def paged(self):
        header, body = self.wide()
        return header, [*body[:5], [], ["Page 2"], *header, *body[5:]]

    def stacked(self):
        header, body = self.wide(self.table.iloc[:, :1])
        second_header, second_body = self.wide(self.table.iloc[:, 1:])
        between = self.pick([], [[]], [[], ["Second unit"]])
        return header, body + between + second_header + second_body

    def time_for_each_tag(self):
        self.clock = self.pick("stamp", "date, time", "time, date")
        header, blocks = [], []
        for k, name in enumerate(self.table):
            rows_late = self.pick(0, 2)
            if k > 0:
                self.table.iloc[:rows_late, k] = np.nan
            extra_names = self.pick([], [f"Tank {k}"])
            extra_cells = [2] * len(extra_names)
            header += [*self.clock_names(), name, *extra_names]

            values = self.table[name].dropna()
            block = [[*self.when(t), value, *extra_cells] for t, value in values.items()]
            blank_row = [""] * len(block[0])
            blocks.append(block + [blank_row] * (len(self.table) - len(block)))
        return [header], [list(chain(*parts)) for parts in zip(*blocks)]

    def long(self):
        tag, value_name = self.pick(("Tag", "Value"), ("Analyte", "Result"), ("Was", "Betrag"))
        has_site, has_id, has_unit = (self.random.random(3) < 0.4).tolist()
        names = list(self.table)
        if has_site:
            key_names = [tag, "Site"]
            keys = [[names[k // 2], "west" if k % 2 else "east"] for k in range(len(names))]
            self.table.columns = [" ".join(key) for key in keys]
        else:
            key_names = [tag]
            keys = [[name] for name in names]

        header = [*key_names, *self.clock_names(), value_name]
        body = []
        for t, *values in self.table.itertuples():
            body += [[*key, *self.when(t), value] for key, value in zip(keys, values)]
        by_key = sorted(body, key=lambda row: row[: len(key_names)])
        body = self.pick(body, body[::-1], by_key)

        if has_id:
            header = ["No", *header]
            body = [[number, *row] for number, row in enumerate(body, start=1)]
        if has_unit:
            header = [*header, "Unit"]
            body = [[*row, "kg/h"] for row in body]
        return [header], body

    def write(self, folder):
        shape = self.pick(
            self.wide, self.paged, self.stacked, self.time_for_each_tag, self.long, self.long
        )
        header, body = shape()
        if self.clock == "stamp" and self.pick(True, False):
            body.insert(2, [with_clock_unset(cell) for cell in body[1]])
        rows = self.pick(*PREAMBLES) + header + body

        if self.pick(True, False, False):
            workbook(folder / "log.xlsx", Sheet=map(with_blanks_as_none, rows))
            return folder / "log.xlsx"
        with open(folder / "log.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=self.pick(",", ";", "\t")).writerows(rows)
            file.write(self.pick("", "", str(body[-1][0])[:7]))  # Still being written.
        return folder / "log.csv"

    def is_in(self, log):
        if len(log) != len(self.table) or not (log.index == self.table.index).all():
            return False
        return all(has_column(log, name, values) for name, values in self.table.items())


def with_clock_unset(cell):
    return "1970-01-01 00:00:00" if str(cell).startswith("2026-") else cell


def with_blanks_as_none(row):
    return [None if cell == "" else cell for cell in row]


def has_column(log, name, values):
    """Of a name in two parts, one that is the same throughout may be left out."""
    last_word = name.split()[-1]
    return any(
        last_word in found and np.array_equal(log[found], values, equal_nan=True)
        for found in log.select_dtypes(float)
    )


def outcome(seed, folder):
    """Whether the table came back, and what the reader said."""
    export = Export(seed)
    try:
        log, told = heard(export.write(folder))
    except gm.InputError as error:
        return False, str(error)
    return export.is_in(log), told


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_the_table_comes_back_or_a_message_names_the_flag(tmp_path, first):
    outcomes = {seed: outcome(seed, tmp_path) for seed in range(first, first + 100)}
    for seed, (is_right, told) in outcomes.items():
        assert is_right or SAYS_HOW_TO_SETTLE.search(told), seed
        assert "no known cause" not in told, seed
    assert sum(is_right for is_right, _ in outcomes.values()) >= 95
