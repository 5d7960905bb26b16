import importlib.util
import json
import socket
import time
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter
from plants import TANKS, lab_sheet, quality_plant, tanks
from scipy.linalg import block_diag
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from threadpoolctl import threadpool_limits

import pyomo_gpmhe as gm
from pyomo_gpmhe._compiled import Struct
from pyomo_gpmhe.cli import main

FILES = Path(__file__).parent / "files"
CHROMIUM_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
REFERENCE = json.loads((FILES / "reactor_windows.json").read_text())
REFERENCE_OPTIONS = {
    **{
        k: REFERENCE[k]
        for k in ("horizon", "discount", "prior_cov", "process_cov", "measurement_cov")
    },
    "prior": dict(zip(["x1", "x2"], REFERENCE["prior"])),
    "bounds": dict.fromkeys(["x1", "x2"], tuple(REFERENCE["bounds"])),
}


def pytest_configure(config):
    threadpool_limits(1)  # The matrices are small, so more threads would only wait for each other.
    is_controller = not hasattr(config, "workerinput")  # It gets here before any worker starts.
    if is_controller and config.getoption("numprocesses", None):
        compile_for_all_workers()
        # IDAES makes its folders on first import, and fails if another process does so just then.
        if importlib.util.find_spec("idaes"):
            importlib.import_module("idaes")


def compile_for_all_workers():
    """Into Numba's cache. Otherwise each worker would compile the same code at the same time."""
    for module in ("estimation.estimator", "solver.newton"):
        importlib.import_module(f"pyomo_gpmhe.{module}")
    classes = Struct.__subclasses__()
    for cls in classes:
        classes += cls.__subclasses__()
        cls.__new__(cls)


def build_reference_model(every=1):
    def regressor(spec):
        kernel = ConstantKernel(spec["signal_variance"]) * RBF(spec["length_scales"])
        unfitted = GaussianProcessRegressor(kernel, alpha=spec["noise_variance"], optimizer=None)
        return unfitted.fit(
            np.array(REFERENCE["training_inputs"])[::every], spec["targets"][::every]
        )

    gps = {name: regressor(spec) for name, spec in REFERENCE["gps"].items()}
    return gm.Model.from_sklearn({"x1": gps["x1"], "x2": gps["x2"]}, {"y": gps["y"]}, inputs=[])


@pytest.fixture(scope="session")
def reference_model():
    return build_reference_model()


@pytest.fixture(params=["cyipopt", "casadi"])
def backend(request):
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture
def gpmhe(capsys, monkeypatch):
    """Runs the command line in this process, and returns its status, stdout and stderr."""
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)  # The other cores have tests of their own.

    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run


A, B = np.array([[0.9, 0.2], [-0.1, 0.95]]), np.array([[0.3], [0.0]])
C = np.array([[0.0, 1.0], [1.0, 1.0]])
Q, R = np.array([[0.02, 0.005], [0.005, 0.01]]), np.array([[0.1, 0.02], [0.02, 0.3]])


def linear_model(a=A, c=C, sample_time=1, **options):
    """x⁺ = a·x + B·u and y = c·x, with states p and q and signals y0, y1."""

    def step(v):
        return {
            n: a[i][0] * v["p"] + a[i][1] * v["q"] + B[i, 0] * v["u"] for i, n in enumerate("pq")
        }

    def output(v):
        return {f"y{i}": row[0] * v["p"] + row[1] * v["q"] for i, row in enumerate(c)}

    physics = gm.Physics.discrete(
        step, states=["p", "q"], inputs=["u"], output=output, sample_time=sample_time
    )
    noise = {"process_cov": Q, "measurement_cov": R[: len(c), : len(c)]}
    return gm.Model.from_physics(physics, **{"prior": [1, -1], "prior_cov": 2, **noise, **options})


def linear_log(rows, seed=0):
    random, x, table = np.random.default_rng(seed), np.zeros(2), []
    for u in random.normal(size=rows):
        table.append([*x, u, *(C @ x + random.multivariate_normal([0, 0], R))])
        x = A @ x + B[:, 0] * u + random.multivariate_normal([0, 0], Q)
    return pd.DataFrame(
        table, pd.Index(np.arange(rows) * 1.0, name="time"), ["p", "q", "u", "y0", "y1"]
    )


def kalman_filter(log, lab_std=1.0):
    """filterpy's means and standard deviations, with a column `lab` as a third signal on p."""
    kalman, found = KalmanFilter(2, 3), []
    kalman.x, kalman.P, kalman.F, kalman.B, kalman.Q = np.array([1.0, -1]), 2 * np.eye(2), A, B, Q
    h, r = np.vstack([C, [1, 0]]), block_diag(R, lab_std**2)
    for u, *y in log.reindex(columns=["u", "y0", "y1", "lab"]).to_numpy():
        seen = np.isfinite(y)
        kalman.update(
            np.nan_to_num(y), r * np.outer(seen, seen) + np.diag(~seen), h * seen[:, None]
        )
        found.append(np.c_[kalman.x, np.sqrt(kalman.P.diagonal())].ravel())
        kalman.predict([u])
    return pd.DataFrame(found, log.index, ["p", "p_std", "q", "q_std"])


@pytest.fixture(scope="session")
def tank_model():
    return gm.fit(tanks(900, 0), **TANKS, smoothing=1, input_terms=[], state_lag=0)


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def lab_model():
    """Of `quality_plant`, from 60 lab values and with nothing named but the state."""
    tags, truth = quality_plant(2500)
    return gm.fit(tags, states=["q"], labs=lab_sheet(truth, 60))


def rmse(estimates, truth):
    return float(np.sqrt(np.nanmean((np.asarray(estimates) - np.asarray(truth))[20:] ** 2)))
