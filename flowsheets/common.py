"""What the examples share."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np


def output_folder():
    """The first argument, or results/."""
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def rmse(table, log, name, start=10):
    return float(np.sqrt(np.mean((table[name] - log[name]).iloc[start:] ** 2)))


def plot(path, table, log, names):
    """Each name's truth and, if it is estimated, its estimate and band."""
    figure, axes = plt.subplots(
        len(names), sharex=True, figsize=(8, 2.1 * len(names)), layout="tight"
    )
    for axis, name in zip(axes, names):
        axis.plot(log[name], "k--", linewidth=1, label="plant")
        axis.set_ylabel(name)
        if name in table:
            mean, reach = table[name], 1.96 * table[f"{name}_std"]
            axis.plot(mean, label="estimate")
            axis.fill_between(
                table.index, mean - reach, mean + reach, alpha=0.25, label="95 % band"
            )
    axes[0].legend(ncols=3)
    axes[-1].set_xlabel("time [s]")
    figure.savefig(path, dpi=90)
    plt.close(figure)
