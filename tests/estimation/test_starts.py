"""Each run can start from its own charge."""

import io

import numpy as np
import pandas as pd
import pytest

import pyomo_gpmhe as gm

SOURCE = """
import pyomo_gpmhe as gm
physics = gm.Physics.discrete(
    lambda v: {"a": 0.9 * v["a"], "level": v["level"]}, states=["a", "level"], sample_time=1
)
"""
CHARGES = {"B1": 2.0, "B2": 7.0}


@pytest.fixture(scope="module")
def model():
    exec(SOURCE, found := {})
    noise = {"prior_cov": 25, "process_cov": 1e-8, "measurement_cov": 0.01}
    return gm.Model.from_physics(found["physics"], prior=[5, 1], measured=["level"], **noise)


def batch(label):
    return pd.DataFrame({"batch": label, "level": 1.0}, pd.Index(np.arange(4.0), name="time"))


LOG = pd.concat(map(batch, CHARGES))
FORMS = {
    "mapping": {label: {"a": a} for label, a in reversed(CHARGES.items())},
    "list": [{"a": a} for a in CHARGES.values()],
    "column": pd.DataFrame({"A": [7, 2, 1], "batch": ["B2", "B1", "B0"]}),
    "index": pd.DataFrame({"a": CHARGES}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["run", "smooth"])
def test_each_run_decays_from_its_own_charge(model, form, method):
    table = getattr(gm.Estimator(model, solver="realtime"), method)(
        LOG, run="batch", starts=FORMS[form]
    )
    expected = np.outer(list(CHARGES.values()), 0.9 ** np.arange(4)).ravel()
    np.testing.assert_allclose(table["a"], expected, rtol=1e-4)
    np.testing.assert_allclose(table["a_std"], 0.02 * expected, rtol=0.2)


def test_how_sure_a_start_is(model):
    def first_std(start, **options):
        estimator = gm.Estimator(model, **options)
        estimator.reset(start)
        return estimator.step({"level": 1}).std["a"]

    assert first_std({"a": 3, "a_std": 0.5}, prior_cov={"a": 4}) == pytest.approx(0.5)
    assert first_std({"a": 3}, prior_cov={"a": 4}) == pytest.approx(2)
    assert first_std({"level": 1}) == first_std(None) == pytest.approx(5)


def test_starts_that_do_not_fit_are_named(model):
    run = gm.Estimator(model, solver="realtime").run
    with pytest.warns(gm.DataWarning, match="none is for 'B2'"):
        assert run(LOG, run="batch", starts={"B1": {"a": 2}})["a"].iloc[4] == pytest.approx(5)
    with pytest.warns(gm.DataWarning, match="'levle', which is no state"):
        run(LOG, run="batch", starts={"a": 2, "levle": 1})
    for starts, message in (
        ({"b7": {"a": 2}}, "none is for 'B1', 'B2'"),
        ([{"a": 2}] * 3, "3 starts for 2 runs"),
        ({"q": 2}, "no column 'a'"),
        ({"a": "much"}, "does not hold numbers"),
        (pd.DataFrame({"batch": "B1", "a": [1, 2]}), "several starts for 'B1'"),
    ):
        with pytest.raises(gm.InputError, match=message):
            run(LOG, run="batch", starts=starts)


@pytest.mark.parametrize("flags", [(), ("--jobs", 2)])
def test_files_are_named_in_a_spreadsheet_of_charges(model, gpmhe, tmp_path, flags):
    (tmp_path / "known.py").write_text(SOURCE)
    (tmp_path / "charges.csv").write_text("Charges\nfile;a [g/L]\nB2;7,0\nB1.csv;2,0\n")
    model.save(tmp_path / "m.gpmhe")
    for label in CHARGES:
        batch(label).drop(columns="batch").to_csv(tmp_path / f"{label}.csv")
    out = gpmhe(
        *("estimate", tmp_path / "m.gpmhe", tmp_path / "B1.csv", tmp_path / "B2.csv", *flags),
        *("--physics", f"{tmp_path / 'known.py'}:physics", "--starts", tmp_path / "charges.csv"),
    )[1]
    assert pd.read_csv(io.StringIO(out))["a"][[0, 4]].tolist() == pytest.approx([2, 7])
