import io
import subprocess
import sys
import threading
from contextlib import ExitStack

import pandas as pd
import pytest
from conftest import free_port
from distributed import Client
from plants import tanks

import pyomo_gpmhe as gm


def batches(count, rows):
    return pd.concat([tanks(rows, seed).assign(batch=seed) for seed in range(count)]).sort_index(
        kind="stable"
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_does_not_lose_the_others(gpmhe, tank_model, tmp_path, jobs):
    tank_model.save(tmp_path / "m.gpmhe")
    logs = {"a": tanks(20, 1), "bad": tanks(20, 2).drop(columns="pump"), "b": tanks(25, 3)}
    for name, log in logs.items():
        log.to_csv(tmp_path / f"{name}.csv")
    paths = [tmp_path / f"{name}.csv" for name in ("a", "bad", "absent", "b")]
    status, out, err = gpmhe("estimate", tmp_path / "m.gpmhe", *paths, "--jobs", jobs)
    assert status == 2 and "bad.csv" in err and "absent.csv" in err
    table = pd.read_csv(io.StringIO(out), float_precision="round_trip")
    assert list(table) == ["time", "run", "upper", "upper_std", "lower", "lower_std", "status"]
    assert list(table["upper"][table["run"] == "b.csv"]) == list(
        gm.Estimator(tank_model).run(gm.read_log(paths[-1]))["upper"]
    )


def test_dask_gives_the_serial_result_though_a_worker_is_killed(tank_model, tmp_path):
    address, log = f"tcp://127.0.0.1:{free_port()}", batches(12, 600)
    estimator = gm.Estimator(tank_model, solver="realtime")
    with ExitStack() as running:

        def start(*words):
            command = [
                sys.executable,
                "-m",
                "dask",
                *words,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = running.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            running.callback(process.kill)
            return process

        start("scheduler", "--port", address.rpartition(":")[2])
        workers = [
            start("worker", address, "--nthreads", "1", "--no-nanny", "--name", name)
            for name in "ab"
        ]
        client = running.enter_context(Client(address, timeout=60, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        victim = next(
            at for at, info in client.scheduler_info()["workers"].items() if info["name"] == "a"
        )
        finished = threading.Event()

        def kill_once_busy():
            while not finished.wait(0.02):
                if client.processing().get(victim):
                    workers[0].kill()
                    return

        threading.Thread(target=kill_once_busy).start()
        running.callback(finished.set)
        table = estimator.run(log, run="batch", dask=address)
        assert workers[0].poll() is not None
    pd.testing.assert_frame_equal(table, estimator.run(log, run="batch"), check_exact=True)
