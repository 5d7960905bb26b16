import pickle
import re
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import pyomo_gpmhe as gm
from pyomo_gpmhe.solver import interface_v2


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


def with_ports():
    m = projection()
    m.outlet, m.inlet = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.on, m.t = pyo.BooleanVar(), ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    return m


@pytest.mark.parametrize(
    "make",
    [
        lambda m: Arc(source=m.outlet, destination=m.inlet),
        lambda m: Disjunction(expr=[[m.x <= 1], [m.x >= 6]]),
        lambda m: pyo.LogicalConstraint(expr=m.on.equivalent_to(True)),
        lambda m: Complementarity(expr=complements(m.x >= 0, m.y >= 0)),
        lambda m: pyo.SOSConstraint(var=m.level, sos=1),
        lambda m: DerivativeVar(m.level),
        lambda m: ExternalGreyBoxBlock(concrete=True),
    ],
)
def test_what_is_not_understood_is_refused_until_it_is_deactivated(make):
    m, solver = with_ports(), pyo.SolverFactory("gpmhe.ipopt")
    assert solved(solver, m) == (2, 1)
    m.unit = pyo.Block()
    m.unit.part = make(m)
    with pytest.raises(gm.InputError, match="unit.part"):
        solver.solve(m)
    m.unit.deactivate()
    assert solved(solver, m) == (2, 1)


def test_an_expanded_arc_holds_and_a_reference_counts_once(solver):
    m = with_ports()
    m.pipe, m.again = Arc(source=m.outlet, destination=m.inlet), pyo.Reference(m.total)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    assert solved(solver, m) == (1.5, 1.5) and m.dual[m.total] == pytest.approx(-2, abs=1e-5)


def tank(rate, **level):
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(**level), pyo.Var(), pyo.Param(mutable=True, initialize=2)
    m.valve = pyo.Constraint(expr=m.y == rate(m))
    m.total = pyo.Constraint(expr=m.x + m.y == 6)
    return m


@pytest.mark.parametrize("rate", [pyo.sqrt, pyo.log, lambda x: 1 / x, lambda x: x**1.5])
def test_an_invalid_number_raises_and_names_its_constraint(solver, rate):
    m = tank(lambda m: rate(m.x))
    m.cost = pyo.Objective(expr=m.y**2)
    m.total.set_value(m.x + m.y <= 6)
    with pytest.raises(ValueError, match="bad status: error.*'valve'"):
        solver.solve(m)
    assert solver.solve(m, load_solutions=False).solver.status == "error" and m.x.value is None


def test_a_root_of_a_bounded_variable_needs_no_start(solver):
    assert solved(solver, tank(lambda m: pyo.sqrt(m.x), bounds=(0, None))) == (4, 2)


@pytest.mark.parametrize(
    "rate, p, x",
    [
        (lambda m: 2 * m.x**m.p, 0, 4),
        (lambda m: 2 * m.x**m.p, 1, 2),
        (lambda m: (1 - m.p) * pyo.sqrt(m.x), 1, 6),
        (lambda m: pyo.sqrt(m.p * m.x), 0, 6),
    ],
)
def test_a_term_that_a_parameter_removes_has_no_slope(solver, rate, p, x):
    m = tank(rate, initialize=1)
    solver.solve(m)
    for each in (solver, pyo.SolverFactory("gpmhe.ipopt", backend=solver.backend)):
        m.p, m.x.value = p, 0
        assert solved(each, m) == (x, 6 - x)


def test_a_failure_names_the_most_violated_constraint(solver, caplog):
    m = projection()
    m.far = pyo.Constraint(expr=m.x**2 + m.y**2 <= -4)
    assert "Most violated: 'far' by 4" in solver.solve(m).solver.message
    assert "'far'" in caplog.text


def test_the_time_limit_includes_compiling(solver):
    m = projection()
    assert solver.solve(m, timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    assert m.x.value == 0 and solved(solver, m, timelimit=600) == (2, 1)


def test_options_as_people_give_them(solver, capfd, tmp_path):
    m, log = projection(), tmp_path / "ipopt.log"
    options = {"max_cpu_time": 120, "bound_relax_factor": 0, "tol": np.float32(1e-7), "wantsol": 1}
    options |= {"OF_mu_init": "1d-2", "halt_on_ampl_error": "yes", "print_user_options": True}
    solver.set_options("acceptable_iter=7 outlev=5")
    assert solved(solver, m, options=options | {"output_file": log}, suffixes=[]) == (2, 1)
    used = dict(re.findall(r"(\w+) = (\S+) +yes", log.read_text()))
    assert [used[name] for name in ("mu_init", "max_cpu_time", "acceptable_iter")] == [
        "0.01",
        "120",
        "7",
    ]
    for one in (1, 1.0, "1", np.int64(1)):
        m.x.value = 0
        assert (
            solver.solve(m, options={"max_iter": one}).solver.termination_condition
            == "maxIterations"
        )
    assert "Ipopt" not in capfd.readouterr().out and solver.version() >= (3, 11)
    with pytest.raises(gm.InputError, match="did you mean 'keepfiles'"):
        solver.solve(m, keepfile=True)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start_from_the_optimum_needs_no_iteration(solver, sense):
    m = projection()
    m.cost.expr, m.cost.sense = sense * m.cost.expr, sense
    m.y.setlb(1.5)
    for name in ("dual", "ipopt_zL_out", "ipopt_zL_in", "scaling_factor"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    m.scaling_factor.direction = pyo.Suffix.EXPORT
    m.scaling_factor.update([(m.y, 3.0), (m.total, 0.5), (m.cost, 7.0)])
    solver.solve(m)
    warm = {f"warm_start_{each}_push": 1e-9 for each in ("bound", "mult_bound", "slack_bound")}
    warm |= {"warm_start_init_point": "yes", "mu_init": 1e-9, "tol": 1e-5, "max_iter": 0}
    assert not pyo.check_optimal_termination(solver.solve(m, options=warm, load_solutions=False))
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    assert solved(solver, m, options=warm) == (1.5, 1.5)


def test_the_newer_factory(backend):
    m, solver = projection(), interface_v2.factory.SolverFactory("gpmhe.ipopt", backend=backend)
    answer = solver.solve(m, load_solutions=False, solver_options={"tol": 1e-9})
    assert answer.incumbent_objective == pytest.approx(2) and m.x.value == 0
    assert answer.solution_loader.get_duals()[m.total] == pytest.approx(-2)
    answer.solution_loader.load_vars()
    assert m.x.value == pytest.approx(2) and solver.available()
    m.far = pyo.Constraint(expr=m.x**2 <= -1)
    with pytest.raises(Exception, match="'far'"):
        solver.solve(m)


STANDING_IN = """
import pyomo_gpmhe as gm
import pyomo.environ as pyo
assert "gpmhe" not in pyo.SolverFactory.get_class("ipopt").__module__
gm.register_as_ipopt()
from idaes.core.initialization import BlockTriangularizationInitializer as Initializer
from idaes.core.solvers import get_solver
for solve in (
    pyo.SolverFactory("ipopt", options={"linear_solver": "ma57", "ma57_pivtol": 0.1}).solve,
    get_solver().solve,
    get_solver("ipopt_v2").solve,
    Initializer().initialization_routine,
    Initializer(block_solver="gpmhe.ipopt").initialization_routine,
):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.product = pyo.Constraint(expr=m.x * m.y == 6)
    m.difference = pyo.Constraint(expr=m.x - m.y == 1)
    solve(m)
    print(round(m.x.value, 5))
"""


def test_it_stands_in_for_ipopt_only_when_asked():
    pytest.importorskip("idaes")
    done = subprocess.run([sys.executable, "-c", STANDING_IN], capture_output=True, text=True)
    assert done.stdout.split() == 5 * ["3.0"], done.stderr
    has_hsl = pyo.SolverFactory("gpmhe.ipopt").has_linear_solver("ma57")
    assert done.stderr.count("uses MUMPS") == (not has_hsl)


@pytest.mark.parametrize("presolves", [False, True])
def test_the_linear_presolve_keeps_the_optimum_and_the_bounds(backend, presolves):
    m, solver = projection(), interface_v2.LegacyIpoptV2(backend=backend)
    m.left, m.given, m.twice = pyo.Var(bounds=(7, None)), pyo.Var(), pyo.Var()
    m.lines = pyo.ConstraintList(
        rule=[m.left + 4 * m.x == m.given, m.given == 11, m.twice == 2 * m.y]
    )
    options = {"writer_config": {"linear_presolve": presolves}}
    for limit in (2, 2.5):
        m.limit = limit
        assert solved(solver, m, **options) == (1, limit - 1)
        assert (m.left.value, m.twice.value) == pytest.approx((7, 2 * limit - 2), abs=1e-5)
    assert len(solver._ipopt.nlp.graph.variables) == (2 if presolves else 5)


def test_with_nothing_free_the_objective_is_still_right_and_the_solver_pickles(solver):
    m = projection()
    m.x.fix(1), m.y.fix(1)
    assert solver.solve(m).problem.upper_bound == 5
    m.x.unfix()
    assert solved(pickle.loads(pickle.dumps(solver)), m) == (2, 1)
