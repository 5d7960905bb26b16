import runpy
from pathlib import Path

import batch_reactors
import closed_loop
import fed_batch
import jacketed_reactor
import numpy as np
import pandas as pd
import pytest
import wrong_rate_constant
from scipy.integrate import solve_ivp

DATA = Path(__file__).parent.parent / "data"


@pytest.mark.parametrize("reactor", batch_reactors.REACTORS)
def test_batch_reactors(tmp_path, reactor):
    assert max(batch_reactors.main(tmp_path, reactor).values()) < 0.04


def test_the_hybrid_beats_the_gp_and_the_wrong_physics(tmp_path):
    errors = wrong_rate_constant.main(tmp_path)
    assert errors["hybrid"] < 0.3 * min(errors["GP alone"], errors["wrong physics"])


def test_the_idaes_unit_is_the_textbook_reactor():
    def rates(_, x):
        rate = 1.5e-3 * np.exp(5000 * (1 / 320 - 1 / x[1])) * x[0] / (1 + x[0] / 1500)
        heat = 1.2e4 * (x[2] - x[1])
        return [-rate, (6e4 * rate + heat) / 4e6, (2e4 * (300 - x[2]) - heat) / 1.5e6]

    found = jacketed_reactor.reactor_physics(True).evaluate(
        {"A": 1800, "T": 335, "jacket": 310, "coolant": 300}
    )
    assert list(found.values()) == pytest.approx(
        solve_ivp(rates, (0, 30), [1800, 335, 310], rtol=1e-10).y[:, -1], abs=0.03
    )


def test_concentration_from_temperatures(tmp_path):
    assert jacketed_reactor.main(tmp_path) < 25  # Of a charge of about 1,700 mol/m³.


def test_a_learned_growth_rate_holds_for_five_times_the_inoculum(tmp_path):
    inside_the_band, errors = fed_batch.main(tmp_path)
    assert inside_the_band > 0.95 and max(errors) < 0.02


def test_closed_loop_reaches_the_set_point_and_keeps_to_what_the_model_knows(tmp_path):
    careful, bold = closed_loop.main(tmp_path)
    assert careful["upper"].iloc[-5:].mean() == pytest.approx(3, abs=0.05)
    assert careful["model std"].max() < 0.0031 and bold["model std"].max() > 0.006


def test_the_workbooks_are_what_the_flowsheets_write():
    for name, log in runpy.run_path(str(DATA / "rewrite.py"))["campaigns"]().items():
        np.testing.assert_allclose(
            pd.read_excel(DATA / f"{name}.xlsx"), log.reset_index(), atol=2e-3
        )
