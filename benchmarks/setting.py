"""The paper's setting for reactor 1, shared by the benchmarks."""

import numpy as np

import pyomo_gpmhe as gm

# The prior weight that the paper takes from Schiller et al.
PRIOR_WEIGHT = np.array([[4.539, 4.171], [4.171, 3.834]])
REACTOR1 = {
    "horizon": 15,
    "prior": {"x1": 0.1, "x2": 4.5},
    "prior_cov": np.linalg.inv(PRIOR_WEIGHT),
    "process_cov": 1e-5 * np.eye(2),
    "measurement_cov": 1e-3 * np.eye(1),
    "bounds": {"x1": (0.1, 4.5), "x2": (0.1, 4.5)},
}


def paper_model(reactor, seed=0):
    return gm.fit(
        reactor.campaign(seed=seed), states=reactor.states, measured=["y"], recipe="paper"
    )


def reactor1_run(seed, rows=151):
    """Reactor 1 from a start drawn uniformly from [1, 3]²."""
    start = np.random.default_rng([1, seed]).uniform(1, 3, 2)
    return gm.reactors.reactor1().simulate(start, rows, [2, seed, 0])


# The paper does not give its setting for reactor 2. This is the textbook's.
REACTOR2 = {
    "horizon": 10,
    "prior": {"x1": 1, "x2": 0, "x3": 4},
    "prior_cov": 0.5**2,
    "process_cov": 0.001**2,
    "measurement_cov": 0.25**2,
    "bounds": dict.fromkeys(["x1", "x2", "x3"], (0, None)),
}


def true_model(reactor, setting):
    physics = gm.Physics.discrete(reactor.step, states=reactor.states, output=reactor.output)
    return gm.Model.from_physics(physics, **{k: v for k, v in setting.items() if k != "horizon"})


def reactor2_run(reactor, seed, rows=151):
    start = np.array([0.5, 0.05, 0]) + np.random.default_rng([3, seed]).uniform(0, 0.1, 3)
    return reactor.simulate(start, rows, [4, seed, 0])
