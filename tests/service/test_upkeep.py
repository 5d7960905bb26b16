"""Backing up a store, refitting from it, and comparing the models."""

import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import pyomo_gpmhe as gm
from pyomo_gpmhe.logs.tidy.labs import held_back
from pyomo_gpmhe.service.sensor import Sensor
from pyomo_gpmhe.store.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")
ROWS, START = 900, pd.Timestamp("2026-03-01T00:00:00+00:00")
WRONG_TIMES = {300: 1.8e12, 400: "2032-01-01T00:00:00Z", 500: "2031-01-01T00:00:00Z"}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A store in use. Its model knows nothing of `feed`, on which the purity has come to depend."""
    folder, random = tmp_path_factory.mktemp("live"), np.random.default_rng(0)
    heat, feed = np.repeat(random.normal(size=(2, ROWS // 10)), 10, axis=1)
    purity = 5 + heat + 0.8 * feed
    first_log = pd.DataFrame({"heat": heat, "purity": 5 + heat + 0.02 * random.normal(size=ROWS)})
    first_log.index = pd.date_range(START, periods=ROWS, freq="min")
    model = gm.fit(first_log, states=["purity"], inputs=["heat"], recipe="history")
    model.save(folder / "old.gpmhe")
    with closing(Store(str(folder / "s.db"))) as store:
        sensor = Sensor(gm.Estimator(model, solver="realtime"), store, 10, np.inf, False)
        for k, time in enumerate(first_log.index):
            line = {"time": time.isoformat(), "heat": float(heat[k]), "feed": float(feed[k])}
            line["time"] = WRONG_TIMES.get(k, line["time"])
            lab = {"purity": float(purity[k] + 0.02 * random.normal())} if k % 15 == 7 else None
            sensor.take(line | {"lab": lab})
        yield folder


def test_a_backup_of_a_live_store_is_whole_and_can_be_served(live, gpmhe, tmp_path, monkeypatch):
    assert f"{ROWS} samples" in gpmhe("backup", live / "s.db", "-o", tmp_path / "copy.db")[1]
    assert os.listdir(tmp_path) == ["copy.db"]
    pd.testing.assert_frame_equal(gm.read_log(tmp_path / "copy.db"), gm.read_log(live / "s.db"))
    line = json.dumps({"time": (START + pd.Timedelta(minutes=ROWS)).isoformat(), "heat": 0})
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(line.encode())))
    words = "serve", live / "old.gpmhe", "--solver", "realtime", "--store", tmp_path / "copy.db"
    assert "purity_std" in gpmhe(*words)[1]
    assert "in use" in gpmhe("backup", live / "s.db", "-o", live / "s.db")[2]
    assert "Cannot back up" in gpmhe("backup", live / "old.gpmhe", "-o", tmp_path / "b.db")[2]


def test_check_reads_a_store_in_use(live, gpmhe, tmp_path):
    words = "serve", live / "old.gpmhe", "--check", "--store"
    assert "can go on" in gpmhe(*words, live / "s.db")[1]
    assert "--switch-model" in gpmhe(*words, live / "s.db", "--horizon", 4)[2]
    assert gpmhe(*words, live / "s.db", "--horizon", 4, "--switch-model")[0] == 0
    assert gpmhe(*words, tmp_path / "new.db")[0] == 0 and os.listdir(tmp_path) == []


@pytest.mark.skipif(sys.platform == "win32", reason="it uses Unix permissions")
def test_a_store_in_a_read_only_folder_is_read(live, tmp_path):
    for name in ("s.db", "s.db-wal"):
        shutil.copy(live / name, tmp_path)
    script = """
import os, sys, pyomo_gpmhe as gm
gm.read_log(sys.argv[1])  # While it may still import.
os.chmod(".", 0o555)
os.geteuid() or os.setuid(65534)
print(len(gm.read_log("s.db")))
"""
    words = [sys.executable, "-c", script, live / "s.db"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    tmp_path.chmod(0o700)
    assert done.stdout == f"{ROWS - 1}\n", done.stderr


def test_a_refit_from_the_store_is_compared_on_results_that_it_has_not_seen(live, gpmhe, tmp_path):
    new = tmp_path / "new.gpmhe"
    status, _, err = gpmhe("fit", live / "s.db", "--state", "purity", "--hold-back", 12, "-o", new)
    assert status == 0, err
    assert sorted(gm.load(new).inputs + gm.load(new).measured) == ["feed", "heat"]
    out = gpmhe("compare", new, live / "s.db", "--last", 12, "--solver", "realtime")[1]
    scores = next(line for line in out.splitlines() if line.startswith("RMSE"))
    published, running, refitted = map(float, scores.split()[1:])
    stored = gm.read_log(live / "s.db")
    errors = (stored["purity_estimate"] - stored["purity"]).dropna().iloc[-12:]
    assert published == pytest.approx(np.sqrt((errors**2).mean()), rel=1e-3)
    assert running == pytest.approx(published, rel=0.05) and refitted < 0.2 * running
    assert "The new model is clearly better" in out


def test_the_last_results_are_held_back_by_their_dates():
    late, early = (
        pd.DataFrame({"q": [1, np.nan, 3.0]}, pd.date_range(day, periods=3))
        for day in ("2026-02-01", "2026-01-01")
    )
    assert [table["q"].count() for table in held_back([late, early], "q", 3)] == [0, 1]
    with pytest.raises(gm.InputError, match="only 4 values"):
        held_back([late, early], "q", 4)
