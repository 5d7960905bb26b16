"""Files that earlier releases wrote. They must never be written again."""

import io
import json
import shutil
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
from conftest import FILES

import pyomo_gpmhe as gm

FORMATS = FILES / "formats"
EXPECTED = json.loads((FORMATS / "expected.json").read_text())


def test_model_version_1():
    model = gm.load(FORMATS / "model-1.gpmhe")
    table = gm.Estimator(model, horizon=3).run(
        pd.DataFrame(EXPECTED["samples"][:6]).set_index("time")
    )
    pd.testing.assert_frame_equal(
        table.reset_index(), pd.DataFrame(EXPECTED["rows"][:6]), atol=1e-4
    )
    assert model.units == {"upper": "m"} and model.sensor_limits.max_rate == {"lower": 1}
    assert "pump delayed 2" in model.summary()


def test_hybrid_model_version_1():
    plant = gm.reactors.reactor1(k1=0.1)
    physics = gm.Physics.discrete(plant.step, states=plant.states, output=plant.output)
    estimator = gm.Estimator(gm.load(FORMATS / "hybrid-1.gpmhe", physics=physics))
    assert [estimator.step({"y": y}).state for y in (4, 3.85)][-1] == pytest.approx(
        EXPECTED["hybrid"], abs=1e-3
    )


@pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")
def test_store_and_estimator_state_version_1(gpmhe, tmp_path, monkeypatch):
    store = shutil.copy(FORMATS / "store-1.db", tmp_path)
    assert gm.read_log(store)["upper"].dropna().to_dict() == {4: 2.1}
    lines = "\n".join(map(json.dumps, EXPECTED["samples"]))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines.encode())))
    flags = "--horizon", 3, "--lab-std", "upper=0.1", "--lab-memory", 2
    out = gpmhe("serve", FORMATS / "model-1.gpmhe", "--store", store, *flags)[1]
    pd.testing.assert_frame_equal(
        pd.DataFrame(map(json.loads, out.splitlines())), pd.DataFrame(EXPECTED["rows"]), atol=1e-4
    )


def test_surrogate_version_1():
    surrogate = gm.surrogate.GPSurrogate.load_from_file(FORMATS / "surrogate-1.json")
    assert surrogate.evaluate_surrogate(pd.DataFrame({"a": [2.5]}))["z"][0] == pytest.approx(
        EXPECTED["surrogate"]
    )


def test_model_version_3():
    expected = json.loads((FORMATS / "expected-3.json").read_text())
    physics = gm.Physics.ode(
        lambda v: {"A": -v["k"] * v["A"]},
        states=["A"],
        parameters={"k": 0.02, "heat": 1.0},
        output=lambda v: {"duty": v["heat"] * v["k"] * v["A"]},
        sample_time=1,
    )
    model = gm.load(FORMATS / "model-3.gpmhe", physics=physics)
    rate, heat = model.learned["k"].predict({"A": [1, 9]}), model.learned["heat"]
    pd.testing.assert_frame_equal(rate, pd.DataFrame(expected["k"]))
    assert [heat.value, heat.std] == pytest.approx(expected["heat"])
    table = gm.Estimator(model).run(pd.DataFrame({"duty": expected["duty"]}), starts={"A": 3.5})
    assert table[["A", "A_std"]].iloc[-1].tolist() == pytest.approx(expected["A"], abs=1e-3)


@pytest.mark.parametrize("state", ["state-2.bin", "state-3.bin"])
def test_model_version_2_and_its_estimator_states(state):
    expected = json.loads((FORMATS / "expected-2.json").read_text())
    model = gm.load(FORMATS / "model-2.gpmhe")
    estimator = gm.Estimator(model, horizon=3, lab_memory=4)
    estimator.restore_state((FORMATS / state).read_bytes())
    estimator.add_lab("q", expected["lab"]["value"], drawn=expected["lab"]["drawn"])
    for sample, (value, std) in zip(expected["samples"], expected["estimates"], strict=True):
        found = estimator.step(sample)
        assert (found.state["q"], found.std["q"]) == pytest.approx((value, std), abs=1e-3)
    assert "goes by" in model.summary()


def estimator_with_labs():
    model = gm.load(FORMATS / "model-1.gpmhe")
    return gm.Estimator(model, horizon=3, lab_std={"upper": 0.1}, lab_memory=3)


@pytest.mark.parametrize("state", ["state-2-dynamic.bin", "state-3-dynamic.bin"])
def test_estimator_states_with_a_lost_input_and_a_past_that_has_come_round(state):
    expected = json.loads((FORMATS / "expected-dynamic.json").read_text())
    estimator = estimator_with_labs()
    estimator.restore_state((FORMATS / state).read_bytes())
    estimator.add_lab("upper", expected["lab"]["value"], drawn=expected["lab"]["drawn"])
    for sample, (value, std) in zip(expected["samples"], expected["estimates"], strict=True):
        found = estimator.step(sample)
        assert (found.state["upper"], found.std["upper"]) == pytest.approx((value, std), abs=1e-4)


def test_the_present_version_of_the_estimator_state_is_written_as_its_file_is():
    saved, estimator = (FORMATS / "state-3-dynamic.bin").read_bytes(), estimator_with_labs()
    estimator.restore_state(saved)
    assert estimator.save_state() == saved


@pytest.mark.parametrize("key", ["window/intervals", "past ring/oldest", "input terms/phase"])
@pytest.mark.parametrize("value", [-1e9, 1e9, np.inf])
def test_a_state_whose_counts_are_out_of_range_is_refused(key, value):
    line, _, data = (FORMATS / "state-3-dynamic.bin").read_bytes().partition(b"\n")
    header, numbers = json.loads(line), np.frombuffer(data, "<f8").copy()
    before = list(header["shapes"].values())[: list(header["shapes"]).index(key)]
    numbers[int(sum(np.prod(shape) for shape in before))] = value
    header["crc"] = zlib.crc32(numbers)
    damaged = json.dumps(header).encode() + b"\n" + numbers.tobytes()
    with pytest.raises(gm.InputError, match="damaged"):
        estimator_with_labs().restore_state(damaged)
