"""A status other than ok names the signal behind it."""

import numpy as np
import pandas as pd
import pytest
from plants import tanks

import pyomo_gpmhe as gm

LOG = tanks(200, 1).drop(columns="upper")


@pytest.mark.parametrize(
    "column, rows, value, status",
    [
        ("lower", np.s_[100:101], np.nan, "missing"),
        ("lower", np.s_[100:101], 9.0, "outlier"),
        ("lower", np.s_[60:101], LOG["lower"].iloc[60], "frozen"),
        ("pump", np.s_[100:101], np.nan, "input_held"),
        ("pump", np.s_[100:101], 6.0, "extrapolation"),
    ],
)
def test_the_estimate_names_it(tank_model, column, rows, value, status):
    log, estimator = LOG.copy(), gm.Estimator(tank_model, solver="realtime")
    log.iloc[rows, log.columns.get_loc(column)] = value
    found = [estimator.step(sample) for sample in log.iloc[:101].to_dict("records")]
    assert found[50].causes == {} and found[-1].status == status
    assert found[-1].causes[status] == (column,) and tuple(found[-1].causes) == found[-1].flags


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_report_and_the_workbook_name_it(tank_model, gpmhe, tmp_path, monkeypatch, jobs):
    monkeypatch.chdir(tmp_path)
    tank_model.save("m.gpmhe")
    LOG.iloc[:40].assign(pump=LOG["pump"].mask(LOG.index == LOG.index[30])).to_csv("a.csv")
    LOG.iloc[:40].assign(lower=LOG["lower"].mask(LOG.index == LOG.index[20])).to_csv("b.csv")
    flags = "-o", "e.xlsx", "--report", "r.html", "--solver", "realtime", "--jobs", jobs
    assert "1 input_held (pump)" in gpmhe("estimate", "m.gpmhe", "a.csv", "b.csv", *flags)[1]
    flagged = pd.read_excel("e.xlsx", "Flagged rows", engine="calamine").set_index("status")
    assert flagged.loc["input_held", ["signal", "run"]].tolist() == ["pump", "a.csv"]
    assert flagged.loc["missing", ["signal", "run"]].tolist() == ["lower", "b.csv"]
    assert "a measurement was missing (lower)" in (tmp_path / "r.html").read_text("utf-8")
