import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

import pyomo_gpmhe as gm
from pyomo_gpmhe.cli import main

FILES = Path(__file__).parent / "files"
REFERENCE = json.loads((FILES / "reactor_windows.json").read_text())
REFERENCE_OPTIONS = {
    **{
        k: REFERENCE[k]
        for k in ("horizon", "discount", "prior_cov", "process_cov", "measurement_cov")
    },
    "prior": dict(zip(["x1", "x2"], REFERENCE["prior"])),
    "bounds": dict.fromkeys(["x1", "x2"], tuple(REFERENCE["bounds"])),
}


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
def gpmhe(capsys):
    """Runs the command line in this process, and returns its status, stdout and stderr."""

    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run
