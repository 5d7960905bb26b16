import subprocess
import sys

import pyomo.environ as pyo
import pytest

import pyomo_gpmhe as gm


@pytest.fixture
def solver(backend):
    return pyo.SolverFactory("gpmhe.ipopt", backend=backend)


def projection():
    """The point of x + y ≤ limit that is nearest to (3, 2)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.limit = pyo.Param(mutable=True, initialize=3)
    m.total = pyo.Constraint(expr=m.x + m.y <= m.limit)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 2) ** 2)
    return m


def solved(solver, m, **options):
    pyo.assert_optimal_termination(solver.solve(m, **options))
    return pytest.approx((m.x.value, m.y.value), abs=1e-5)


def test_hock_schittkowski_71(solver):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=[1, 5, 5, 1])
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    pyo.assert_optimal_termination(solver.solve(m))
    assert [x[i].value for i in x] == pytest.approx([1, 4.743, 3.82115, 1.379408], abs=1e-5)


def test_follows_changes_between_solves(solver):
    m = projection()
    assert solved(solver, m) == (2, 1)
    m.limit = 1
    assert solved(solver, m) == (1, 0)
    m.y.setlb(0.5)
    assert solved(solver, m) == (0.5, 0.5)
    assert solver._ipopt.compilations == 1
    m.x.fix(-0.5)
    assert solved(solver, m) == (-0.5, 1.5)
    m.x.fix(0)
    assert solved(solver, m) == (0, 1)
    m.x.unfix()
    m.total.deactivate()
    assert solved(solver, m) == (3, 2)
    m.total.activate()
    m.total.set_value(m.x <= m.y)
    assert solved(solver, m) == (2.5, 2.5)
    m.cost.expr = (m.x - 1) ** 2 + (m.y - 4) ** 2
    assert solved(solver, m) == (1, 4)


def test_external_function_has_exact_second_derivatives(solver, capfd):
    def fgh(arguments, *_):
        a, b = arguments
        return a**2 * b + b**4, [2 * a * b, a**2 + 4 * b**3], [2 * b, 2 * a, 12 * b**2]

    m = projection()
    m.f = pyo.ExternalFunction(fgh=fgh)
    m.curve = pyo.Constraint(expr=m.f(m.x * m.y, m.y) ** 2 + m.x <= 9)
    m.x.value, m.y.value = 0.7, 0.9
    solver.solve(
        m, tee=True, options={"derivative_test": "second-order", "point_perturbation_radius": 0.0}
    )
    assert "No errors detected by derivative checker" in capfd.readouterr().out


@pytest.mark.parametrize("order", ["pyomo_gpmhe, pyomo.environ", "pyomo.environ, pyomo_gpmhe"])
def test_is_registered_in_either_import_order(order):
    code = f"import {order}; assert pyomo.environ.SolverFactory('gpmhe.ipopt').available()"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_misspelt_option_is_named(solver):
    with pytest.raises(gm.InputError, match="max_itr"):
        solver.solve(projection(), options={"max_itr": 3})


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("scaled", [False, True])
def test_duals_are_the_objectives_sensitivities(solver, sense, scaled):
    m = projection()
    m.cost.expr, m.cost.sense = sense * m.cost.expr, sense
    m.y.setlb(1.5)
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    if scaled:
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.y, 30.0), (m.total, 0.1), (m.cost, 7.0)])
    assert solved(solver, m) == (1.5, 1.5)
    assert (m.dual[m.total], m.ipopt_zL_out[m.y]) == pytest.approx(
        (-3 * sense, 2 * sense), abs=1e-5
    )


def test_termination_conditions(solver):
    m = projection()
    assert solver.solve(m, options={"max_iter": 1}).solver.termination_condition == "maxIterations"
    m.far = pyo.Constraint(expr=m.x**2 + m.y**2 <= -1)
    assert solver.solve(m).solver.termination_condition == "infeasible"
    m.far.deactivate()
    m.x.fix(5)
    m.y.fix(5)
    assert solver.solve(m).solver.termination_condition == "infeasible"


def test_loading_later_and_silence_without_tee(solver, capfd):
    m = projection()
    results = solver.solve(m, load_solutions=False)
    assert m.x.value == 0 and capfd.readouterr().out == ""
    m.solutions.load_from(results)
    assert m.x.value == pytest.approx(2)


def test_units(solver):
    m, u = pyo.ConcreteModel(), pyo.units
    m.x, m.y = pyo.Var(units=u.m), pyo.Var(units=u.cm)
    m.same = pyo.Constraint(expr=u.convert(m.x, u.cm) == m.y)
    m.given = pyo.Constraint(expr=m.x == 2 * u.m)
    assert solved(solver, m) == (2, 200)


def test_integers_and_compiled_functions_are_refused_by_name(solver):
    m = projection()
    m.y.domain = pyo.Integers
    with pytest.raises(gm.InputError, match="integer variables 'y'"):
        solver.solve(m)
    m.y.fix(1)
    m.steam = pyo.ExternalFunction(library="steam.so", function="enthalpy")
    m.more = pyo.Constraint(expr=m.steam(m.x) >= 0)
    with pytest.raises(gm.InputError, match="'steam'"):
        solver.solve(m)
