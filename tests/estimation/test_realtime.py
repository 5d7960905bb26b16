import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import REFERENCE_OPTIONS
from plants import tanks

import pyomo_gpmhe as gm
from pyomo_gpmhe.estimation import loop
from pyomo_gpmhe.estimation.ipopt import BlockSolver

TIGHT = {"tolerance": 1e-10, "max_iterations": 200, "tol": 1e-8}


@pytest.mark.parametrize("discount", [1.0, 0.9])
def test_converges_to_the_blocks_optimum(tank_model, discount):
    log = tanks(70, 1).drop(index=[40.0, 42.0])
    log.iloc[[10, 30, 31], 2] = np.nan
    log.iloc[[20, 50], 2] += 0.05  # Within the gate, but well into the robust loss.
    options = {
        "bounds": {"upper": tuple(log["upper"].quantile([0.15, 0.85]))},
        "discount": discount,
    }
    fast = gm.Estimator(tank_model, solver="realtime", solver_options=TIGHT, **options)
    table = fast.run(log)
    assert fast._loop.handovers == 0 and table["upper"].isin(options["bounds"]["upper"]).sum() > 3
    expected = gm.Estimator(tank_model, solver_options={"tol": 1e-8}, **options).run(log)
    assert "solve_failed" not in set(expected["status"])
    # While the window fills, equally good starts hold slightly different weights.
    np.testing.assert_allclose(table.iloc[15:, :4], expected.iloc[15:, :4], atol=2e-5)


def test_its_error_is_ipopts_on_the_reactor(reference_model):
    options = {**REFERENCE_OPTIONS, "discount": None, "prior": [0.1, 4.5]}
    logs, errors = [gm.reactors.reactor1().simulate((1 + i, 3 - i), 50, i) for i in range(3)], []
    for solver in ("realtime", "ipopt"):
        estimator = gm.Estimator(reference_model, solver=solver, **options)
        errors.append(
            np.mean([(estimator.run(log)["x1"] - log["x1"]).iloc[1:] ** 2 for log in logs]) ** 0.5
        )
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_a_replay_is_its_steps_to_the_last_bit(tank_model):
    log = tanks(80, 1).drop(index=[40.0, 42.0, 44.0])[["pump", "lower"]]
    log.iloc[20:26, 0], log.iloc[50, 1] = np.nan, 9.0
    estimator = gm.Estimator(tank_model, solver="realtime")
    steps = [estimator.step(row, time=time) for time, row in log.iterrows()]
    table = estimator.run(log)
    assert table["upper"].tolist() == [each.state["upper"] for each in steps]
    assert table["upper_std"].tolist() == [each.std["upper"] for each in steps]
    assert table["status"].tolist() == [each.status for each in steps]
    assert {"gap", "input_held", "outlier"} <= {flag for each in steps for flag in each.flags}


def test_ipopt_gets_only_the_best_of_the_starts(reference_model, monkeypatch):
    options = {**REFERENCE_OPTIONS, "discount": None, "prior": [0.1, 4.5]}
    log = gm.reactors.reactor1().simulate((3, 1), 12, 0)
    solves, solve = [], BlockSolver.solve
    monkeypatch.setattr(BlockSolver, "solve", lambda *given: solves.append(1) or solve(*given))
    table = gm.Estimator(reference_model, **options).run(log)
    assert len(solves) == len(log)
    changed = gm.Estimator(reference_model, **options)  # For which IPOPT must try them all.
    changed.block.idle = pyo.Constraint(expr=changed.block.state[0, "x1"] <= 100)
    np.testing.assert_allclose(table["x1"], changed.run(log)["x1"], atol=0.01)
    assert len(solves) > 3 * len(log)


@pytest.mark.parametrize("solver", ["realtime", "ipopt"])
def test_a_start_is_not_judged_by_where_the_scout_gave_up(reference_model, solver, monkeypatch):
    options = {**REFERENCE_OPTIONS, "discount": None, "prior": [0.1, 4.5], "solver": solver}
    logs = [gm.reactors.reactor1().simulate((3, 1), 6, seed) for seed in range(3)]
    expected = [gm.Estimator(reference_model, **options).run(log)["x1"] for log in logs]
    monkeypatch.setattr(loop, "_SCOUT_ITERATIONS", 0)
    found = [gm.Estimator(reference_model, **options).run(log)["x1"] for log in logs]
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("solver", ["realtime", "ipopt"])
def test_a_deadline_in_a_search_keeps_what_came_in_time(tank_model, solver, monkeypatch):
    first, second = tanks(2, 3).to_dict("records")
    hurried, patient = (gm.Estimator(tank_model, solver=solver) for _ in range(2))
    hurried.step(first), patient.step(first)
    expected = patient.step(second)
    monkeypatch.setattr(loop, "perf_counter", itertools.count().__next__)  # A second a look.
    found = hurried.step(second, deadline=1.5)
    assert found.status == expected.status
    assert found.state["lower"] == pytest.approx(expected.state["lower"], abs=1e-3)
    assert hurried.step(second, deadline=0.5).status == "deadline"


def test_hands_over_when_it_does_not_converge(tank_model):
    log, options = tanks(8, 1), {"tolerance": 1e-300, "max_iterations": 1}
    estimator = gm.Estimator(tank_model, solver="realtime", solver_options=options)
    np.testing.assert_allclose(
        estimator.run(log)["upper"], gm.Estimator(tank_model).run(log)["upper"], atol=1e-4
    )
    assert estimator._loop.handovers > 5


@pytest.mark.parametrize("change", ["constraint", "bound", "fix", "cost"])
def test_hands_over_when_the_block_is_changed(tank_model, change):
    estimator = gm.Estimator(tank_model, solver="realtime")
    block, sample = estimator.block, {"pump": 1.2, "lower": 2.0}
    newest = block.state[15, "upper"]
    assert estimator.step(sample).state["upper"] > 1.6 and estimator._loop.handovers == 0
    if change == "constraint":
        block.limit = pyo.Constraint(expr=newest <= 1.5)
    elif change == "cost":
        block.cost.expr += 1e7 * (newest - 1.5) ** 2
    else:
        newest.setub(1.5) if change == "bound" else newest.fix(1.5)
    assert estimator.step(sample).state["upper"] == pytest.approx(1.5, abs=1e-4)


def test_limits_are_refused_at_once(tank_model):
    with pytest.raises(gm.InputError, match="at most 40 states"):
        gm.fit(tanks(20, 0), states=[f"x{i}" for i in range(41)], measured=["y"])
    with pytest.raises(gm.InputError, match="to 2,000"):
        gm.fit(tanks(20, 0), states=["upper"], measured=["lower"], inducing_points=10**6)
    with pytest.raises(gm.InputError, match="'filtering'"):
        gm.Estimator(tank_model, scheme="propagated", solver="realtime")


def test_an_infinite_time_is_refused(tank_model):
    with pytest.raises(gm.InputError, match="infinite"):
        gm.Estimator(tank_model, solver="realtime").run(tanks(3, 0).set_axis([0, 2, np.inf]))
