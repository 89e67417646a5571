"""Convergence: bulk ESS and rank-normalised split R-hat (Vehtari et al., 2021), from ArviZ."""

from typing import NamedTuple

import numpy as np

from yieldplan.model.options import CHAINS
from yieldplan.runs.values import Floats

_WORST_RHAT = 100.0  # stands for the infinite R-hat of a chain that never moved


class Diagnostics(NamedTuple):
    ess: Floats
    rhat: Floats
    draw_count: int

    @property
    def shortfall(self) -> float:
        """Roughly how many times longer the chains should be; below 1 where they have converged.

        The bounds are an ESS of 1,000 and an R-hat of 1.01. A short sample is held to what chance
        allows it: an ESS of a quarter of its draws, and an R-hat of 1 + 30 / draws.
        """
        wanted = min(1000, self.draw_count / 4)
        allowed = max(0.01, 30 / self.draw_count)
        return float(max(wanted / self.ess.min(), (self.rhat.max() - 1) / allowed))


def diagnose(draws: Floats, fixed: np.ndarray) -> Diagnostics:
    """For each column of the draws. Columns in `fixed` are constants, and count as perfect."""
    from arviz_stats.base import array_stats  # takes a second to import

    ess, rhat = np.full(draws.shape[1], float(len(draws))), np.ones(draws.shape[1])
    chains = draws.T[~fixed].reshape(-1, CHAINS, len(draws) // CHAINS)
    with np.errstate(all="ignore"):
        ess[~fixed] = array_stats.ess(chains, chain_axis=1, draw_axis=2)
        rhat[~fixed] = array_stats.rhat(chains, chain_axis=1, draw_axis=2)
    stuck = ~fixed & ~(np.isfinite(ess) & (rhat < _WORST_RHAT))
    ess[stuck], rhat[stuck] = 1.0, _WORST_RHAT
    return Diagnostics(ess, rhat, len(draws))
