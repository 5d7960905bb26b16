"""The regressions that an engineer would write with scikit-learn."""

import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

LAGS = (0, 2, 5, 10, 20, 30)


def lagged(runs, signals, lags):
    tables = [run[signals].ffill() for run in runs]
    return np.vstack([np.hstack([t.shift(k).bfill() for k in range(lags + 1)]) for t in tables])


def regressions(train, test, state, signals):
    """Each kind's estimates over the test runs. It is tuned on the last quarter of the values."""
    y = pd.concat(train)[state].to_numpy()
    known = np.isfinite(y)
    y, cut, best = y[known], int(0.75 * known.sum()), {}
    for lags in LAGS:
        x = lagged(train, signals, lags)[known]
        centre, scale = x.mean(axis=0), x.std(axis=0) + 1e-12
        x, fresh = (x - centre) / scale, (lagged(test, signals, lags) - centre) / scale
        sizes = [size for size in (1, 2, 4, 8, 12) if size <= min(x.shape[1], cut - 1)]
        candidates = {
            "ridge": [Ridge(penalty) for penalty in np.logspace(-3, 4, 8)],
            "PLS": [PLSRegression(size, scale=False) for size in sizes],
            "boosting": [HistGradientBoostingRegressor(min_samples_leaf=5)] * (lags in (0, 10)),
        }
        for kind, regressors in candidates.items():
            for regressor in regressors:
                tried = regressor.fit(x[:cut], y[:cut]).predict(x[cut:]).ravel()
                error = np.mean((tried - y[cut:]) ** 2)
                if kind not in best or error < best[kind][0]:
                    best[kind] = error, regressor, x, fresh
    return {
        kind: regressor.fit(x, y).predict(fresh).ravel()
        for kind, (_, regressor, x, fresh) in best.items()
    }
