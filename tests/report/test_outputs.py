import io
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import CHROMIUM_FLAGS, FILES
from plants import tanks

import pyomo_gpmhe as gm

QUICK = ["--recipe", "linear", "--smoothing", "1", "--input-term", "none", "--state-lag", "0"]
HOSTILE = "=1+1</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def hostile():
    """A model, estimates and a log in which a state and a run have hostile names."""
    log = tanks(300, 0).rename(columns={"upper": HOSTILE}).assign(batch="{=A1}")
    log.index = pd.Timestamp("2026-03-01") + pd.to_timedelta(log.index, "s")
    log.attrs["units"] = {HOSTILE: "m"}
    model = gm.fit(
        log, states=[HOSTILE, "lower"], measured=["lower"], inputs=["pump"], recipe="linear"
    )
    log.iloc[100:120, 2] = np.nan
    return model, gm.Estimator(model, solver="realtime").run(log, run="batch", residuals=True), log


def test_workbook(hostile, tmp_path):
    gm.report.write_estimates(tmp_path / "out.xlsx", *hostile)
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    sheet = book["Estimates"]
    assert sheet.freeze_panes == "B2" and sheet["A3"].value == hostile[1].index[1]
    assert (sheet["B2"].value, sheet["C1"].value) == ("{=A1}", f"{HOSTILE} [m]")
    assert not any(
        cell.data_type == "f" for each in book for row in each.iter_rows() for cell in row
    )
    assert "xl/charts/chart2.xml" in zipfile.ZipFile(tmp_path / "out.xlsx").namelist()
    assert any("typically off" in str(cell.value) for cell in book["Summary"]["A"])
    with pytest.warns(gm.DataWarning):
        np.testing.assert_allclose(gm.read_log(tmp_path / "out.xlsx")[HOSTILE], hostile[1][HOSTILE])


def test_csv_keeps_text_as_text(hostile, tmp_path):
    model, table, _ = hostile
    gm.report.write_estimates(tmp_path / "out.csv", model, table.assign(batch="=cmd"))
    written = pd.read_csv(tmp_path / "out.csv")
    assert written.columns[2] == f"'{HOSTILE}" and set(written["batch"]) == {"'=cmd"}
    np.testing.assert_allclose(written["lower_residual"], table["lower_residual"])


def test_notebook_figures(hostile):
    found = gm.report.figures(*hostile, labs=hostile[2].iloc[::50, [1]])
    assert {"estimate", "95 % band", "logged", "lab", "residual", "missing"} <= {
        t.name for t in found["trends"].data
    }
    assert [trace.name for trace in found["scores"].data] == [
        "this model",
        "linear Kalman filter",
        "ridge regression on lags",
    ]


def test_report_in_a_browser_at_500000_rows(hostile, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("no Chromium on the PATH, so the report is not tested in a browser")
    from playwright.sync_api import sync_playwright

    model, *tables = hostile
    times = pd.date_range("2026-01-01", periods=500_000, freq="2s")
    table, log = (each.iloc[np.arange(500_000) % 300].set_axis(times) for each in tables)
    table.iloc[123_456, 1] = 99.0
    gm.report.write_report(tmp_path / "r.html", model, table, log, title=HOSTILE)
    assert (tmp_path / "r.html").stat().st_size < 50e6
    with sync_playwright() as playwright:
        page, trouble = (
            playwright.chromium.launch(executable_path=browser, args=CHROMIUM_FLAGS).new_page(),
            [],
        )
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on(
            "request", lambda request: request.url.startswith("file:") or trouble.append(request)
        )
        page.goto((tmp_path / "r.html").as_uri())
        page.wait_for_selector("#scores .bars")
        assert page.inner_text("h1") == HOSTILE and not page.query_selector("img")
        assert HOSTILE in page.text_content("#trends .annotation-text")
        estimate = "document.getElementById('trends')._fullData.find(t => t.name == 'estimate')"
        assert page.evaluate(f"Math.max(...{estimate}.y)") == 99
        box = page.locator("#trends .nsewdrag").first
        box.scroll_into_view_if_needed()
        for _ in range(2):  # Each drag zooms in about twentyfold.
            before = page.evaluate(f"{estimate}.x[0]")
            corner = box.bounding_box()
            page.mouse.move(corner["x"] + 300, corner["y"] + 80)
            page.mouse.down()
            page.mouse.move(corner["x"] + 350, corner["y"] + 80, steps=5)
            page.mouse.up()
            page.wait_for_function(f"() => {estimate}.x[0] > {before}")
            page.wait_for_timeout(500)  # Or the next press would make a double click.
        assert set(np.diff(page.evaluate(f"Array.from({estimate}.x)"))) == {2000}
        assert trouble == []


def test_inspect(gpmhe):
    status, out, _ = gpmhe("inspect", FILES / "spreadsheets" / "title_units_footer.xlsx")
    words = " ".join(out.split())
    for fact in (
        "sheet: Data",
        "header row: 3",
        "to 2026-03-13 01:59:00",
        "sample time: 60 s",
        "gaps: 0",
        "LT201.PV m 0.7118 3.7184 0",
    ):
        assert status == 0 and fact in words


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_the_template_takes_the_place_of_flags(gpmhe, tmp_path, suffix):
    log, setup = FILES / "spreadsheets" / "german.csv", tmp_path / f"setup.{suffix}"
    assert gpmhe("inspect", log, "--template", setup)[0] == 0
    assert gpmhe("inspect", log, "--template", setup)[0] == 2
    table = pd.read_excel(setup) if suffix == "xlsx" else pd.read_csv(setup)
    table["role"], table["upper bound"], table["noise std"] = (
        ["Input", "state", "state + measured"],
        [None, 4.5, None],
        [None, None, 0.02],
    )
    table.to_excel(setup, index=False) if suffix == "xlsx" else table.to_csv(
        setup, index=False, sep=";", decimal=","
    )
    status, *_ = gpmhe(
        "fit",
        log,
        "--setup",
        setup,
        *QUICK,
        "-o",
        tmp_path / "m.gpmhe",
        "--report",
        tmp_path / "r.html",
    )
    model = gm.load(tmp_path / "m.gpmhe")
    assert (status, model.inputs, model.states, model.measured) == (
        0,
        ["FC101.PV"],
        ["LT201.PV", "LT202.PV"],
        ["LT202.PV"],
    )
    assert model.bounds == {"LT201.PV": (-np.inf, 4.5)} and model.measurement_cov[
        0, 0
    ] == pytest.approx(4e-4)
    assert model.units["FC101.PV"] == "m³/h" and "training data" in (tmp_path / "r.html").read_text(
        "utf-8"
    )


def test_estimate_converts_units_and_takes_labs(gpmhe, tank_model, tmp_path):
    log, model = tanks(80, 1), replace(tank_model, units={"lower": "m", "upper": "m"})
    model.save(tmp_path / "m.gpmhe")
    pd.DataFrame({"PUMP ": log["pump"], "Lower (cm)": 100 * log["lower"]}).to_csv(
        tmp_path / "log.csv"
    )
    labs = log.iloc[[10], [1]].assign(arrived=70.0) + [0.1, 0]
    labs.to_csv(tmp_path / "labs.csv")
    words = "--labs", tmp_path / "labs.csv", "--lab-std", "upper=0.01", "--solver", "realtime"
    status, out, err = gpmhe("estimate", tmp_path / "m.gpmhe", tmp_path / "log.csv", *words)
    expected = gm.Estimator(model, solver="realtime", lab_std={"upper": 0.01}).run(log, labs=labs)
    assert status == 0 and "converted" in err
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["upper"], expected["upper"])
