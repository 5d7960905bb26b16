"""A bad stamp costs one sample, a step of the clock costs none, and no lab result is lost."""

import shutil
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
from plants import tanks

import pyomo_gpmhe as gm
from pyomo_gpmhe.service.sensor import Sensor
from pyomo_gpmhe.store.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")
START, PERIOD = 1.8e9, 2.0
READINGS = tanks(150, 1)[["pump", "lower"]].to_dict("records")


def sample(k, **changes):
    return {"time": START + PERIOD * k, **READINGS[k], **changes}


class Service:
    def __init__(self, model, path):
        self.model, self.path, self.store = model, path, None
        self.restart()

    def restart(self, keep=np.inf, switch=False, **options):
        if self.store:
            self.store.close()
        self.store = Store(str(self.path))
        options = {"solver": "realtime", "lab_std": {"upper": 0.01}} | options
        self.sensor = Sensor(gm.Estimator(self.model, **options), self.store, 10, keep, switch)

    def take(self, lines):
        return [row for line in lines for row in self.sensor.take(line)]

    def ask(self, query):
        with closing(sqlite3.connect(self.path)) as connection:
            return connection.execute(query).fetchall()


@pytest.fixture
def service(tank_model, tmp_path):
    made = Service(tank_model, tmp_path / "s.db")
    yield made
    made.store.close()


def replayed(model, times, numbers):
    estimator = gm.Estimator(model, solver="realtime")
    return [estimator.step(READINGS[k], time=t).state["upper"] for k, t in zip(numbers, times)]


@pytest.mark.parametrize("seed", range(12))
def test_random_bad_stamps_clock_steps_repeats_and_restarts(service, tank_model, seed):
    """The reference is an estimator that gets the good samples, on a clock that never goes back."""
    random, offset, gained = np.random.default_rng(seed), 0.0, 0.0
    faults = {k + random.integers(3): random.integers(5) for k in range(4, 90, 7)}
    good, times, sent, answers = [], [], [], {}
    for k in range(100):
        fault, size = faults.get(k), PERIOD * round(10 ** random.uniform(0.8, 6))
        if fault == 0:
            offset -= size
        elif fault == 1:  # Nothing tells a step ahead from a gap in the samples.
            offset, gained = offset + size, gained + size
        line = sample(k, time=START + PERIOD * k + offset, number=k)
        if fault == 2:
            line["time"] = random.choice(
                [0.0, 1000 * START, line["time"] + size, line["time"] - size]
            )
        else:
            good, times = [*good, k], [*times, START + PERIOD * k + gained]
        if fault == 3 or random.random() < 0.05:
            service.restart()
        if fault == 4:
            assert service.take(sent[-2:]) == [answers[k - 2], answers[k - 1]]
        rows = service.take([line])
        answers |= dict(zip(range(k - len(rows) + 1, k + 1), rows))
        sent.append(line)
    assert [answers[k]["time"] for k in good] == [sent[k]["time"] for k in good]
    found = [answers[k]["upper"] for k in good]
    assert found == pytest.approx(replayed(tank_model, times, good), abs=1e-6)
    stored = gm.read_log(service.path)
    kept = stored[stored["run"] != "withdrawn"] if "run" in stored else stored
    assert list(kept["number"]) == good


def test_the_repeated_hour_gets_its_own_estimates(service, tank_model):
    lines = [sample(k, time=f"2026-10-25T02:00:{2 * (k % 30):02}") for k in range(60)]
    found = [row["upper"] for row in service.take(lines)]
    assert found == pytest.approx(replayed(tank_model, PERIOD * np.arange(60), range(60)))


@pytest.mark.parametrize("labels", ["ABA", "AAA"])
def test_a_batch_label_may_be_used_again(service, tank_model, labels):
    lines = [sample(k, time=PERIOD * (k % 20), run=labels[k // 20]) for k in range(60)]
    found = [row["upper"] for row in service.take(lines)[40:]]
    assert found == pytest.approx(replayed(tank_model, PERIOD * np.arange(20), range(40, 60)))
    assert gm.read_log(service.path)["run"].nunique() == 3


def test_no_wrong_clock_shortens_the_history(service, monkeypatch):
    service.restart(keep=400)
    service.take(sample(k, run=f"B{k // 50}") for k in range(100))
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + 1e8)
    service.take(sample(k, run="B2", time=START + 1e8 + PERIOD * k) for k in range(100, 150))
    assert service.ask("SELECT count(*) FROM samples") == [(150,)]


def test_every_lab_result_is_stored_with_its_batch(service):
    def lab(k, value, **more):
        return {"time": START + PERIOD * k, "lab": {"upper": value}, **more}

    lines = [lab(2, 2.0), *(sample(k, run=f"B{k // 20}") for k in range(25))]
    lines += [lab(10, 2.1, run="B0"), lab(12, 2.2), lab(27, 2.3)]
    lines += [sample(25, lab={"upper": 2.4}), sample(26, lab=None), sample(27, lab={"what": 1})]
    assert len(service.take(lines)) == 28
    assert service.ask("SELECT run, value FROM labs ORDER BY value") == [
        *(("B0", value) for value in (2.0, 2.1, 2.2)),
        *(("B1", value) for value in (2.3, 2.4)),
    ]


def test_another_model_catches_up_on_the_lab_results(service):
    options, truth = {"disturbance": {"upper": 0.1}, "bias": {"lower": 0.5}}, tanks(150, 1)["upper"]
    service.restart(**options)
    labs = {k: {"upper": float(truth.iloc[k] + 0.3)} for k in range(5, 140, 5)}
    before = service.take(sample(k, lab=labs.get(k)) for k in range(140))[-1]
    service.restart(switch=True, horizon=20, **options)
    (after,) = service.take([sample(140)])
    errors = before["upper"] - truth.iloc[139], after["upper"] - truth.iloc[140]
    assert errors == pytest.approx((0.3, 0.3), abs=0.1)


def test_a_plain_copy_of_the_file_is_at_most_a_second_old(service, tmp_path):
    service.take(map(sample, range(20)))
    time.sleep(1.1)
    service.take([sample(20)])
    assert len(gm.read_log(shutil.copy(service.path, tmp_path / "copy.db"))) == 21


def test_a_long_outage_lasts_until_the_readings_have_settled_it(service):
    found = []
    for k in range(60):
        service.take([sample(k, lower=None) if 10 <= k < 40 else sample(k)])
        found.append(service.sensor.is_in_outage)
    assert np.flatnonzero(found).tolist() == list(range(30, 43))


def batch(numbers, first=0, **more):
    return [sample(k, time=PERIOD * (first + i), **more) for i, k in enumerate(numbers)]


def test_a_batch_that_lost_its_first_sample_is_still_new(service, tank_model):
    rows = service.take(batch(range(60)) + batch(range(100, 105), first=1))[60:]
    expected = replayed(tank_model, PERIOD * np.arange(5), range(100, 105))
    assert [row["upper"] for row in rows] == pytest.approx(expected)


def test_samples_that_come_late_do_not_get_the_present_estimate(service, tank_model):
    service.take(sample(k) for k in range(100) if not 30 <= k < 35)
    found = [row["upper"] for row in service.take(map(sample, range(30, 35)))]
    assert found == pytest.approx(replayed(tank_model, PERIOD * np.arange(5), range(30, 35)))


def test_lab_results_stay_with_their_batch_on_its_own_clock(service):
    for k, value in ((0, 2.0), (50, 2.1)):
        first, *rest = batch(range(k, k + 20 + k // 5), run="A")
        service.take([first | {"lab": {"upper": value}}, *rest])
        service.take([{"time": PERIOD * 21, "lab": {"upper": 2.2}}] * (k == 0))
    found = service.ask("SELECT run, value FROM labs ORDER BY value")
    assert found == [("A", 2.0), ("A #2", 2.1), ("A", 2.2)]


def test_a_resent_line_does_not_undo_a_correction(service):
    line = sample(3, lab={"upper": 22.0})
    service.take(
        [*map(sample, range(3)), line, {"time": line["time"], "lab": {"upper": 2.2}}, line]
    )
    assert service.ask("SELECT value FROM labs") == [(2.2,)]


def test_a_batch_keeps_its_start(service, tank_model):
    """Despite a wrong first stamp, and when the store is replayed."""
    service.take([sample(0, run="A", start={"upper": 1e200}), sample(1, run="A")])
    wrong = sample(2, run="B", start={"upper": 2.1}, time=0)
    rows = service.take([wrong, sample(3, run="B"), sample(4, run="C", start={"upper": 2.1})])
    rows += service.take([sample(5, run="C")])
    assert rows[1]["upper_std"] == pytest.approx(rows[2]["upper_std"], rel=0.01)
    stored = gm.read_log(service.path).query("run == 'C'")
    again = gm.Estimator(tank_model, solver="realtime", lab_std={"upper": 0.01}).run(stored)
    assert list(again["upper"]) == pytest.approx([row["upper"] for row in rows[2:]])
