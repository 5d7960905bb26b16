import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_gpmhe as gm

SOURCE = """
import pyomo_gpmhe as gm
plant = gm.reactors.reactor1(k1=%r)
physics = gm.Physics.discrete(plant.step, states=plant.states, output=plant.output)
"""


def tank(closed=True):
    """dh/dt = u − q and q² = k²·h, with q algebraic."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 0.5))
    m.h, m.q, m.u = (pyo.Var(m.t, initialize=1) for _ in range(3))
    m.dh, m.k = DerivativeVar(m.h), pyo.Param(mutable=True, initialize=0.4)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.u[t] - m.q[t])
    if closed:
        m.valve = pyo.Constraint(m.t, rule=lambda m, t: m.q[t] ** 2 == m.k**2 * m.h[t])
    m.h[0].fix(2)
    return m


def of_flowsheet(m):
    return gm.Physics.flowsheet(
        m,
        time=m.t,
        states={"h": m.h},
        inputs={"u": m.u[:]},
        parameters={"k": m.k},
        outputs={"q": m.q},
    )


def of_odes():
    def flow(v):
        return {"q": v["k"] * pyo.sqrt(v["h"])}

    return gm.Physics.ode(
        lambda v: {"h": v["u"] - flow(v)["q"]},
        states=["h"],
        inputs=["u"],
        parameters={"k": 0.4},
        output=flow,
        sample_time=0.5,
    )


def tank_model(physics):
    return gm.Model.from_physics(
        physics,
        prior=[2],
        prior_cov=1,
        process_cov=1e-4,
        measurement_cov=1e-4,
        measured=["q", "h"],
        bounds={"h": (0.01, None)},
    )


@pytest.mark.parametrize("physics", [of_odes(), of_flowsheet(tank())], ids=["ode", "flowsheet"])
def test_a_draining_tank_follows_its_closed_form(physics):
    assert physics.evaluate({"h": 9, "u": 0}) == pytest.approx({"h": (3 - 0.1) ** 2, "q": 1.2})


@pytest.mark.parametrize("make", [of_odes, lambda: of_flowsheet(tank())], ids=["ode", "flowsheet"])
@pytest.mark.parametrize("scheme", ["filtering", "propagated"])
def test_a_parameter_is_estimated_with_bounds_and_a_std(make, scheme):
    physics, levels = make(), [(3 - 0.5 * 0.5 * t / 2) ** 2 for t in range(12)]  # True k: 0.5
    for upper, expected in ((1, 0.5), (0.45, 0.45)):
        estimator = gm.Estimator(
            tank_model(physics),
            scheme=scheme,
            horizon=12,
            parameters={"k": 0.2},
            bounds={"k": (0, upper)},
        )
        last = [estimator.step({"u": 0, "h": h}) for h in levels][-1]
        assert last.state["k"] == pytest.approx(expected, abs=2e-3) and 0 < last.std["k"] < 0.01


@pytest.mark.parametrize(
    "make, scheme", [(of_odes, "propagated"), (lambda: of_flowsheet(tank()), "filtering")]
)
def test_physics_in_the_algebraic_form_has_the_same_optimum(make, scheme):
    import pyomo_pounce  # noqa: F401

    found = []
    for form, solver in (("algebraic", "pounce"), ("vectorized", "gpmhe.ipopt")):
        m = pyo.ConcreteModel()
        m.mhe = gm.MHEBlock()
        m.mhe.build(tank_model(make()), form=form, scheme=scheme, horizon=3, parameters=["k"])
        for h in (3, 2.8, 2.5, 2.4):
            m.mhe.shift({"u": 0.3, "h": h, "q": 0.7})
        pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
        found.append(m.mhe.estimate().state)
    assert found[0] == pytest.approx(found[1], abs=1e-5)


def test_an_ill_posed_flowsheet_names_the_culprit():
    with pytest.raises(gm.InputError, match="does not determine"):
        of_flowsheet(tank(closed=False))
    m = tank()
    m.steady = pyo.Constraint(expr=m.q[0] == 1)
    with pytest.raises(gm.InputError, match="too many equations"):
        of_flowsheet(m)
    with pytest.raises(gm.InputError, match="pyo.exp"):
        gm.Physics.discrete(lambda v: {"x": math.exp(v["x"])}, states=["x"])


def test_the_file_holds_no_code_and_refuses_other_physics(gpmhe, tmp_path):
    for name, k1 in (("known", 0.1), ("other", 0.101)):
        (tmp_path / f"{name}.py").write_text(SOURCE % k1)
    log, model = tmp_path / "log.csv", tmp_path / "m.gpmhe"
    gm.reactors.reactor1().simulate((3, 1), 40).to_csv(log)
    known, other = (["--physics", f"{tmp_path / name}.py:physics"] for name in ("known", "other"))
    assert (
        gpmhe(
            "fit",
            log,
            *("--state", "x1", "--state", "x2", "--measured", "y", "--learn", "x1"),
            *("--recipe", "gp"),
            *known,
            "-o",
            model,
        )[0]
        == 0
    )
    assert b"import" not in model.read_bytes() and b"known" not in model.read_bytes()
    for flags, status, message in (
        (known, 0, "RMSE"),
        (other, 2, "other results"),
        ([], 2, "hybrid"),
    ):
        found, _, err = gpmhe("estimate", model, log, *flags)
        assert found == status and message in err
    plant = gm.reactors.reactor1(k1=0.1)
    loaded = gm.load(
        model, physics=gm.Physics.discrete(plant.step, states=plant.states, output=plant.output)
    )
    assert len(loaded.transition["x1"].points) and not np.any(
        loaded.transition["x2"].predict([1, 2])
    )
