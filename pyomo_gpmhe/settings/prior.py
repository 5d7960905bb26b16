"""Where a run starts: a normal distribution over all of the system's states."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._compiled import Array
from ..model.hybrid import gp_variance
from ..model.latent import NUMPY
from ..model.system import System
from .walks import Walks


class Prior(NamedTuple):
    mean: Array
    cov: Array

    @classmethod
    def usual(cls, system: System, walks: Walks) -> "Prior":
        model = system.model
        mean = np.r_[model.prior, walks.start]
        return cls(mean, block_diag(model.prior_cov, np.diag(walks.std**2)))

    def part(self, rows: np.ndarray) -> "Prior":
        return Prior(self.mean[rows], self.cov[np.ix_(rows, rows)])

    def with_part(self, rows: np.ndarray, part: "Prior") -> "Prior":
        """With a new distribution for the states in `rows`.

        The others keep the distribution that they had given those. So a lagged copy of a state
        starts where the user says that the state does.
        """
        old = self.part(rows)
        gain = np.linalg.solve(old.cov, self.cov[rows]).T
        gain[rows] = np.eye(len(rows))
        unexplained = self.cov - gain @ self.cov[rows]
        unexplained[rows] = unexplained[:, rows] = 0

        mean = self.mean + gain @ (part.mean - old.mean)
        mean[rows] = part.mean
        return Prior(mean, unexplained + gain @ part.cov @ gain.T)

    def with_rate_doubt(self, system: System) -> "Prior":
        """The error of a learned rate also has its GP's variance at the start."""
        usual_inputs = system.model.region.mean[system.core :]
        start = dict(zip(system.names + system.inputs, np.r_[self.mean, usual_inputs].tolist()))
        cov = self.cov.copy()
        for row, rate in system.rates.items():
            cov[row, row] += gp_variance(system.model, rate, start, NUMPY)
        return Prior(self.mean, cov)
