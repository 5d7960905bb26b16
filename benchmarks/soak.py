"""gpmhe serve for 100,000 steps, with a store: python benchmarks/soak.py [STEPS]"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from growth import FIXED, chain

import pyomo_gpmhe as gm


def main(steps):
    (log, roles), found, seconds = chain(2, steps), {}, []
    log = log.rename_axis("time")
    with tempfile.TemporaryDirectory() as folder:
        model, store = Path(folder) / "m.gpmhe", Path(folder) / "s.db"
        gm.fit(log[:1000], **roles, **FIXED, inducing_points=30).save(model)
        words = ["serve", model, "--store", store, "--keep-days", "0.25", "--log-level", "error"]
        with subprocess.Popen(
            [sys.executable, "-m", "pyomo_gpmhe", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as service:
            process = psutil.Process(service.pid)
            for step, sample in enumerate(
                log.drop(columns="x0").reset_index().to_dict("records"), 1
            ):
                started = time.perf_counter()
                print(json.dumps(sample), file=service.stdin, flush=True)
                service.stdout.readline()
                seconds.append(time.perf_counter() - started)
                if step == 1000 or step % (steps // 4) == 0:
                    found[step] = {
                        "median ms": 1e3 * np.median(seconds[-1000:]),
                        "memory MB": process.memory_info().rss / 2**20,
                        "threads": process.num_threads(),
                        "descriptors": process.num_fds(),
                        "store MB": store.stat().st_size / 2**20,
                    }
    print(pd.DataFrame(found).T.rename_axis("step").round(2))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
