import re
import subprocess
import sys

import pandas as pd
import pytest
from plants import tanks

import pyomo_gpmhe as gm

ROLES = ["--state", "x1", "--state", "x2", "--measured", "y"]


@pytest.fixture
def log(tmp_path):
    gm.reactors.reactor1().simulate((3, 1), 60).assign(flat=1.0).to_csv(tmp_path / "log.csv")
    return tmp_path / "log.csv"


def test_demo_finds_the_hidden_states(gpmhe, tmp_path):
    status, out, _ = gpmhe("demo", "--out", tmp_path / "a b")
    assert status == 0
    table, truth = (
        gm.read_log(tmp_path / "a b" / f"{name}.xlsx") for name in ("estimates", "batch")
    )
    assert (table["x1"] - truth["x1"]).iloc[20:].abs().max() < 0.1
    printed = float(re.findall(r"x1: RMSE (\S+)", out)[-1])
    assert printed == pytest.approx(((table["x1"] - truth["x1"]) ** 2).mean() ** 0.5, rel=0.01)


@pytest.mark.parametrize(
    "words, message",
    [
        (["--input", "x11"], "did you mean 'x1'"),
        (["--input", "flat"], "'flat' is constant"),
        (["--bound", "x1=5:1"], "crossed"),
        (["--input", "x1"], "named twice"),
        (["--kernel", "matern"], "did you mean 'matern"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(gpmhe, log, words, message):
    status, out, err = gpmhe("fit", log, *ROLES, *words, "-o", log.with_name("m.gpmhe"))
    assert (status, out) == (2, "") and message in err.splitlines()[-1]
    assert list(log.parent.iterdir()) == [log]


def test_too_few_rows(gpmhe, log):
    pd.read_csv(log)[:5].to_csv(log, index=False)
    status, _, err = gpmhe("fit", log, *ROLES, "-o", log.with_name("m.gpmhe"))
    assert status == 2 and "Too few rows" in err


def test_the_log_is_never_overwritten(gpmhe, log):
    before = log.read_bytes()
    assert gpmhe("fit", log, *ROLES, "-o", log)[0] == 2
    assert log.read_bytes() == before


def test_a_file_that_is_no_model(gpmhe, log):
    status, _, err = gpmhe("estimate", log, log)
    assert status == 2 and "not a model file" in err


def test_help_does_not_import_the_numerical_stack():
    command = [sys.executable, "-X", "importtime", "-m", "pyomo_gpmhe", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "--state" in done.stdout and not re.search(
        r"\| +(numpy|pandas|pyomo|casadi)\b", done.stderr
    )


SLOW_TO_LOAD = {"pyomo", "casadi", "sklearn", "plotly", "xlsxwriter", "scipy.signal", "scipy.stats"}


def imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "pyomo_gpmhe", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(re.findall(r"\| +([\w.]+)$", done.stderr, re.MULTILINE))


def test_a_fit_without_physics_imports_only_what_it_needs(tmp_path):
    tanks(150, 0).to_csv(tmp_path / "log.csv")
    imported = imported_by("fit", tmp_path / "log.csv", "--state", "upper", "-o", tmp_path / "m")
    assert "numba" in imported and not imported & SLOW_TO_LOAD


def test_a_real_time_estimate_imports_only_what_it_needs(tank_model, tmp_path):
    model, log = tmp_path / "m.gpmhe", tmp_path / "log.csv"
    tank_model.save(model)
    tanks(30, 1).to_csv(log)
    imported = imported_by("estimate", model, log, "--solver", "realtime")
    for_fitting = {"pyomo_gpmhe.fitting", "scipy.optimize", "scipy.spatial"}
    assert "numba" in imported and not imported & (SLOW_TO_LOAD | for_fitting)
