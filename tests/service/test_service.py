import io
import json
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from conftest import kalman_filter, linear_log, linear_model
from plants import TANKS, tanks

import pyomo_gpmhe as gm
from pyomo_gpmhe.service.sensor import Sensor
from pyomo_gpmhe.store.store import Store

LOG = tanks(400, 1)
SAMPLES = LOG.drop(columns="upper").reset_index().to_dict("records")


def text(samples):
    return "".join((each if isinstance(each, str) else json.dumps(each)) + "\n" for each in samples)


@pytest.fixture
def words(tank_model, tmp_path):
    tank_model.save(tmp_path / "m.gpmhe")
    return ["serve", tmp_path / "m.gpmhe", "--store", tmp_path / "s.db", "--solver", "realtime"]


@pytest.fixture
def serve(gpmhe, words, monkeypatch):
    def serve(samples, *flags):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text(samples).encode())))
        status, out, err = gpmhe(*words, *flags)
        return status, [json.loads(line) for line in out.splitlines()], err

    return serve


@pytest.fixture
def expected(tank_model):
    return gm.Estimator(tank_model, solver="realtime").run(LOG).reset_index().to_dict("records")


def start(words):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-m", "pyomo_gpmhe", *words], text=True, **pipes)


def test_kill_9_at_random_moments_loses_and_repeats_nothing(words, expected, tmp_path):
    random, published = np.random.default_rng(0), []
    for _ in range(5):
        with start(words) as process:
            process.stdin.write(text(SAMPLES[max(len(published) - 3, 0) : len(published) + 70]))
            process.stdin.flush()
            lines = [process.stdout.readline() for _ in range(random.integers(4, 40))]
            time.sleep(random.uniform(0, 0.01))
            process.kill()
            rows = [
                json.loads(line)
                for line in lines + process.stdout.readlines()
                if line.endswith("\n")
            ]
        assert all(row in expected for row in rows)
        published += [row for row in rows if row not in published]
        assert len(gm.read_log(tmp_path / "s.db")) >= len(published)
    with start(words) as process:
        out = process.communicate(text(SAMPLES[len(published) :]))[0]
    assert published + [json.loads(line) for line in out.splitlines()] == expected
    stored = gm.read_log(tmp_path / "s.db")
    assert list(stored.index) == list(LOG.index) and list(stored["upper_estimate"]) == [
        row["upper"] for row in expected
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_a_second_process_is_refused_and_sigterm_is_clean(words, serve):
    with start(words) as process:
        print(json.dumps(SAMPLES[0]), file=process.stdin, flush=True)
        assert json.loads(process.stdout.readline())["status"] == "ok"
        status, _, err = serve([])
        assert status == 2 and "Another process" in err
        process.send_signal(signal.SIGTERM)
        assert process.wait(20) == 0 and "Stopped" in process.stderr.read()


def test_bad_lines_are_reported_and_skipped(serve, expected, caplog):
    bad = [
        "{",
        "[1]",
        "x" * 200_000,
        "[" * 50_000,
        {"pump": 1},
        {"time": "soon"},
        {"time": 3, "pump": "high"},
        {"time": 3, "lab": 1},
        '{"time": 3, "pump": 1%s}' % ("0" * 400),
    ]
    status, rows, _ = serve([*SAMPLES[:2], *bad, {"time": 1, "pump": 1}, "", *SAMPLES[2:5]])
    assert (status, rows) == (0, expected[:5])
    assert caplog.text.count("Skipped line") == len(bad)
    assert "Left out the sample at 1," in caplog.text


@pytest.mark.parametrize("good", [0, 15])
def test_a_time_far_in_the_future_does_not_block_the_rest(serve, expected, tmp_path, good):
    serve([*SAMPLES[:good], {**SAMPLES[5], "time": 4e9}], "--keep-days", "1")
    assert serve([{**each, "run": None} for each in SAMPLES[good:20]])[1] == expected[good:20]
    runs = gm.read_log(tmp_path / "s.db")["run"]
    assert runs.value_counts().to_dict() == {"": 20, "withdrawn": 1}


def test_switching_the_model_keeps_the_history(serve, words, tmp_path):
    serve([{**each, "upper": true} for each, true in zip(SAMPLES[:300], LOG["upper"])])
    assert "horizon" in serve([], "--horizon", "5")[2]
    gm.fit(gm.read_log(tmp_path / "s.db"), **TANKS, recipe="linear").save(words[1])
    status, _, err = serve([])
    assert status == 2 and "another model" in err and "--switch-model" in err
    _, rows, _ = serve(SAMPLES[300:301], "--switch-model")
    assert rows[0]["upper"] == pytest.approx(
        gm.Estimator(gm.load(words[1]), solver="realtime").run(LOG.iloc[100:301])["upper"].iloc[-1]
    )
    assert serve(SAMPLES[301:302])[0] == 0
    with pytest.warns(gm.DataWarning):
        assert len(gm.read_log(tmp_path / "s.db")) == 302


def test_runs_labs_and_iso_times(serve, tank_model, tmp_path):
    def at(row):
        return (pd.Timestamp("2026-03-01T00:00+01:00") + pd.Timedelta(seconds=2 * row)).isoformat()

    samples = [{**each, "time": at(i), "run": "B'1"} for i, each in enumerate(SAMPLES[:30])]
    lab = {"time": at(3), "lab": {"upper": 2.9}}
    serve(
        [*samples[:25], {**lab, "lab": {"upper": 29.0}}, lab, {**lab, "time": at(-500)}],
        "--lab-std",
        "upper=0.01",
    )
    _, rows, _ = serve([lab, *samples[25:], {**samples[0], "run": "B2"}], "--lab-std", "upper=0.01")
    labs = pd.DataFrame({"upper": 2.9, "arrived": 50.0}, [6.0])
    replayed = gm.Estimator(tank_model, solver="realtime", lab_std={"upper": 0.01}).run(
        LOG.iloc[:30], labs=labs
    )
    assert [row["upper"] for row in rows] == pytest.approx(
        [*replayed["upper"].iloc[25:], replayed["upper"].iloc[0]], abs=1e-3
    )
    with pytest.warns(gm.DataWarning):
        stored = gm.read_log(tmp_path / "s.db")
    assert stored["upper"].dropna().to_dict() == {pd.Timestamp(at(3)): 2.9} and set(
        stored["run"]
    ) == {"B'1", "B2"}


def test_retention(serve, tmp_path):
    serve(SAMPLES[:100], "--keep-days", 41 / 86400)
    assert list(gm.read_log(tmp_path / "s.db").index) == list(LOG.index[79:100])


def test_a_full_disk_is_named_and_nothing_is_half_done(tank_model, serve, expected, tmp_path):
    with closing(Store(str(tmp_path / "s.db"))) as store:
        sensor, done = (
            Sensor(gm.Estimator(tank_model, solver="realtime"), store, 10, np.inf, False),
            0,
        )
        store._db.execute(f"PRAGMA max_page_count = {store._one('PRAGMA page_count') + 8}")
        with pytest.raises(gm.InputError, match="disk is full"):
            while sensor.take(SAMPLES[done]):
                done += 1
    assert done and serve(SAMPLES[done : done + 3])[1] == expected[done : done + 3]


@pytest.mark.parametrize(
    "script, message",
    [
        ("CREATE TABLE mine (a)", "another program"),
        (
            "CREATE TABLE t (a); PRAGMA application_id = 1196247109; PRAGMA user_version = 2",
            "upgrade",
        ),
    ],
)
def test_other_databases_are_left_alone(serve, tmp_path, script, message):
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection:
        connection.executescript(script)
    before = (tmp_path / "s.db").read_bytes()
    assert message in serve([])[2] and (tmp_path / "s.db").read_bytes() == before


def test_past_the_deadline_the_prediction_is_given(backend):
    log, estimator = (
        linear_log(4),
        gm.Estimator(linear_model(), solver_options={"backend": backend}),
    )
    estimator.run(log.iloc[:2])
    late = estimator.step(log.iloc[2], deadline=1e-6)
    assert late.status == "deadline"
    assert late.state["p"] == pytest.approx(
        kalman_filter(log.assign(y0=log["y0"].iloc[:2], y1=log["y1"].iloc[:2]))["p"].iloc[2]
    )
    assert estimator.step(log.iloc[3]).state["p"] == pytest.approx(kalman_filter(log)["p"].iloc[3])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scheme": "propagated"},
        {"scheme": "ukf"},
        {"bias": ["lower"], "lab_std": {"upper": 0.1}},
    ],
    ids=str,
)
def test_save_and_restore_in_python(tank_model, options):
    faulty = [
        {**each, "lower": 9.0} if i in (18, 19, 20) else each
        for i, each in enumerate(SAMPLES[:24])
        if i != 7
    ]
    steady, restarted = (gm.Estimator(tank_model, horizon=5, **options) for _ in range(2))
    for sample in faulty:
        restarted.reset()
        restarted.restore_state(steady.save_state())
        assert restarted.step(sample) == steady.step(sample)
    with pytest.raises(gm.InputError, match="damaged"):
        restarted.restore_state(steady.save_state()[:-1])
