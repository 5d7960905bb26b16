"""The stage covariances along a given trajectory, and the weights that are their inverse roots."""

from typing import NamedTuple

import numpy as np

from .._compiled import Array, compiled
from .matrices import add_sandwich, stage_jacobians, whiten


class Weights(NamedTuple):
    """For each stage. A weight W is lower triangular, and the cost of w is ‖W·w‖²."""

    process_cov: Array  # (M + 1, n, n)
    process: Array  # (M + 1, n, n)
    measurement: Array  # (M + 1, p, p), zero in the rows and columns of missing signals
    capped: Array  # (M + 1, 2) 1 where Σx, and where Σy, was replaced by its cap

    @classmethod
    def empty(cls, stages: int, n: int, p: int) -> "Weights":
        return cls(*(np.zeros((stages, *shape)) for shape in ((n, n), (n, n), (p, p), (2,))))


@compiled
def _apply_cap(cov: Array, cap: Array) -> float:
    """The paper's min: `cov` stays if cov ⪯ cap, and otherwise becomes `cap`."""
    size = len(cap)
    room, weight = np.empty((size, size)), np.empty((size, size))
    for i in range(size):
        for j in range(size):
            room[i, j] = cap[i, j] * (1 + 1e-12) - cov[i, j]
    whiten(room, np.ones(size, np.bool_), weight)
    if np.isfinite(weight[size - 1, size - 1]):
        return 0.0
    for i in range(size):
        for j in range(size):
            cov[i, j] = cap[i, j]
    return 1.0


@compiled
def stage_weights(
    expansion: Array,
    variance: Array,
    added: Array,
    y: Array,
    length: Array,
    noise_w: Array,
    noise_v: Array,
    cap_w: Array,
    cap_v: Array,
    gp_share: float,
    propagate: bool,
    process_cov: Array,
    process: Array,
    measurement: Array,
    capped: Array,
) -> None:
    """The paper's recursion, started from zero at the first stage that is in use:

    Σx(k) = min(Σw + diag σ²_f(k) + A Σx(k−1) Aᵀ, Σx_max)
    Σy(k) = min(Σv + diag σ²_h(k) + C Σx(k−1) Cᵀ, Σy_max)

    `added` (M + 1, n + p, n + p) joins the noise. An empty cap is none.
    """
    n, p = len(noise_w), len(noise_v)
    a, c, output_cov = np.empty((n, n)), np.empty((p, n)), np.empty((p, p))
    every, present = np.ones(n, np.bool_), np.empty(p, np.bool_)
    for k in range(len(y)):
        share = length[k] if length[k] > 0 else 1.0
        for i in range(n):
            for j in range(n):
                process_cov[k, i, j] = share * (noise_w[i, j] + added[k, i, j])
            process_cov[k, i, i] += share * gp_share * variance[k, i]
        for i in range(p):
            for j in range(p):
                output_cov[i, j] = noise_v[i, j] + added[k, n + i, n + j]
            output_cov[i, i] += gp_share * variance[k, n + i]
            present[i] = not np.isnan(y[k, i])
        if propagate and k > 0 and length[k - 1] > 0:
            stage_jacobians(expansion[k], length[k], a, c)
            add_sandwich(a, process_cov[k - 1], process_cov[k])
            add_sandwich(c, process_cov[k - 1], output_cov)
        if len(cap_w):
            capped[k, 0] = _apply_cap(process_cov[k], cap_w)
        if len(cap_v):
            capped[k, 1] = _apply_cap(output_cov, cap_v)
        whiten(process_cov[k], every, process[k])
        whiten(output_cov, present, measurement[k])
