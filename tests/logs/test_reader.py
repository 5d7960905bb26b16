"""The reader on sample exports: their dialects, formats, ambiguities and damage."""

import warnings
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import FILES
from reading import pick, workbook

import pyomo_gpmhe as gm
from pyomo_gpmhe.logs.files import limits
from pyomo_gpmhe.logs.table import numbers
from pyomo_gpmhe.logs.tidy.merging import merged

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")
SHEETS = FILES / "spreadsheets"
CLEAN = pd.read_csv(SHEETS / "clean.csv", index_col=0, parse_dates=True)
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    """Lines are parted by " / "."""

    def read(text, **options):
        (tmp_path / "log.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        return gm.read_log(tmp_path / "log.csv", **options)

    return read


def same(log, expected):
    pd.testing.assert_frame_equal(
        log,
        expected,
        check_names=False,
        check_index_type=False,
        check_freq=False,
        check_column_type=False,
        rtol=1e-12,
    )


@pytest.mark.parametrize(
    "name",
    [
        "clean.csv",
        "newest_first.csv",
        "us_dates_bom.csv",
        "unicode_text.txt",
        "german.csv",
        "time_per_tag.csv",
        "title_units_footer.xlsx",
    ],
)
def test_exports_equal_the_clean_log(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        log = gm.read_log(SHEETS / name)
    same(log, CLEAN)
    has_units = name in ("german.csv", "title_units_footer.xlsx")
    assert list(log.attrs["units"].values()) == (["m³/h", "m", "m"] if has_units else [])


@pytest.mark.parametrize("name", ["historian_errors.csv", "long_with_quality.csv"])
def test_bad_samples_are_missing_and_counted(name):
    expected = CLEAN.copy()
    expected.iloc[[10, 11, 50, 90, 130, 170, 200], 2] = NAN
    with pytest.warns(gm.DataWarning, match="7 of 'LT202.PV'"):
        same(gm.read_log(SHEETS / name), expected)


@pytest.mark.parametrize("order", ["as logged", "reversed", "sorted"])
def test_clock_change(read, order):
    header, *rows = (SHEETS / "clock_change.csv").read_text().splitlines()
    rows = {
        "as logged": rows,
        "reversed": rows[::-1],
        "sorted": sorted(rows, key=lambda row: row[:19]),
    }[order]
    with pytest.raises(gm.InputError, match="clock change.*--timezone"):
        read("\n".join([header, *rows]))
    log = read("\n".join([header, *rows]), timezone="Europe/Berlin")
    assert (log.to_numpy() == CLEAN.to_numpy()).all() and set(log.index.diff()[1:].seconds) == {60}


@pytest.mark.parametrize("skipped", [0, 2])
def test_lost_seconds(read, skipped):
    header, *rows = (SHEETS / "seconds_lost.csv").read_text().splitlines()
    with pytest.warns(gm.DataWarning, match="10 s apart"):
        log = read("\n".join([header, *rows[skipped:]]))
    times = pd.date_range("2026-03-12 22:00", periods=240, freq="10s")
    same(log, CLEAN.set_axis(times)[skipped:])


DATES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.000",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d/%m/%y %H:%M",
    "%d-%b-%y %H:%M:%S",
    "%B %d, %Y %I:%M %p",
    "%Y/%m/%d %H:%M",
    "%a %b %d %H:%M:%S %Y",
    "%Y%m%d%H%M%S",
    "%Y%m%dT%H%M%S",
    "%H:%M:%S %d.%m.%Y",
    "two columns",
    "serial",
]


class Dialect:
    """A random way of writing a table as text."""

    def __init__(self, random):
        self.random = random
        self.separator = self.pick(",", ";", "\t", "|")
        self.date_form = self.pick(*DATES)
        self.shape = self.pick("wide", "wide", "long", "per tag")
        self.decimal = self.pick(".", ",")
        self.grouping = self.pick("", "", " ", "'", "." if self.decimal == "," else ",")
        if self.date_form == "two columns":
            self.clock = ["Date", "Time"]
        else:
            self.clock = [self.pick("Time", "Zeit", "timestamp")]
        self.units_in = self.pick(None, "row", "name")
        if self.shape == "long" and self.units_in == "row":
            self.units_in = None

    def pick(self, *options):
        return pick(self.random, *options)

    def number(self, value):
        if np.isnan(value):
            return self.pick("", "Bad", "#N/A", "I/O Timeout", "NaN", f"-3{self.decimal}4E+38")
        marks = str.maketrans({",": self.grouping, ".": self.decimal})
        return f"{value:,.4f}".translate(marks)

    def when(self, stamp):
        if self.date_form == "serial":
            days = (stamp - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
            return [str(days).replace(".", self.decimal)]
        if self.date_form == "two columns":
            return [f"{stamp:%d.%m.%Y}", f"{stamp:%H:%M:%S}"]
        return [stamp.strftime(self.date_form)]

    def header(self, titles):
        if self.shape == "long":
            return ["Tag", *self.clock, "Value"]
        return self.side_by_side(self.clock, titles)

    def body(self, table, titles):
        rows = []
        for stamp, values in table.iterrows():
            when, cells = self.when(stamp), [self.number(value) for value in values]
            if self.shape == "long":
                rows += [[tag, *when, cell] for tag, cell in zip(titles, cells)]
            else:
                rows.append(self.side_by_side(when, cells))
        return rows

    def side_by_side(self, clock, cells):
        """One row, with the clock at its start or before each cell."""
        if self.shape == "wide":
            return clock + cells
        row = []
        for cell in cells:
            row += [*clock, cell]
        return row

    def disordered(self, body):
        backwards = body[::-1]
        with_a_copy = [*body, body[3]]
        rotated = body[6:] + body[:6]
        with_a_blank = [*body[:5], [], *body[5:]]
        return self.pick(body, backwards, with_a_copy, rotated, with_a_blank)

    def rows(self, table):
        titles = [f" {name} [kg/h]" if self.units_in == "name" else name for name in table]
        header = self.header(titles)
        body = self.disordered(self.body(table, titles))
        preamble = self.pick(
            [],
            [["Export of unit 7"], []],
            [["Plant", "North"], ["Exported", "2026-01-01 08:00"], []],
        )
        rows = [*preamble, header]
        if self.units_in == "row":
            rows.append(["" if name in self.clock else "kg/h" for name in header])
        rows += body
        if self.shape == "wide":
            averages = ["Average"] + [self.number(1.5)] * (len(header) - 1)
            rows += self.pick([], [[], averages])
        return rows

    def as_bytes(self, table):
        rows = self.rows(table)
        quotes_all = self.pick(True, False, False)

        def quoted(cell):
            return f'"{cell}"' if quotes_all or self.separator in cell else cell

        lines = [self.separator.join(map(quoted, row)) for row in rows]
        text = self.pick("\n", "\r\n").join(lines)
        return text.encode(self.pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))


def random_table(random):
    """It runs over midnight, and has some gaps."""
    rows = random.integers(12, 40)
    names = ["Füllstand", "TI 101.PV", "x=1"][: random.integers(2, 4)]
    start = pd.Timestamp(2026, random.integers(1, 13), random.integers(1, 28), 23, 50)
    noise = random.normal(size=(rows, len(names)))
    scales = 10.0 ** random.integers(-1, 5, len(names))
    values = (noise * scales).round(4)
    values[random.random(values.shape) < 0.08] = NAN
    return pd.DataFrame(values, pd.date_range(start, periods=rows, freq="min"), names)


@pytest.mark.parametrize("seed", range(120))
def test_a_table_in_a_random_dialect_reads_back(tmp_path, seed):
    random = np.random.default_rng(seed)
    table = random_table(random)
    dialect = Dialect(random)
    (tmp_path / "log.csv").write_bytes(dialect.as_bytes(table))

    log = gm.read_log(tmp_path / "log.csv")
    same(log[list(table)], table)
    units = dict.fromkeys(table, "kg/h") if dialect.units_in else {}
    assert log.shape == table.shape and log.attrs["units"] == units


def write_xls(path, table):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for i, row in enumerate([["Time", *table], *table.itertuples()]):
        for j, cell in enumerate(row):
            form = "yyyy-mm-dd hh:mm" if j == 0 else "General"
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str=form))
    book.save(path)


@pytest.mark.parametrize("suffix", ["xlsx", "xlsm", "ods", "xls", "parquet"])
def test_formats(tmp_path, suffix):
    path, table = tmp_path / f"log.{suffix}", CLEAN.iloc[110:130]
    if suffix == "xls":
        write_xls(path, table)
    elif suffix == "parquet":
        table.to_parquet(path)
    else:
        table.to_excel(path, engine="odf" if suffix == "ods" else "openpyxl")
    same(gm.read_log(path), table)


@pytest.mark.parametrize(
    "text, flag, option, expected",
    [
        (
            "time,a / 03/04/2026 10:00,1 / 03/04/2026 10:01,2",
            "--date-order",
            {"date_order": "mdy"},
            "2026-03-04 10:00:00 1.0",
        ),
        (
            "time,a / 01/03/2026,1 / 01/04/2026,2 / 01/05/2026,3",
            "--date-order",
            {"date_order": "dmy"},
            "2026-03-01 00:00:00 1.0",
        ),
        ("time;a / 0;1,234 / 1;2,500", "--decimal", {"decimal": ","}, "0.0 1.234"),
        ('time,a / 0,"1,234" / 1,987', "--decimal", {"decimal": "."}, "0.0 1234.0"),
        ("time;a / 0;1.234 / 1;987", "--decimal", {"decimal": ","}, "0.0 1234.0"),
        (
            "time,a / 46093.25,1 / 46093.5,2",
            "--time-unit",
            {"time_unit": "excel"},
            "2026-03-12 06:00:00 1.0",
        ),
        (
            "tag,time,value,quality / a,0,5,1 / a,1,6,0",
            "--good-quality",
            {"good_quality": "1"},
            "0.0 5.0",
        ),
    ],
)
def test_what_is_ambiguous_is_asked(read, text, flag, option, expected):
    with pytest.raises(gm.InputError, match=flag):
        read(text)
    log = read(text, **option)
    assert f"{log.index[0]} {log.iloc[0, 0]}" == expected


@pytest.mark.parametrize(
    "text, times, columns",
    [
        ("Time [min],a / 0,1 / 0.5,2", [0, 30], {"a": [1, 2]}),
        ("t,a / h,bar / 0,1 / 2,2", [0, 7200], {"a": [1, 2]}),
        ("time_ms,T / 0,1 / 250,2", [0, 0.25], {"T": [1, 2]}),
        ("T,F / 300,1 / 301,2", [0, 1], {"T": [300, 301], "F": [1, 2]}),
        ("time,a / 23:59:50,1 / 00:00:00,2 / 00:00:10,3", [86390, 86400, 86410], {"a": [1, 2, 3]}),
        ("time,a,b / 0,1 / 1,2,3 / 2,4,5,", [0, 1, 2], {"a": [1, 2, 4], "b": [NAN, 3, 5]}),
        (
            "0 1.5 / 2  1.6 / 4 1.7 / 6 1.5 / 8 1.1",
            [0, 2, 4, 6, 8],
            {"column 2": [1.5, 1.6, 1.7, 1.5, 1.1]},
        ),
        ("a,b / Bad,1 / 2,3 / 4,5 / Total,9", [0, 1, 2], {"a": [NAN, 2, 4], "b": [1, 3, 5]}),
        ("batch,time,a / A,0,1 / A,1,２ / Total,1,3", [0, 1], {"batch": ["A", "A"], "a": [1, 2]}),
        ("time,a / 0,-999 / 1,350", [0, 1], {"a": [NAN, 350]}),
        (
            "Time (mm:ss),T (in),T (out) / 00:00,1,2 / 00:05,3,4",
            [0, 5],
            {"T (in)": [1, 3], "T (out)": [2, 4]},
        ),
        (
            "time,a,mode / 0,1,Auto / 1,2,Max cooling",
            [0, 1],
            {"a": [1, 2], "mode": ["Auto", "Max cooling"]},
        ),
        (
            "time,a.Quality,a.Value,b.Quality,b.Value / 0,Bad,1,Good,2 / 1,Good,3,Bad,4",
            [0, 1],
            {"a.Value": [NAN, 3], "b.Value": [2, NAN]},
        ),
        (
            "time,a,pump status / 0,1,Good / 1,2,Stopped",
            [0, 1],
            {"a": [1, 2], "pump status": ["Good", "Stopped"]},
        ),
        ("time,a / 0,-9999 / 1,5 / 2,−4", [0, 1, 2], {"a": [NAN, 5, -4]}),
        ("time,a / 0,999 / 1,4005 / 2,9999", [0, 1, 2], {"a": [999, 4005, 9999]}),
        ("time,a,b / 0,5 %,ON / 1,6.5 %,off", [0, 1], {"a": [5, 6.5], "b": [1, 0]}),
        ("time,a,a quality,b / 0,1,192,5 / 1,0,24,6", [0, 1], {"a": [1, NAN], "b": [5, 6]}),
        ("time,a,quality / 0,1,0.93 / 1,2,0.95", [0, 1], {"a": [1, 2], "quality": [0.93, 0.95]}),
        (
            "time,T (top),T (bottom) / 0,1,2 / 1,3,4",
            [0, 1],
            {"T (top)": [1, 3], "T (bottom)": [2, 4]},
        ),
        ("time,a / 0,1 / 1,2 / time,a / 2,3", [0, 1, 2], {"a": [1, 2, 3]}),
        (
            "Tag,a,b / Description,Tank level,Feed flow / Units,m,kg / 0,1,2 / 1,3,4",
            [0, 1],
            {"Tag": [0, 1], "a": [1, 3], "b": [2, 4]},
        ),
        (
            "a,,b, / Time,Value,Time,Value / 0,1,0,5 / 10,2,20,6 / 20,3,,",
            [0, 10, 20],
            {"a": [1, 2, 3], "b": [5, NAN, 6]},
        ),
        (
            "time,a,time,b / 0,1,1,5 / 10,2,11,6 / 20,3,17,7",
            [0, 10, 20],
            {"a": [1, 2, 3], "b": [5, 6, 7]},
        ),
        (
            "batch,time,a / 7,0,1 / ,1,2 / 8,0,3 / ,1,4",
            [0, 1, 0, 1],
            {"batch": [7, 7, 8, 8], "a": [1, 2, 3, 4]},
        ),
        (
            "time,reactor,a,b / 0,R1,1,1 / 0,R2,2,1 / 60,R1,3,1 / 60,R2,4,1",
            [0, 60, 0, 60],
            {"reactor": ["R1", "R1", "R2", "R2"], "a": [1, 3, 2, 4], "b": [1] * 4},
        ),
    ],
)
def test_layouts(read, text, times, columns):
    log = read(text)
    assert list(log.index) == times
    np.testing.assert_equal(log.to_dict("list"), columns)


def test_offsets_and_unix_time_are_the_same_instants(read):
    expected = pd.date_range("2026-10-25 00:59", periods=2, freq="min", tz="UTC")
    for first, second in (
        ("2026-10-25T02:59:00+02:00", "2026-10-25T02:00:00+01:00"),
        ("25 Okt 2026 02:59 MESZ", "25 Okt 2026 02:00 MEZ"),
        (1792889940, 1792890000),
    ):
        assert list(read(f"time,a / {first},1 / {second},2").index) == list(expected)


def test_fill_holds_a_value_but_not_a_bad_one(read):
    rows = [f"a,{t},{t}" for t in range(5)] + ["u,0,7", "u,2,Bad", "u,3,9"]
    log = read(" / ".join(["tag,time,value", *rows]), fill="hold")
    np.testing.assert_equal(log["u"].tolist(), [7, 7, NAN, 9, 9])


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no table"),
        ("<html><table>", "not a table"),
        ("time,a / 0,1,5 / 1,2,5", "2 names for 3 columns"),
        ("time,a / " + " / ".join(f"{t % 8},{t}" for t in range(16)), "--run"),
        ("time,a / " + "0,1 / " * 600 + "1,2,3,4", "line 602"),
        ("time [furlong],a / 0,1 / 1,2", "--time-unit"),
    ],
)
def test_what_cannot_be_read_says_why(read, text, message):
    with pytest.raises(gm.InputError, match=message):
        read(text)


@pytest.mark.parametrize("separator", ";§¦")
def test_a_separator_that_the_first_line_declares(read, separator):
    log = read(f"sep={separator}\n" + "t,a\n0,2.5\n1,3.5\n2,1.5\n".replace(",", separator))
    assert log["a"].to_dict() == {0: 2.5, 1: 3.5, 2: 1.5}


def test_a_stray_byte_spoils_one_letter_and_is_reported(tmp_path):
    (tmp_path / "log.csv").write_bytes("time,Größe,x".encode() + b"\xeb\n0,1,2\n1,3,4\n")
    with pytest.warns(gm.DataWarning, match="--encoding"):
        assert list(gm.read_log(tmp_path / "log.csv")["Größe"]) == [1, 3]


def test_one_batch_a_sheet(tmp_path):
    batch = [["time [min]", "a", "b"], [0, 1, 2], [1, 3, 4], [2, 5, 6]]
    spelt_otherwise = [["Time [min]", " A", "b"], *batch[1:]]
    workbook(tmp_path / "b.xlsx", Notes=[["yield", 0.9]], B1=batch, B2=spelt_otherwise)
    log = gm.read_log(tmp_path / "b.xlsx")
    assert log.to_dict("list") == {
        "sheet": ["B1"] * 3 + ["B2"] * 3,
        "a": [1, 3, 5] * 2,
        "b": [2, 4, 6] * 2,
    }
    assert log.attrs["run"] == "sheet" and len(gm.read_log(tmp_path / "b.xlsx", sheet="b2")) == 3


def test_excel_errors_formulas_and_split_times(tmp_path):
    cells = [1.5, "#DIV/0!", "=1+1", "2,5", 3]
    rows = [[datetime(2026, 3, 4), time(8, i), cell] for i, cell in enumerate(cells)]
    workbook(tmp_path / "b.xlsx", Data=[["Date", "Time", "a"], *rows])
    with pytest.warns(gm.DataWarning, match="2 of 'a'"):
        log = gm.read_log(tmp_path / "b.xlsx")
    times = pd.date_range("2026-03-04 08:00", periods=5, freq="min")
    same(log, pd.DataFrame({"a": [1.5, NAN, NAN, 2.5, 3]}, times))


def test_limits_refuse_before_allocating(read, tmp_path, monkeypatch):
    with pytest.raises(gm.InputError, match="rows once resampled"):
        read("time,a / 0,1 / 1e8,2", sample_time=1, fill="hold")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(gm.InputError, match="stray cells"):
        gm.read_log(tmp_path / "far.xlsx")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 10**6)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**5)
    with pytest.raises(gm.InputError, match="when unpacked"):
        gm.read_log(tmp_path / "bomb.xlsx")


def test_damaged_files_never_give_a_traceback(tmp_path):
    random = np.random.default_rng(0)
    names = ["german.csv", "long_with_quality.csv", "title_units_footer.xlsx", "time_per_tag.csv"]
    refused = 0
    for name in names * 25:
        data = bytearray((SHEETS / name).read_bytes())
        if name.endswith(".csv"):
            data = data[: random.integers(20, 1500)]
        for at in random.integers(len(data), size=4):
            data[at] = random.choice(list(b',;\n"9:. -e\xff'))
        (tmp_path / name).write_bytes(data)
        try:
            assert len(gm.read_log(tmp_path / name))
        except gm.InputError:
            refused += 1
    assert 0 < refused < 100


def test_units_are_converted_or_refused(read):
    log = read("time,T [°F],F [l/min],P [barg] / 0,212,1000,1 / 1,32,500,2")
    with pytest.warns(gm.DataWarning, match="converted"):
        found = numbers(log, [" t ", "f"], {" t ": "degC", "f": "m³/h"})
    np.testing.assert_allclose(found, [[100, 60], [0, 30]], atol=1e-9)
    with pytest.raises(gm.InputError, match="barg"):
        numbers(log, ["P"], {"P": "kPa"})


def test_a_file_with_nothing_but_its_runs(read):
    assert list(read("time,a / 0,1 / 1,2", run="a")["a"]) == [1, 2]


def test_a_file_of_runs_that_has_no_row_within_a_log_leaves_that_whole():
    logs = [pd.DataFrame({"a": [1.0, 2, 3]}, np.arange(3.0) + start) for start in (0, 10)]
    around = pd.DataFrame({"x": [5.0, 6], "batch": [1, 2]}, [-1.0, 20.0])
    found = merged([*logs, around], "batch")
    assert [log["a"].to_dict() for log in found] == [log["a"].to_dict() for log in logs]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_result_that_has_not_arrived_has_no_time(read):
    rows = [f"2025-03-0{day} 06:00,1.{day},2025-03-0{day} 09:00" for day in range(1, 6)]
    log = read(" / ".join(["drawn,q,arrived", *rows, "2025-03-06 06:00,1.6,"]), resample=False)
    assert log["arrived"].isna().tolist() == 5 * [False] + [True]
