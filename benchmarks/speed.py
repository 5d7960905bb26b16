"""Step time on reactor 1 beside the peers, all in one run: python benchmarks/speed.py"""

import argparse
import time

import casadi as ca
import numpy as np
import pandas as pd
from peers import DirectCasadi, DoMpc, posterior
from setting import REACTOR1, paper_model, reactor1_run
from threadpoolctl import threadpool_limits

import pyomo_gpmhe as gm


class Ours:
    def __init__(self, model, **options):
        self.estimator = gm.Estimator(model, **REACTOR1, **options)
        self.reset = self.estimator.reset

    def step(self, y):
        return list(self.estimator.step({"y": y}).state.values())


def replay(contender, log):
    contender.reset()
    seconds, estimates = [], []
    for y in log["y"].tolist():
        started = time.perf_counter()
        estimates.append(contender.step(y))
        seconds.append(time.perf_counter() - started)
    return seconds, np.mean((np.array(estimates) - log[["x1", "x2"]].to_numpy())[1:] ** 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    reactor = gm.reactors.reactor1()
    model = paper_model(reactor)

    def means(gps):
        return lambda x: ca.vertcat(*(posterior(gp, x)[0] for gp in gps.values()))

    def true(function):
        return lambda x: ca.vertcat(*function({"x1": x[0], "x2": x[1]}).values())

    contenders = {
        "direct CasADi": DirectCasadi(model, discount=0.91, **REACTOR1),
        "do-mpc, GP means": DoMpc(means(model.transition), means(model.output), **REACTOR1),
        "do-mpc, true model": DoMpc(true(reactor.step), true(reactor.output), **REACTOR1),
        "propagated, IPOPT": Ours(model, scheme="propagated"),
        "filtering, IPOPT": Ours(model),
        "filtering, realtime": Ours(model, solver="realtime"),
    }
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
    for peer in ("direct CasADi", "do-mpc, GP means"):
        table[f"× {peer}"] = table.loc[peer, "median ms"] / table["median ms"]
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
