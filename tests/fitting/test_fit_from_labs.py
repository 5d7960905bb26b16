"""Fitting on the data that plants have: lab values, many tags, several files."""

import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import rmse
from plants import lab_sheet, quality_plant

import pyomo_gpmhe as gm
from pyomo_gpmhe.fitting.divergence import diverges
from pyomo_gpmhe.logs.tidy.analysers import usual_hold
from pyomo_gpmhe.logs.tidy.merging import merged

TAGS, TRUTH = quality_plant(2500)
LABS = lab_sheet(TRUTH, 60)
FRESH, FRESH_TRUTH = quality_plant(500, seed=1)


def estimate(model, log=FRESH, **options):
    return gm.Estimator(model, solver="realtime").run(log, **options)


def test_the_state_and_a_lab_sheet_are_enough(lab_model):
    assert lab_model.inputs == ["feed", "cooling"] and lab_model.measured == []
    table = estimate(lab_model, FRESH[["feed", "cooling"]])
    assert rmse(table["q"], FRESH_TRUTH) < 0.04 and (table["status"] == "ok").mean() > 0.95
    logged = FRESH_TRUTH + np.random.default_rng(0).normal(0, 0.03, 500)
    assert 0.85 < ((table["q"] - logged).abs() < 1.96 * table["q_std"]).mean() < 0.995


def test_the_summary_has_direction_delay_and_plain_ridge(lab_model):
    found = {each["signal"]: each for each in lab_model.validation["influences"]["q"]}
    assert (found["feed"]["direction"], found["cooling"]["direction"]) == ("up", "down")
    assert abs(found["feed"]["delay"] - 14) <= 2 and found["cooling"]["delay"] == 0
    for words in ("ridge regression on lags", f"{found['feed']['delay']} min", "'idle0'"):
        assert words in lab_model.summary()
    assert lab_model.validation["values"] == {"q": 60}


def test_twenty_values_in_the_log_will_do():
    log = TAGS.assign(q=TRUTH.iloc[60::125] + np.random.default_rng(0).normal(0, 0.03, 20))
    assert rmse(estimate(gm.fit(log, states=["q"]))["q"], FRESH_TRUTH) < 0.3 * FRESH_TRUTH.std()


def test_states_may_be_sampled_at_different_times():
    other = (2 * TAGS["idle1"].ewm(span=8).mean()).rename("r")
    model = gm.fit(TAGS, states=["q", "r"], labs=[LABS, lab_sheet(other, 35, seed=5)])
    table = estimate(model)
    assert rmse(table["r"], 2 * FRESH["idle1"].ewm(span=8).mean()) < 0.1
    assert rmse(table["q"], FRESH_TRUTH) < 0.04
    assert model.validation["values"] == {"q": 60, "r": 35}


def test_named_signals_stay_and_no_others_come():
    model = gm.fit(TAGS, states=["q"], inputs=["feed", "idle0"], measured=["idle1"], labs=LABS)
    assert (model.inputs, model.measured) == (["feed", "idle0"], ["idle1"])


def test_columns_that_are_no_signals_are_passed_over_and_a_copy_is_named():
    log = TAGS.assign(
        flat=1.0,
        blank=np.nan,
        mode="AUTO",
        counter=np.arange(2500.0),
        other_lab=TRUTH.iloc[::100] * 2,
        old=TRUTH,
        twin=10 * TRUTH,
    )
    with pytest.warns(gm.DataWarning, match="'twin' is nearly a copy of 'q'"):
        model = gm.fit(log, states=["q"], labs=LABS, ignore=["old"])
    assert not {"flat", "blank", "mode", "counter", "other_lab", "old"} & set(model.inputs)
    for words in ("(constant): 'flat'", "(empty)", "(text)", "(lab values): 'other_lab'"):
        assert words in model.summary()


def test_the_few_useful_tags_are_found_among_hundreds():
    tags, truth = quality_plant(2500, idle=300)
    model = gm.fit(tags, states=["q"], labs=lab_sheet(truth, 80))
    assert {"feed", "cooling"} <= set(model.inputs) and len(model.inputs) <= 5


def test_a_fault_code_and_a_slip_of_the_pen_do_not_spoil_the_fit():
    log, labs = TAGS.copy(), LABS.copy()
    log.iloc[700:703, 0], labs.iloc[30] = -9999, 10 * labs.iloc[30]
    with pytest.warns(gm.DataWarning) as caught:
        model = gm.fit(log, states=["q"], labs=labs)
    told = " ".join(str(each.message) for each in caught)
    assert "3 values of 'feed'" in told and f"{labs.iat[30, 0]:g} at 2025-01-06" in told
    assert rmse(estimate(model)["q"], FRESH_TRUTH) < 0.04


def held(values, rows):
    return values.iloc[::rows].reindex(values.index).ffill()


def test_a_held_analyser_counts_once():
    analysed = TRUTH + np.random.default_rng(0).normal(0, 0.03, 2500)
    with pytest.warns(gm.DataWarning, match="'q' holds its value between analyses"):
        model = gm.fit(TAGS.assign(q=held(analysed, 30)), states=["q"])
    sparse = gm.fit(TAGS.assign(q=analysed.iloc[::30]), states=["q"])
    assert model.validation["values"] == {"q": 84}
    pd.testing.assert_frame_equal(estimate(model), estimate(sparse))
    labs = held(FRESH_TRUTH[:100] + 0.05, 30).to_frame()
    once = estimate(model, labs=labs.iloc[::30])
    pd.testing.assert_frame_equal(estimate(model, labs=labs), once)


def test_a_held_analyser_corrects_the_estimate_once_for_each_analysis():
    analysed = TRUTH + np.random.default_rng(0).normal(0, 0.03, 2500)
    with pytest.warns(gm.DataWarning, match="holds its value"):
        model = gm.fit(
            TAGS.assign(q=held(analysed, 20)), states=["q"], measured=["q"], inputs=list(TAGS)[:2]
        )
    drifted = FRESH_TRUTH + 0.08
    repeated = estimate(model, FRESH.assign(q=held(drifted, 20)))
    pd.testing.assert_frame_equal(repeated, estimate(model, FRESH.assign(q=drifted.iloc[::20])))
    assert rmse(repeated["q"][200:], drifted[200:]) < 0.04
    assert (repeated["status"] == "ok").mean() > 0.95
    assert estimate(model, FRESH.assign(q=5.0))["status"].iloc[-1] == "frozen"


@pytest.mark.parametrize(
    "values, hold",
    [
        (held(TRUTH, 5), 5),
        (held(TRUTH.round(2), 12), 12),
        (LABS["q"].reindex(TRUTH.index, method="ffill"), 41),
        (TRUTH, None),
        (pd.Series(np.round(np.sin(np.arange(2500) / 150), 1)), None),  # Only rounded.
        (pd.Series(np.arange(2500) // 7 * 0.1), None),  # A rounded ramp.
        (TRUTH.where(TRUTH.index.hour == 3, 5.0), None),  # At rest most of the time.
    ],
)
def test_holding_is_told_from_rounding_and_rest(values, hold):
    assert usual_hold([values.to_numpy()]) == (hold and pytest.approx(hold, rel=0.1))


def test_rows_far_and_unevenly_apart():
    random = np.random.default_rng(0)
    days = np.cumsum(random.choice([1, 2, 3, 7, 20, 45], 260))
    log = pd.DataFrame(random.normal(size=(260, 4)), pd.to_datetime(days, unit="D"), list("abcd"))
    log["q"] = 2 * log["a"] - log["b"] + random.normal(0, 0.1, 260)
    table = estimate(gm.fit(log[:180], states=["q"]), log[180:].drop(columns="q"))
    assert rmse(table["q"], log["q"][180:]) < 0.13 and (table["status"] == "ok").mean() > 0.85


def two_files(tags):
    slow = tags[["feed"]].iloc[::3]
    return [slow.set_axis(slow.index - pd.Timedelta("7s")), tags.drop(columns="feed")]


def test_files_with_other_columns_are_merged_and_with_the_same_are_runs():
    halves = TAGS[:1200], TAGS[1300:]
    with pytest.warns(gm.DataWarning, match="lab results .* when no log has rows"):
        model = gm.fit([*two_files(halves[0]), *two_files(halves[1])], states=["q"], labs=LABS)
    table = estimate(model, two_files(FRESH))
    assert table.index.equals(FRESH.index) and (table["status"] == "ok").mean() > 0.95
    assert rmse(table["q"], FRESH_TRUTH) < 0.06
    stopped = two_files(FRESH)
    assert estimate(model, [stopped[0][:100], stopped[1]])["status"].iloc[-1] == "input_held"


def test_merging_never_looks_ahead_and_loses_no_row():
    fast = pd.DataFrame({"a": 1.0}, pd.Index([0.0, 10, 20, 30, 80, 90], name="time"))
    slow = pd.DataFrame({"b": [1.0, 2, 3, 4]}, pd.Index([1.0, 30, 55, 200], name="time"))
    (log,) = merged([slow, fast])
    assert log["b"].dropna().to_dict() == {10: 1, 30: 2, 55: 3, 200: 4} and log["a"].sum() == 6


def test_one_long_file_joins_each_batch_of_its_time():
    batches = [TAGS[["feed"]][start : start + 300] for start in (0, 1000)]
    logs = merged([TAGS[["cooling"]], *batches])
    for log, batch in zip(logs, batches, strict=True):
        pd.testing.assert_frame_equal(log, TAGS.loc[batch.index, list(log)], check_freq=False)


def test_a_lab_sheet_among_the_logs_is_taken_as_one(lab_model):
    model = gm.fit([LABS.assign(other=LABS["q"] * 2), TAGS], states=["q"])
    pd.testing.assert_frame_equal(estimate(model), estimate(lab_model))


def batches(count, seed):
    """The product grows with the age and with all that was fed."""
    random, found = np.random.default_rng(seed), []
    for number in range(count):
        feed = random.uniform(0.5, 1.5) + random.normal(0, 0.02, 120)
        product = np.tanh(np.arange(120) / 30) + np.cumsum(feed) / 60
        index = pd.Index(np.arange(120) * 60.0, name="time")
        found.append(pd.DataFrame({"batch": f"B{number}", "feed": feed, "q": product}, index))
    return pd.concat(found)


def test_lab_results_of_batches_that_share_times_name_their_batch():
    log, fresh = batches(6, 0), batches(2, 1)
    tags, labs = log.drop(columns="q"), log[["batch", "q"]].iloc[5::13]
    model = gm.fit(tags, states=["q"], labs=labs, run="batch")
    assert rmse(estimate(model, fresh, run="batch")["q"], fresh["q"]) < 0.05
    with pytest.raises(gm.InputError, match="unclear which one.*names the run"):
        gm.fit(tags, states=["q"], labs=labs[["q"]], run="batch")


def resting_run(seed):
    random = np.random.default_rng(seed)
    valve = np.full(150, random.normal(0, 0.3))
    valve[(start := random.integers(30, 100)) : start + 20] += random.choice([-1.5, 1.5])
    q = pd.Series(valve).shift(6).bfill().ewm(alpha=0.2).mean()
    q = q + 0.4 * q**2 + random.normal(0, 0.02, 150)
    return pd.DataFrame({"valve": valve, "other": random.normal(size=150), "q": q})


def test_short_runs_that_are_mostly_at_rest():
    roles = {"states": ["q"], "inputs": ["valve"], "measured": ["other"]}
    model, fresh = gm.fit([resting_run(seed) for seed in range(5)], **roles), resting_run(11)
    assert rmse(estimate(model, fresh)["q"], fresh["q"]) < 0.2 * fresh["q"].std()
    assert not model.validation["warnings"]


@pytest.mark.parametrize("solver", ["ipopt", "realtime"])
def test_a_dynamic_model_on_inputs_alone(solver):
    log = TAGS[:600].assign(q=TAGS["feed"].shift().bfill().ewm(alpha=0.1).mean())
    model = gm.fit(log, states=["q"], inputs=["feed"], recipe="linear", input_terms=[], state_lag=0)
    assert model.history is None and "ridge regression on lags" in model.summary()
    table = gm.Estimator(model, solver=solver).run(log[:150])
    assert rmse(table["q"][50:], log["q"][50:150]) < 0.01
    assert not diverges(model, 600)
    model.transition["q"].slope[0] = 1.002
    assert diverges(model, 600)


def test_a_state_that_nothing_explains_is_said_to_be_so_and_stays_at_its_mean():
    noise = pd.DataFrame({"q": np.random.default_rng(0).normal(5, 1, 60)}, LABS.index)
    with pytest.warns(gm.DataWarning, match="'q' cannot be told"):
        model = gm.fit(TAGS, states=["q"], labs=noise)
    assert rmse(estimate(model)["q"], np.full(500, 5.0)) < 0.5


@pytest.mark.parametrize(
    "options, message",
    [
        ({"labs": LABS[:9]}, "only 9. A model needs at least 15.*more lab results"),
        ({"labs": LABS.shift(freq="30D")}, "outside every log.*time zone"),
        ({"labs": LABS.tz_localize("UTC")}, "keep time differently.*--timezone"),
        ({"labs": LABS, "states": ["quality"]}, "no column 'quality'"),
        ({"labs": LABS, "ignore": ["fed"]}, "did you mean 'feed'"),
        ({"labs": LABS, "ignore": list(TAGS)}, "No column is left"),
        ({"labs": LABS, "inputs": ["feed"], "ignore": ["feed"]}, "choose one"),
        ({"labs": LABS, "recipe": "gp"}, "leave out the options that ask for one"),
        ({"labs": "lab.xlsx"}, "read files with read_log"),
    ],
)
def test_bad_input_says_what_to_do(options, message):
    with pytest.raises(gm.InputError, match=message):
        gm.fit(TAGS, **{"states": ["q"], **options})


def test_a_tag_that_the_log_lacks_is_named(lab_model):
    with pytest.raises(gm.InputError, match="no column 'feed'.*add it to the export"):
        estimate(lab_model, FRESH.drop(columns="feed"))


def test_resampling_loses_no_lab_value(tmp_path, gpmhe):
    TAGS.assign(q=TRUTH.iloc[23::47]).to_csv(tmp_path / "log.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.DataWarning)
        assert gm.read_log(tmp_path / "log.csv", sample_time=300)["q"].count() == 53
    second = lab_sheet(TAGS["cooling"].rename("r"), 30, seed=3)
    long = pd.concat([LABS, second]).rename_axis(index="time", columns="tag").stack().dropna()
    long.rename("value").sort_index().to_csv(tmp_path / "lab.csv")
    TAGS.to_csv(tmp_path / "log.csv")
    files = tmp_path / "log.csv", "--labs", tmp_path / "lab.csv", "-o", tmp_path / "m.gpmhe"
    assert gpmhe("fit", *files, "--state", "q", "--state", "r")[0] == 0
    found = gm.load(tmp_path / "m.gpmhe").validation
    assert found["values"] == {"q": 60, "r": 30} and found["rmse"]["q"] < 0.06


def test_from_inspect_through_the_set_up_table_to_a_report(tmp_path, gpmhe, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in zip("ab", two_files(TAGS.assign(analyser=held(TRUTH, 10)))):
        table.to_csv(f"{name}.csv")
    LABS[:30].to_csv("lab1.csv")
    LABS[30:].to_excel("lab2.xlsx")
    files = "a.csv", "b.csv", "--labs", "lab1.csv", "--labs", "lab2.xlsx"
    out = gpmhe("inspect", *files, "--template", "setup.csv")[1]
    for words in ("about 10 rows", "30 lab values", "Merged by time", "30 of 30 rows fall within"):
        assert words in out
    setup = pd.read_csv("setup.csv", index_col="column", dtype={"role": str})
    setup.loc[["q", "analyser"], "role"] = "state", "ignore"
    setup.to_csv("setup.csv")
    assert (
        gpmhe("fit", *files, "--setup", "setup.csv", "-o", "m.gpmhe", "--report", "f.html")[0] == 0
    )
    assert sorted(gm.load("m.gpmhe").inputs) == ["cooling", "feed"]
    status, out, _ = gpmhe("estimate", "m.gpmhe", *files, "--solver", "realtime", "-o", "e.xlsx")
    assert status == 0 and "against 60 lab values" in out
    page = (tmp_path / "f.html").read_text("utf-8")
    assert "Estimate against lab" in page and "What q goes by" in page


@pytest.mark.parametrize("columns, rows", [(list(TAGS), np.s_[800:1300]), (["feed"], np.s_[:1200])])
def test_values_from_when_a_signal_was_lost_are_left_out(columns, rows):
    log = TAGS.copy()
    log.loc[log.index[rows], columns] = np.nan
    with pytest.warns(gm.DataWarning, match="values of 'q', from times when a signal"):
        model = gm.fit(log, states=["q"], labs=LABS)
    assert rmse(estimate(model)["q"], FRESH_TRUTH) < 0.2 * FRESH_TRUTH.std()


def test_replicates_in_a_lab_file_are_averaged(tmp_path):
    pd.concat([LABS, LABS + 0.2]).sort_index().to_csv(tmp_path / "lab.csv")
    with pytest.warns(gm.DataWarning, match="Averaged 60 rows"):
        found = gm.read_log(tmp_path / "lab.csv", resample=False)
    np.testing.assert_allclose(found["q"], LABS["q"] + 0.1)


def test_lab_times_that_are_hours_late_get_a_hint():
    model = gm.fit(TAGS, states=["q"], labs=lab_sheet(TRUTH[:2300], 200).shift(freq="130min"))
    assert "lab's times" in model.summary()


def test_of_a_lab_tables_times_that_of_sampling_counts(tmp_path):
    table = LABS.assign(Reported=LABS.index + pd.Timedelta("2h"), Sampled=LABS.index)
    table[["Reported", "Sampled", "q"]].to_csv(tmp_path / "lab.csv", index=False)
    assert list(gm.read_log(tmp_path / "lab.csv", resample=False).index) == list(LABS.index)
