"""Exports are read right, or the reader says where it is unsure."""

import re
import zipfile
from itertools import product

import numpy as np
import pandas as pd
import pytest
from reading import heard, workbook

import pyomo_gpmhe as gm
from pyomo_gpmhe.cli import main

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    """Lines are parted by " / ", and @7 is seven minutes past eight."""

    def read(text, end="\n", **options):
        text = re.sub(r"@(\d+)", lambda found: f"2026-05-18 08:{found[1]:0>2}:00", text)
        (tmp_path / "log.csv").write_text(text.replace(" / ", "\n") + end, "utf-8")
        return heard(tmp_path / "log.csv", **options)

    return read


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
    far_cell = '<table:table-cell office:value-type="float" office:value="1"/>' if filled else ""
    far = (
        '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/>'
        '</table:table-row><table:table-row><table:table-cell table:number-columns-repeated="77"/>'
        f"{far_cell}</table:table-row></table:table>"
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
        ("Made:,@9 / ,,Mean:,2.5 / ,,Spread:,0.8 / Time,a,b", "a b", ""),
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


def stamps(log):
    return [f"{each:%d %H:%M:%S}" for each in log.index]


@pytest.mark.parametrize(
    "text",
    [
        "Time,Date,a / 23:30,18.05.2026,1 / 00:30,19.05.2026,2",
        "Date,a,Time / 18.05.2026,1,23:30 / 19.05.2026,2,00:30",
        "Year,Month,Day,Hour,Min,a / 2026,5,18,23,30,1 / 2026,5,19,0,30,2",
        "a,YYYY,MM,DD,hh,mm / 1,2026,5,18,23,30 / 2,2026,5,19,0,30",
        "Year,DOY,Hour,Minute,a / 2026,138,23,30,1 / 2026,139,0,30,2",
        "Received,Sampled,a / @0,2026-05-18 23:30,1 / @1,2026-05-19 00:30,2",
        "Start: 2026-05-18 23:30 / Interval: 1 h /  / a,b / 1,5 / 2,6",
        "Start date,18.05.2026 / Start time,23:30 / Sample period [min],60 /  / a,b / 1,5 / 2,6",
    ],
)
def test_the_parts_of_a_time_come_together(read, text):
    log = read(text)[0]
    assert stamps(log) == ["18 23:30:00", "19 00:30:00"] and list(log["a"]) == [1, 2]


def test_finer_fields_count_only_where_times_repeat(read):
    log = read("Date,Hour,a / 2026-05-18,7,1 / 2026-05-18,8,2")[0]
    assert stamps(log) == ["18 07:00:00", "18 08:00:00"]
    assert list(read("Date,Hours,a / 2026-05-18,7,1 / 2026-05-19,8,2")[0]) == ["Hours", "a"]
    assert read("Time,ms,a / @0,0,1 / @0,250,2")[0].index[1].microsecond == 250_000


def test_a_first_time_and_a_step(read):
    log, told = read("Rate,x / Sampling rate,4,Hz /  / a,b / 1,5 / 2,6 / 3,7")
    assert list(log.index) == [0, 0.25, 0.5] and "--sample-time" in told
    log, told = read("Delta_X,0.5,0.5 / X,a,b / 2.0,1,5 / 2.5,2,6 / 3.0,3,7")
    assert list(log.index) == [2, 2.5, 3] and list(log) == ["a", "b"] and not told
    only_first = "Time,a / @0,1 / ,2 / ,3"
    assert stamps(read(only_first, sample_time=30)[0])[-1] == "18 08:01:00"
    with pytest.raises(gm.InputError, match="--sample-time"):
        read(only_first)


@pytest.mark.parametrize(
    "header, row, extra",
    [
        ("Time,a,Time,b,x", "@{0},{1},@{2},{3},9", ["x"]),
        ("Time,a,SP,Time,b,SP", "@{0},{1},9,@{2},{3},9", ["a SP", "b SP"]),
        ("a,Time,b,Time", "{1},@{0},{3},@{2}", []),
        ("Tag,Time,Value,Tag,Time,Value", "a,@{0},{1},b,@{2},{3}", []),
        ("a time,a,a status,b time,b,b status", "@{0},{1},Good,@{2},{3},Good", []),
    ],
)
def test_each_tag_keeps_its_own_times(read, header, row, extra):
    rows = [row.format(i, i + 0.5, i + 2, 10.5 + i) for i in range(4)]
    log = read(" / ".join([header, *rows]))[0]
    np.testing.assert_equal(log["a"].tolist(), [0.5, 1.5, 2.5, 3.5, NAN, NAN])
    np.testing.assert_equal(log["b"].tolist(), [NAN, NAN, 10.5, 11.5, 12.5, 13.5])
    assert sorted(log) == sorted(["a", "b", *extra])


def test_a_second_time_that_may_be_the_rows_is_told(read):
    text = "Filled,a,b,Emptied,c / " + " / ".join(f"@{i},1,2,@{i + 9},3" for i in range(4))
    assert "--time" in read(text)[1]
    log, told = read(text, time="Filled")
    assert len(log) == 4 and not told


def long_rows(row, signals, count=8):
    """Signal k of sample i has the value 100 k + i + 0.5."""
    return " / ".join(
        row.format(*signal.split(), i=i, k=k, value=100 * k + i + 0.5)
        for i in range(count)
        for k, signal in enumerate(signals)
    )


@pytest.mark.parametrize(
    "header, row, signals, is_guess",
    [
        ("VarName,When,VarValue,Validity", "{0},@{i},{value},1", ["a", "b"], False),
        ("TagID,TagName,Time,Value", "{k},{0},@{i},{value}", ["a", "b"], False),
        ("Wann,Was,Betrag", "@{i},{0},{value}", ["Druck", "Stand"], True),
        ("Wann,Nr,Was,Betrag,Grenze", "@{i},{i},{0},{value},{k}", ["Druck", "Stand"], True),
        ("Time,Tag,Site,Value", "@{i},{0},{1},{value}", ["T in", "T out", "p in"], False),
        ("Time,Tag,Rig,Value", "@{i},{0},{1},{value}", ["T in", "T out", "p in"], True),
        ("Time,Id,Value", "@{i},{0},{value}", ["17", "23"], True),
        ("Time,Tag,Value,Unit", "@{i},{0},{value},{1}", ["air °C", "air %"], False),
    ],
)
def test_long_tables_whatever_their_columns_are_called(read, header, row, signals, is_guess):
    log, told = read(f"{header} / {long_rows(row, signals)}")
    assert list(log) == signals and not log.attrs.get("run") and ("--tag" in told) == is_guess
    expected = np.arange(8)[:, None] + 100 * np.arange(log.shape[1]) + 0.5
    np.testing.assert_equal(log.to_numpy(), expected)


def test_tag_and_value_settle_a_long_table(read):
    text = "When,What,Low,High / " + long_rows("@{i},{0},{value},{i}.7{k}", ["a", "b"])
    log, told = read(text)
    assert log.attrs["run"] == "What" and "--tag 'What'" in told
    assert list(read(text, tag="what")[0]) == ["a Low", "a High", "b Low", "b High"]
    log, told = read(text, tag="What", value="Low")
    assert list(log) == ["a", "b"] and "16 of 'High'" in told


def test_a_long_table_keeps_its_batches(read):
    rows = [f"B{i // 2},{tag},@{i},{i}" for i in range(4) for tag in "ab"]
    log = read(" / ".join(["Batch,Tag,Time,Value", *rows]))[0]
    assert log.to_dict("list") == {
        "Batch": ["B0", "B0", "B1", "B1"],
        "a": [0, 1, 2, 3],
        "b": [0, 1, 2, 3],
    }


@pytest.mark.parametrize("label, names", [("Reactor", "1234"), ("Rig", "ABCD"), ("No", "1234")])
@pytest.mark.parametrize("offset", [0, 1])
def test_reactors_in_one_table_are_never_merged(read, label, names, offset):
    rows = [
        f"2026-05-18 08:0{i}:0{k * offset},{name},{20 + 5 * k + i / 10},7.{i * (k + 3) % 7}"
        for i in range(8)
        for k, name in enumerate(names)
    ]
    log, told = read(" / ".join([f"Time,{label},T,pH", *rows]))
    assert log.attrs["run"] == label and len(log) == 32 and bool(told) == (label != "Reactor")


def test_a_mode_or_an_analyst_makes_no_runs(read):
    rows = [f"@{i},{'AB'[i % 2]},{'Auto' if i % 10 < 5 else 'Hand'},{i % 7}.5" for i in range(30)]
    log, told = read(" / ".join(["Time,Who,Mode,a", *rows]))
    assert log.shape == (30, 3) and not log.attrs.get("run") and not told


def test_a_lims_table(read):
    log, told = read(
        "Sample No,Collected,Test,Flag 1,Result,Units,Analyst / "
        "101,2026-03-03,Cu,,0.3,mg/L,AB / 101,2026-03-03,Cu,,0.5,mg/L,CD / "
        "101,2026-03-03,Cl,,90,mg/L,AB / 102,2026-03-10,Cu,,<0.05,mg/L,AB / "
        "102,2026-03-10,Cl,<,5,mg/L,CD / 103,2026-03-11,Cu,,ND,mg/l,AB / "
        "103,2026-03-11,Cl,,cloudy,mg/L,CD / 104,2026-03-24,Cu,,0.2,,AB / "
        "104,2026-03-24,Cl,,91,mg/L,AB"
    )
    np.testing.assert_equal(
        log.to_dict("list"), {"Cu": [0.4, NAN, NAN, 0.2], "Cl": [90, NAN, NAN, 91]}
    )
    assert log.attrs["units"] == {"Cu": "mg/L", "Cl": "mg/L"}
    assert "2 of 'Cu' (only a limit" in told and "1 of 'Cu': averaged" in told


def block(header, first, minute=0, title=None):
    """Four rows from this minute on. One column rises from `first`, and the other stays there."""
    above = [title, header] if title else [header]
    rows = [f"@{minute + i},{first + i}.5,{first}" for i in range(4)]
    return " / ".join(above + rows)


def test_a_header_that_changes_starts_another_table(read):
    text = f"{block('Time,a,b', 0)} / Sum,8,0 /  / {block('Time,c,d', 10, 1, 'Second')}"
    log, told = read(text)
    assert log.sum().to_dict() == {"a": 8, "b": 0, "c": 48, "d": 40} and "--header-row" in told
    log, told = read(text, header_row=9)
    assert list(log) == ["c", "d"] and "8 of 'the rows above" not in told
    log = read(f"{block('Time,a,b', 0)} / {block('Time,b,a', 10, 4)}")[0]
    assert log["a"].tolist() == [0.5, 1.5, 2.5, 3.5, 10, 10, 10, 10] and not log.attrs.get("run")
    with pytest.raises(gm.InputError, match="second header has '103'"):
        read(f"{block('Time,101,102', 0)} / {block('Time,103,104', 10, 4)}")


def test_a_wider_table_far_down(read):
    first = " / ".join(f"{t},1.5" for t in range(700))
    log = read(f"time,a / {first} / time,b,c,d / 0,1,2,3 / 1,4,5,6 / 2,7,8,9")[0]
    assert log.count().to_dict() == {"a": 700, "b": 3, "c": 3, "d": 3}
    log = read(f"time,a / {first} / time,b,c / 0,1,2 / 1,4,5", header_row=702)[0]
    assert list(log) == ["b", "c"]


def test_the_same_header_again(read):
    def parts(titles, minutes, header="Time,a,b"):
        blocks = (block(header, 10 * k, minutes * k, title) for k, title in enumerate(titles))
        return " /  / ".join(blocks)

    log, told = read(parts(["Page 1", "Page 2"], 4))
    assert log.shape == (8, 2) and not told
    log = read(parts(["Unit: R1", "Unit: R2"], 0))[0]
    assert log.attrs["run"] == "section" and list(log["section"]) == ["R1"] * 4 + ["R2"] * 4
    assert "--run section" in read(parts(["Batch 7", "Batch 8"], 20))[1]
    assert read(parts(["Batch 7", "Batch 8"], 20), run="section")[0]["section"].nunique() == 2
    by_tag = "FI1 / Time,Value / @0,1 / @1,2 / @2,3 /  / TI2 / Time,Value / @0,5 / @1,6 / @2,7"
    log = read(by_tag)[0]
    assert log.to_dict("list") == {"FI1": [1, 2, 3], "TI2": [5, 6, 7]}


def test_a_remark_among_the_rows_is_no_header(read):
    log = read("Time,a,b / @0,1,2 / @1,1,2 / @2,1,2 / ,probe out,cleaned / @3,1,2 / @4,1,2")[0]
    assert log.sum().to_dict() == {"a": 5, "b": 10}


def test_two_logs_under_one_header_are_told(read):
    rows = [f"2026-05-18 08:0{i}:{second}0,{i + second}" for second in (0, 3) for i in range(8)]
    assert "starts again at row 9" in read(" / ".join(["Time,a", *rows]))[1]


def test_every_number_is_accounted_for(read):
    log, told = read(
        "Time,a,a quality,b / @0,1,Good,5 / @1,2,Bad,-9999 / ,3,Good,6 / @2,4,Good,oops / "
        "@3,5,Good,7 / @3,6,Good,7 / @4,7,Good,8 / @5,8,Good,8 / @6,8,Good,8 / @7,8,Good,8 / "
        "@8,8,Good,8 / @9,8,Good,8 / @9,8,Good,8 / Sum,99,,99"
    )
    assert log.attrs["read"]["numbers"] == "27 found, 17 kept, 10 left out"
    assert log.count().sum() == 17
    for cause in (
        "1 of 'a' (bad quality)",
        "1 not a number; 1 a code for no value",
        "1 of 'a', 1 of 'b': in rows that have no time",
        "1 of 'a', 1 of 'b': in rows that repeat others",
        "1 of 'a', 1 of 'b': at times that come again",
    ):
        assert cause in told


def test_sheets_that_are_passed_over_are_named(tmp_path):
    book = workbook(
        tmp_path / "b.xlsx", Log=SMALL, Limits=[["x", "y"], [1, 2]], Old=SMALL, Notes=[["Hi"]]
    )
    book["Old"].sheet_state = "hidden"
    book.save(tmp_path / "b.xlsx")
    log, told = heard(tmp_path / "b.xlsx")
    assert "2 of 'Limits': this sheet has no time column" in told and "'Old' is hidden" in told
    assert "'Notes'" in log.attrs["read"]["passed over"]


def test_rare_values_survive_resampling(read):
    fast = [f"a,{t},1" for t in range(0, 100, 10)]
    text = " / ".join(["tag,time,value", *fast, "lab,33,5", "lab,36,6", "lab,71,7"])
    assert read(text)[0]["lab"].dropna().to_dict() == {40: 5, 50: 6, 70: 7}
    log, told = read(text + "".join(f" / b,{50 + t / 10},{t}" for t in range(7)))
    assert f"{7 - log['b'].count()} of 'b': a row has room" in told


@pytest.mark.parametrize("stray", ["1970-01-01", "1899-12-30", "2000-01-01", "2062-05-18"])
def test_a_stray_time_is_left_out_by_name(read, stray):
    log, told = read(f"Time,a / {stray} 00:00:00,9" + " / @0,1 / @1,2 / @2,3")
    assert list(log["a"]) == [1, 2, 3] and stray in told


def test_a_long_pause_makes_no_empty_rows(read):
    rows = []
    for start, t in product((0, 10**7), range(5)):
        rows += [f"{tag},{start + t + k / 3},1" for k, tag in enumerate("ab")]
    log = read(" / ".join(["tag,time,value", *rows]))[0]
    assert len(log) == 12 and list(log.count()) == [10, 10]


@pytest.mark.parametrize("day, changes", [("10-25", True), ("10-14", False), ("11-18", False)])
def test_a_clock_change_is_blamed_only_on_a_day_that_has_one(read, day, changes):
    hours = [0, 1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    rows = [f"2026-{day} {h:02}:{m}0,{i}.{m}" for i, h in enumerate(hours) for m in range(6)]
    text = " / ".join(["Time,a", *rows])
    if changes:
        with pytest.raises(gm.InputError, match="clock change"):
            read(text)
    else:
        told = read(text)[1]
        assert "6 of 'a': at times that come again" in told and "clock change" not in told


def test_inspect_shows_the_first_rows_and_lab_files_have_their_own_flags(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("time,a\n0,1.25\n1,2\n2,3\n")
    (tmp_path / "lab.csv").write_text("x,y,z\nMoment,b,c\n0,7.75,1\n2,8,1\n")
    command = ["inspect", str(tmp_path / "log.csv"), "--labs", str(tmp_path / "lab.csv")]
    assert main(command) == 0
    shown = capsys.readouterr()
    assert re.search(r"as they were read:\n +a\ntime *\n0.0 +1.25", shown.out)
    assert "--lab-header-row 2" in shown.err
    assert main([*command, "--lab-header-row", "2", "--lab-time", "Moment"]) == 0
    assert "2 of 2 rows fall within" in capsys.readouterr().out


@pytest.mark.parametrize(
    "header, row",
    [
        ("Stamp,Age (h),a", "@{i},0.{i:02},{i}.5"),
        ("Time,x,Phase time,a", "@{i},1.5,00:{cycle:02}:00,{i}.5"),
        ("Time,Phase,a", "@{i},step {cycle},{i}.5"),
        ("Time,x,y,Time of max,a", "@{i},1,2,@{i},{i}.5"),
        ("Time,Quality,a", "@{i},{grade},{i}.5"),
        ("Time,a", "@{i},+  {i}.5"),
        ("#type,stamp,stamp,double / ,_start,_time,a", ",@0,@{i},{i}.5"),
        ("a,t_stamp", "{i}.5,{ms}"),
        ("Date,Time,a", "2026-05-18,08{i:02},{i}.5"),
        ("a,,b, / Count:,48,Count:,48", "@{i},{i}.5,@{i},1"),
        ("Time,Tag,Value", "@{i},a,{i}.5 / ,b,7"),
    ],
)
def test_other_columns_do_not_move_the_rows(read, header, row):
    rows = (
        row.format(i=i, cycle=i % 12, grade="ABC"[i // 16], ms=(1779091200 + 60 * i) * 1000)
        for i in range(48)
    )
    log = read(" / ".join([header, *rows]))[0]
    assert stamps(log) == [f"18 08:{i:02}:00" for i in range(48)] and not log.attrs.get("run")
    assert log["a"].tolist() == [i + 0.5 for i in range(48)]


def test_a_time_of_day_apart_from_the_date_needs_the_times_name(read):
    log = read("Date,a,Peak time / 2026-05-18,1,16:56 / 2026-05-19,2,03:10")[0]
    assert stamps(log) == ["18 00:00:00", "19 00:00:00"] and "Peak time" in log


def test_a_daily_report(read):
    days = (f"Date:,2026-05-{d} / Time,a,b / 06:00,1,2 / 12:00,3,4 / 18:00,5,6" for d in (18, 19))
    assert stamps(read(" /  / ".join(days))[0])[2:4] == ["18 18:00:00", "19 06:00:00"]


def test_a_table_on_its_side(read):
    log = read("Run 7 / Drawn,@0,@5,@9,@30 / a,1,2,3,4 / b,5,6,7,8")[0]
    assert log.to_dict("list") == {"a": [1, 2, 3, 4], "b": [5, 6, 7, 8]} and len(stamps(log)) == 4


def test_curves_with_their_own_minutes(read):
    log = read("UV,,pH, / min,mAU,min,pH / 0,1,0,7 / 1,2,2,8 / 2,3,4,9 / 3,4,,")[0]
    assert log["pH"].dropna().to_dict() == {0: 7, 120: 8, 240: 9} and log["UV"].count() == 4


def test_numbered_replicates_are_names(read):
    log = read("Time (h),a,,b, / ,1,2,1,2 / 0,5.5,5.1,3,4 / 4,5,5,3,4 / 8,4,4,3,4")[0]
    assert list(log) == ["a 1", "a 2", "b 1", "b 2"] and len(log) == 3


def test_segments_with_a_step_and_lines_of_separators(read):
    segment = "Delta_X,0.5,0.5 / X,a,b / ,1.5,2 / ,2.5,3 / ,3.5,4 / ,,"
    assert list(read(f"{segment} / {segment}")[0].index) == [0, 0.5, 1, 1.5, 2, 2.5]


def test_a_sheet_for_each_tag(tmp_path):
    rows = [["Time", "Value"], *([f"2026-05-18 08:0{i}", i + 0.5] for i in range(4))]
    workbook(tmp_path / "b.xlsx", FI1=rows, TI2=rows)
    log, told = heard(tmp_path / "b.xlsx")
    assert list(log) == ["FI1", "TI2"] and len(log) == 4 and not told


def test_tables_that_share_an_extra_column(read):
    log = read(f"{block('Time,a,No', 0)} /  / {block('Time,b,No', 10)}")[0]
    assert list(log) == ["a", "No, table at row 1", "b", "No, table at row 7"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_tag_with_few_values_has_its_own_times_too(read, order):
    sensor = ["Time,a"] + [f"@{i},1.5" for i in range(60)]
    lab = ["Time,lab", "@5,7", "@25,7", "@45,7"] + [","] * 57
    log = read(" / ".join(",".join(pair[::order]) for pair in zip(sensor, lab)))[0]
    assert list(log["lab"].dropna().index.minute) == [5, 25, 45] and log["a"].count() == 60


@pytest.mark.parametrize(
    "spelling", ["%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S"]
)
def test_a_long_column_of_dates_is_read_as_a_short_one_is(tmp_path, spelling):
    times = pd.date_range("2026-01-30", periods=6000, freq="10min")
    table = pd.DataFrame({"time": times.strftime(spelling), "flow": 1.5})
    table.to_csv(tmp_path / "a.csv", index=False)
    log, said = heard(tmp_path / "a.csv")
    assert list(log.index) == list(times) and not said
    log.iloc[0, 0] = 2.0
    assert log["flow"].sum() == 2 + 1.5 * 5999
