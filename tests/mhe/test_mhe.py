import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from conftest import REFERENCE, REFERENCE_OPTIONS, build_reference_model

import pyomo_gpmhe as gm

LOG = pd.DataFrame({"y": np.ravel(REFERENCE["y"])})
STATES = ["x1", "x2"]


@pytest.mark.parametrize("scheme", ["propagated", "one-step"])
def test_matches_the_reference(reference_model, backend, scheme):
    estimator = gm.Estimator(
        reference_model, scheme=scheme, solver_options={"backend": backend}, **REFERENCE_OPTIONS
    )
    table = estimator.run(LOG)
    np.testing.assert_allclose(table[STATES], REFERENCE["expected"][scheme][: len(LOG)], atol=1e-3)
    assert estimator._loop.ipopt.ipopt.compilations == 1


@pytest.mark.parametrize("scheme", ["filtering", "propagated"])
def test_algebraic_form_through_an_nl_file_has_the_same_optimum(scheme):
    import pyomo_pounce  # noqa: F401

    model, found = build_reference_model(every=9), []
    for form, solver in (("algebraic", "pounce"), ("vectorized", "gpmhe.ipopt")):
        m = pyo.ConcreteModel()
        m.mhe = gm.MHEBlock()
        m.mhe.build(model, form=form, scheme=scheme, **{**REFERENCE_OPTIONS, "horizon": 3})
        for y in LOG["y"][:5]:
            m.mhe.shift({"y": y})
        pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m, options={"tol": 1e-7}))
        found.append([pyo.value(m.mhe.cost), *(x.value for x in m.mhe.state.values())])
    np.testing.assert_allclose(*found, rtol=1e-4)


@pytest.mark.parametrize("scheme", ["filtering", "propagated"])
def test_an_added_constraint_holds_in_the_next_estimate(reference_model, scheme):
    estimator = gm.Estimator(reference_model, scheme=scheme, **REFERENCE_OPTIONS)
    block = estimator.block
    block.limit = pyo.Constraint(expr=block.state[block.stages.last(), "x1"] <= 1.5)
    assert estimator.step({"y": LOG["y"][0]}).state["x1"] <= 1.5 + 1e-6
    block.limit.deactivate()
    assert estimator.step({"y": LOG["y"][1]}).state["x1"] > 1.6
    block.other = pyo.Constraint(expr=block.state[block.stages.last(), "x2"] == 2.5)
    assert estimator.step({"y": LOG["y"][2]}).state["x2"] == pytest.approx(2.5)


def test_a_failed_solve_gives_the_prediction_and_the_run_goes_on(reference_model):
    estimator = gm.Estimator(reference_model, **REFERENCE_OPTIONS)
    before = [estimator.step({"y": y}) for y in LOG["y"][:18]][-1]
    estimator.block.impossible = pyo.Constraint(expr=estimator.block.state[3, "x1"] >= 99)
    failed = estimator.step({"y": LOG["y"][18]})
    assert failed.status == "solve_failed"
    for name, gp in reference_model.transition.items():
        assert failed.state[name] == pytest.approx(gp.predict(list(before.state.values()))[0][0])
    del estimator.block.impossible
    assert estimator.step({"y": LOG["y"][19]}).status == "ok"


def test_run_starts_afresh_and_uses_no_later_row(reference_model):
    estimator = gm.Estimator(reference_model, **REFERENCE_OPTIONS)
    whole = estimator.run(LOG)
    assert list(whole) == ["x1", "x1_std", "x2", "x2_std", "status"]
    pd.testing.assert_frame_equal(estimator.run(LOG[:10]), whole[:10])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"scheme": "propogated"}, "did you mean 'propagated'"),
        ({"bounds": {"x1": (3, 1)}}, "crossed"),
        ({"bounds": {"x11": (1, 3)}}, "did you mean 'x1'"),
        ({"process_cov": [[1, 2], [2, 1]]}, "process_cov is not positive definite"),
        ({"prior_cov": np.eye(3)}, "2×2"),
        ({"prior": {"x1": np.nan}}, "finite"),
        ({"horizon": 10**6}, "from 1 to 1,000"),
        ({"discount": 1.5}, "at most 1"),
    ],
)
def test_bad_options_name_the_fix(reference_model, options, message):
    with pytest.raises(gm.InputError, match=message):
        gm.Estimator(reference_model, **options)
