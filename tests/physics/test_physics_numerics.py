"""The numbers behind a step of the physics, against other ways to get them."""

import copy
import pickle

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import pyomo_gpmhe as gm
from pyomo_gpmhe.model.system import System
from pyomo_gpmhe.solver.implicit import Implicit
from pyomo_gpmhe.solver.lanes import LANES
from pyomo_gpmhe.solver.newton import Unknowns
from pyomo_gpmhe.solver.persistent import PersistentIpopt
from pyomo_gpmhe.solver.rows import RowFunction, expansion
from pyomo_gpmhe.solver.sparse import QR

UNARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil fabs"


def test_a_tape_agrees_with_casadi_on_every_operation_and_its_derivatives():
    a, b = ca.vertsplit(x := ca.SX.sym("x", 2))
    terms = [getattr(ca, name)(a) for name in UNARY.split()]
    terms += [a + b, a - b, a * b, a / b, -a, 1 / a, 2 * a, a**2, a**2.5, a**b, ca.SX(3)]
    terms += [ca.fmin(a, b), ca.fmax(a, b), ca.if_else(a < b, a * b, ca.log(a)), a <= b, a == b]
    terms += [a != b, ca.logic_and(a, b), ca.logic_or(a, b), ca.sign(a)]
    function = ca.Function("all", [x], [ca.densify(ca.vec(expansion(ca.vertcat(*terms), x, 3)))])
    values = [-1.5, -0.3, 0.0, 0.4, 1.0, 2.2, np.inf, np.nan]
    points = np.array([(a, b) for a in values for b in values])[1:]
    expected = np.array([function(point).full().ravel() for point in points])
    for rows in (RowFunction(function), pickle.loads(pickle.dumps(RowFunction(function)))):
        np.testing.assert_allclose(rows(points), expected, rtol=1e-12)
    assert RowFunction(function)(points[:0]).shape == (0, expected.shape[1])


@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_the_sparse_qr_solves_as_lapack_does(size):
    random = np.random.default_rng(size)
    is_entry = (random.random((size, size)) < 0.1) | np.eye(size, dtype=bool)[::-1]
    matrices = is_entry * random.normal(size=(LANES, size, size))
    columns, rows = np.nonzero(is_entry.T)
    qr = QR(ca.Sparsity.triplet(size, size, rows.tolist(), columns.tolist()))
    qr.factorise(np.ascontiguousarray(matrices[:, rows, columns].T))
    right = random.normal(size=(size, LANES))
    for solve, matrix in ((qr.solve, matrices), (qr.solve_transposed, matrices.transpose(0, 2, 1))):
        solve(found := right.copy())
        expected = np.linalg.solve(matrix, right.T[:, :, None])[:, :, 0].T
        assert (np.abs(found - expected) <= 1e-8 * np.abs(expected).max(axis=0)).all()


def test_implicit_derivatives_are_those_of_the_closed_form():
    d, z = ca.SX.sym("d", 4), ca.SX.sym("z", 2)
    residual = ca.vertcat(z[1] * z[0] - ca.sin(d[2]), ca.exp(z[0]) - 1 - d[0] * d[1] ** 2 - d[3])
    result = ca.vertcat(z[0] * d[1], z[1] ** 2 + d[0], d[3])
    unknowns = Unknowns(np.ones(2), np.full(2, -np.inf), np.full(2, np.inf), np.zeros(2, bool))
    implicit = Implicit.of(
        d, z, result=result, residual=residual, start=ca.SX.ones(2), unknowns=unknowns
    )
    first = ca.log(1 + d[0] * d[1] ** 2 + d[3])
    closed = ca.substitute(result, z, ca.vertcat(first, ca.sin(d[2]) / first))
    truth = ca.Function("truth", [d], [expansion(closed, d[:3], 3).T])

    random = np.random.default_rng(0)
    points, weights = random.uniform(0.5, 1.5, (LANES + 3, 4)), random.normal(size=(LANES + 3, 3))
    expected = np.array([truth(point).full() for point in points])
    hessians = np.einsum("pr,prh->ph", weights, expected[:, :, 4:13]).reshape(-1, 3, 3)
    for function in (implicit, Implicit.explicit(d, closed)):
        local = function.derivatives(3).at(points, function.solve(points)[0], 3)
        np.testing.assert_allclose(local.expansion, expected, rtol=1e-9, atol=1e-11)
        np.testing.assert_allclose(local.curvature(weights), hessians, rtol=1e-9, atol=1e-11)

    points[1, 3] = -9  # There is no root, which must not upset the other lanes.
    found = implicit.solve(points)[1]
    assert np.isnan(found[1]).all()
    np.testing.assert_allclose(np.delete(found, 1, 0), np.delete(expected[:, :, 0], 1, 0))


def tank_rates(flows, feed, speed):
    """Tanks in a row. A share of the last one's outflow goes back to the first."""
    inflows = [feed + 0.3 * flows[-1], *flows[:-1]]
    return [speed * (inflow - flow) for inflow, flow in zip(inflows, flows)]


def tanks_flowsheet(count, speed, is_discretised=False):
    """Each outflow q follows from q + q³ = level."""
    m, tanks = pyo.ConcreteModel(), range(count)
    m.t = ContinuousSet(bounds=(0, 1))
    m.h = pyo.Var(m.t, tanks, initialize=2, bounds=(0, None))
    m.q, m.feed = pyo.Var(m.t, tanks, initialize=1), pyo.Var(m.t, initialize=0.7)
    m.dh = DerivativeVar(m.h, wrt=m.t)
    m.valve = pyo.Constraint(m.t, tanks, rule=lambda m, *i: m.q[i] + m.q[i] ** 3 == m.h[i])

    @m.Constraint(m.t, tanks)
    def balance(m, t, i):
        return m.dh[t, i] == tank_rates(list(m.q[t, :]), m.feed[t], speed)[i]

    if is_discretised:
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=2)
    states = {f"h{i}": m.h[:, i] for i in tanks}
    outputs = {"q": m.q[:, count - 1]}
    return gm.Physics.flowsheet(m, time=m.t, states=states, inputs={"u": m.feed}, outputs=outputs)


def tanks_ode(count, speed):
    """Each outflow is √level."""
    names = [f"h{i}" for i in range(count)]

    def rates(v):
        levels = [v[name] for name in names]
        return dict(zip(names, tank_rates(list(map(pyo.sqrt, levels)), v["u"], speed)))

    def output(v):
        return {"q": pyo.sqrt(v[names[-1]])}

    return gm.Physics.ode(rates, states=names, inputs=["u"], output=output, sample_time=1)


def model_of(physics):
    return gm.Model.from_physics(
        physics,
        prior=np.full(len(physics.states), 2.0),
        prior_cov=0.1,
        process_cov=1e-3,
        measurement_cov=1e-4,
    )


def points_for(physics, count):
    random = np.random.default_rng(0)
    return np.c_[random.uniform(1, 3, (count, len(physics.states))), np.full(count, 0.7)]


PLANTS = {
    "slow ode": lambda count: tanks_ode(count, 0.1),
    "stiff ode": lambda count: tanks_ode(count, 20),
    "own mesh": lambda count: tanks_flowsheet(count, 2, is_discretised=True),
    "stiff flowsheet": lambda count: tanks_flowsheet(count, 20),
}


@pytest.mark.parametrize("kind", ["slow ode", "stiff ode", "stiff flowsheet"])
def test_many_tanks_agree_with_a_stiff_solver(kind):
    physics = PLANTS[kind](24)
    (point,), speed = points_for(physics, 1), 0.1 if kind == "slow ode" else 20

    def outflow(level):
        return np.sqrt(level) if "ode" in kind else brentq(lambda q: q + q**3 - level, 0, 9)

    def rates(_, levels):
        return tank_rates(list(map(outflow, levels)), point[-1], speed)

    expected = solve_ivp(rates, (0, 1), point[:-1], "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
    found = physics.evaluate(dict(zip(physics.states + physics.inputs, point)))
    assert list(found.values()) == pytest.approx([*expected, outflow(point[-2])], rel=2e-4)


@pytest.mark.parametrize("kind", PLANTS)
def test_the_curvature_is_the_change_of_the_weighted_slopes(kind):
    physics, n, h = PLANTS[kind](5), 5, 1e-6
    stepper, points = System(model_of(physics)).stepper, points_for(physics, LANES + 2)
    weights = np.random.default_rng(1).normal(size=(len(points), n + 1))

    def slopes(at):
        return np.einsum("pr,pra->pa", weights, stepper.expand(at, 1)[:, :, 1:])

    moves = h * np.eye(n, n + 1)
    expected = np.stack([(slopes(points + e) - slopes(points - e)) / (2 * h) for e in moves], 1)
    fresh = stepper.expand(points, 1)
    for _ in range(2):  # The second time, the stepper knows the points.
        local = stepper.local(points)
        np.testing.assert_array_equal(local.expansion, fresh)
        np.testing.assert_allclose(local.curvature(weights), expected, rtol=1e-4, atol=1e-7)
    np.testing.assert_array_equal(stepper.expand(points[::-1], 1), fresh[::-1])


@pytest.mark.parametrize("kind", PLANTS)
def test_both_solvers_find_the_same_states_of_many_tanks(kind):
    model, found = model_of(PLANTS[kind](10)), []
    for options in ({}, {"solver": "realtime", "solver_options": {"tolerance": 1e-9}}):
        estimator = gm.Estimator(model, horizon=3, **options)
        for q in (1.1, 1.05, 1.07, 1.0, 0.98):
            estimate = estimator.step({"u": 0.7, "q": q})
        assert "solve_failed" not in estimate.status
        found.append(estimate.state)
    assert found[0] == pytest.approx(found[1], abs=1e-4)


def test_ipopt_gets_the_exact_hessian_of_the_physics():
    m = pyo.ConcreteModel()
    m.mhe = gm.MHEBlock()
    m.mhe.build(model_of(PLANTS["own mesh"](3)), form="vectorized", horizon=2)
    for q in (1.1, 1.05, 1.07):
        m.mhe.shift({"u": 0.7, "q": q})
    ipopt = PersistentIpopt()
    ipopt.compile(copy.deepcopy(m))
    nlp, random, h = ipopt.nlp, np.random.default_rng(0), 1e-6
    x = np.array([each.value for each in nlp.graph.variables])
    multipliers = random.normal(size=len(nlp.g_scale))

    def slopes(at):
        rows, columns = nlp.jacobianstructure()
        return np.bincount(columns, multipliers[rows] * nlp.jacobian(at), len(x))

    expected = np.array([(slopes(x + e) - slopes(x - e)) / (2 * h) for e in h * np.eye(len(x))])
    found = np.zeros_like(expected)
    found[nlp.hessianstructure()] = nlp.hessian(x, multipliers, 0.0)
    assert np.abs(found).max() > 0.01
    np.testing.assert_allclose(found, np.tril(expected), atol=1e-7)
