"""Step time on reactor 1 beside the peers, all in one run: python benchmarks/speed.py"""

import argparse
import shutil
import tempfile
import time

import casadi as ca
import numpy as np
import pandas as pd
from peers import CompiledStep, DirectCasadi, DoMpc, posterior
from setting import REACTOR1, paper_model, reactor1_run
from threadpoolctl import threadpool_limits

import pyomo_gpmhe as gm

DO_MPC = "do-mpc, GP means"
START_ROWS = REACTOR1["horizon"] + 1  # Those are solved from several starts.


class Ours:
    def __init__(self, model, **options):
        self.estimator = gm.Estimator(model, **REACTOR1, **options)
        self.reset = self.estimator.reset

    def step(self, y):
        return list(self.estimator.step({"y": y}).state.values())


class OursAtOnce:
    """`Estimator.run` on the whole log. Its rows share its time equally, once the time of a run on
    just the first `skipped` rows is taken off."""

    def __init__(self, model, skipped, **options):
        self.estimator, self.skipped = gm.Estimator(model, **REACTOR1, **options), skipped

    def replay(self, log):
        seconds, table = self._timed(log[["y"]])
        if self.skipped:
            seconds -= self._timed(log[["y"]][: self.skipped])[0]
        return [seconds / (len(log) - self.skipped)], table[["x1", "x2"]].to_numpy()

    def _timed(self, readings):
        started = time.perf_counter()
        table = self.estimator.run(readings)
        return time.perf_counter() - started, table


def step_by_step(contender, log):
    contender.reset()
    seconds, estimates = [], []
    for y in log["y"].tolist():
        started = time.perf_counter()
        estimates.append(contender.step(y))
        seconds.append(time.perf_counter() - started)
    return seconds, np.array(estimates)


def replay(contender, log):
    """The seconds that rows took, and the mean squared error."""
    is_at_once = isinstance(contender, OursAtOnce)
    seconds, estimates = contender.replay(log) if is_at_once else step_by_step(contender, log)
    return seconds, np.mean((estimates - log[["x1", "x2"]].to_numpy())[1:] ** 2)


def main(folder):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    reactor = gm.reactors.reactor1()
    model = paper_model(reactor)

    def means(gps):
        return lambda x: ca.vertcat(*(posterior(gp, x)[0] for gp in gps.values()))

    def true(function):
        return lambda x: ca.vertcat(*function({"x1": x[0], "x2": x[1]}).values())

    gp_means = means(model.transition), means(model.output)
    contenders = {
        "direct CasADi": DirectCasadi(model, discount=0.91, **REACTOR1),
        DO_MPC: DoMpc(*gp_means, **REACTOR1),
        "do-mpc, true model": DoMpc(true(reactor.step), true(reactor.output), **REACTOR1),
        "propagated, IPOPT": Ours(model, scheme="propagated"),
        "filtering, IPOPT": Ours(model),
        "filtering, realtime": Ours(model, solver="realtime"),
        "a row of run, realtime": OursAtOnce(model, 0, solver="realtime"),
        "the same, after the start": OursAtOnce(model, START_ROWS, solver="realtime"),
    }
    if shutil.which("gcc"):
        contenders["one step in C, GP means"] = CompiledStep(*gp_means, folder, **REACTOR1)
    else:
        print("There is no gcc, so the compiled peer is left out.")
    results = {name: [] for name in contenders}
    with threadpool_limits(1):
        for contender in contenders.values():  # Building and compiling are not step time.
            replay(contender, reactor1_run(0, rows=20))
        for seed in range(runs):  # Interleaved, so that a slow spell of the machine hits all.
            for name, contender in contenders.items():
                results[name].append(replay(contender, reactor1_run(seed)))
    table = pd.DataFrame(
        {
            "median ms": 1e3 * np.median([seconds for seconds, _ in found]),
            "p99 ms": 1e3 * np.percentile([seconds for seconds, _ in found], 99),
            "MSE t=1..150": np.mean([error for _, error in found]),
        }
        for found in results.values()
    ).set_axis(list(results))
    at_once = [name for name, each in contenders.items() if isinstance(each, OursAtOnce)]
    table.loc[at_once, "p99 ms"] = np.nan
    for peer in ("direct CasADi", DO_MPC):
        table[f"× {peer}"] = table.loc[peer, "median ms"] / table["median ms"]
    table["× do-mpc, p99"] = table.loc[DO_MPC, "p99 ms"] / table["p99 ms"]
    print(table.to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
