"""Exports are read right, or the reader says where it is unsure."""

import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pyomo_gpmhe as gm

NAN = np.nan


def heard(path, **options):
    """The table, and all that the reader warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = gm.read_log(path, **options)
    return log, " ".join(str(each.message) for each in caught)


@pytest.fixture
def read(tmp_path):
    """Lines are parted by " / ", and @7 is seven minutes past eight."""

    def read(text, end="\n", **options):
        text = re.sub(r"@(\d+)", lambda found: f"2026-05-18 08:{found[1]:0>2}:00", text)
        (tmp_path / "log.csv").write_text(text.replace(" / ", "\n") + end, "utf-8")
        return heard(tmp_path / "log.csv", **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


SMALL = [["time", "a"], [0, 1.5], [1, 2.5], [2, 3.5]]


@pytest.mark.parametrize("cell", ["BZ1048576", "XFD2"])
def test_a_stray_cell_is_named_before_the_sheet_is_opened(tmp_path, cell):
    book = workbook(tmp_path / "b.xlsx", Log=SMALL, Other=SMALL)
    book["Log"][cell] = "x"
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(gm.InputError, match=f"'Log' reaches to .*{cell}.*stray cells"):
        gm.read_log(tmp_path / "b.xlsx")
    assert len(gm.read_log(tmp_path / "b.xlsx", sheet="Other")) == 3


@pytest.mark.parametrize("filled", [True, False])
def test_in_an_ods_file_only_filled_cells_count(tmp_path, filled):
    pd.DataFrame(SMALL).to_excel(tmp_path / "a.ods", engine="odf", header=False, index=False)
    far = (
        '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/>'
        '</table:table-row><table:table-row><table:table-cell table:number-columns-repeated="77"/>'
        + '<table:table-cell office:value-type="float" office:value="1"/>' * filled
        + "</table:table-row></table:table>"
    )
    with (
        zipfile.ZipFile(tmp_path / "a.ods") as old,
        zipfile.ZipFile(tmp_path / "b.ods", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</table:table>", far.encode()))
    if filled:
        with pytest.raises(gm.InputError, match="BZ1048005.*stray cells"):
            gm.read_log(tmp_path / "b.ods")
    else:
        assert len(gm.read_log(tmp_path / "b.ods")) == 3


@pytest.mark.parametrize(
    "line",
    [
        "2026-05-18 08:{:02}:00,1451.95,34.06",
        "18.05.2026 08:{:02};-1,25E-03;12,50",
        "34.06\t2026-05-18 08:{:02}:00",
        '"2026-05-18 08:{:02}:00","Feed","1451"',
    ],
)
def test_a_last_line_that_is_cut_anywhere_gives_no_wrong_row(read, line):
    lines = "\n".join(line.format(minute) for minute in range(10, 22))
    whole = read(lines)[0]
    assert read(lines, end="")[1] == ""
    for cut in range(1, len(line.format(21)) - 1):
        log, told = read(lines[:-cut], end="")
        assert told or log.isna().any(axis=None) or len(log) == 11
        assert len(log) >= 11 and log.index.isin(whole.index).all()
        assert ((log == whole.loc[log.index]) | log.isna()).all(axis=None)


def test_a_last_number_that_may_be_cut_is_kept_with_a_warning(read):
    log, told = read("time,a / 0,34.125 / 1,34.25 / 2,33.875 / 3,34.625 / 4,34.1", end="")
    assert log["a"].iloc[-1] == 34.1 and "may be cut" in told


BODY = " / @0,1.5,7 / @1,2.5,8 / @2,3.5,9"


@pytest.mark.parametrize(
    "header, names, units",
    [
        ("Logger,Pond,4,v1,x / STAMP,a,b / TS,Deg C,m / ,Avg,Smp", "a b", "Deg C|m"),
        (",Probe A,Probe A / ,SN 17,SN 17 / Date and Time,a (ppm),b (C)", "a b", "ppm|C"),
        ("Model,X / Ch,01,02 / Tag,a,b / Unit,°C,bar / Type,Meas,Meas / Data", "a b", "°C|bar"),
        ("Unit,kg,m /  / Time,a,b", "a b", "kg|m"),
        ("Unit,Reactor 3 / Time,a,b", "a b", ""),
        ('Title: x / Time,"a, °F (S/N: 42)","b, % (LGR S/N: 42, SEN S/N: 42)"', "a b", "°F|%"),
        ("Site,North,Line 2 /  / Moment,a,b", "a b", ""),
        ("时间,进料, / ,a,b", "a b", ""),
        ("Time,T,T / ,top,base", "T_top T_base", ""),
        (",R1,R2 / time,T,T", "R1_T R2_T", ""),
        ("Time,pH,rpm / -,-,1/min", "pH rpm", "-|1/min"),
    ],
)
def test_the_names_and_units_among_the_rows_above(read, header, names, units):
    log, told = read(header + BODY)
    assert [name.replace(" ", "_") for name in log] == names.split() and not told
    assert "|".join(log.attrs["units"].values()) == units and log.iloc[:, 0].sum() == 7.5


def test_a_group_stands_over_its_columns(read):
    log = read("Time,R1,,R2, / ,T,pH,T,pH / @0,1,2,3,4 / @1,5,6,7,8")[0]
    assert list(log) == ["R1 T", "R1 pH", "R2 T", "R2 pH"]


def test_two_rows_that_could_be_the_names_are_told(read):
    log, told = read("Moment,TI1,FI2 / When,Top,Feed" + BODY)
    assert list(log) == ["TI1", "FI2"] and "--header-row 2" in told
    log, told = read("Moment,TI1,FI2 / When,Top,Feed" + BODY, header_row=2)
    assert list(log) == ["Top", "Feed"] and not told


@pytest.mark.parametrize(
    "above, names",
    [
        ("Pilot still data (a,b,c). / (c is shifted by two rows) / ", "column 1"),
        ("Data of today.", "column 1"),
        ("# x (m) y z", "x"),
    ],
)
def test_a_sentence_is_no_header(read, above, names):
    log, told = read(above + " / 5.1 8.9 2.0 / 5.0 9.2 2.1 / 5.3 8.8 2.2")
    assert log.columns[0] == names and log.shape == (3, 3)
    assert ("--header-row" in told) == (names != "x")
