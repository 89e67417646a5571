"""The real tables' posteriors beside a PyMC model under NUTS. Needs the `peers` extra."""

import numpy as np
import nutpie
from arviz_stats.base import array_stats

from benchmarks.common import TABLES, print_header, print_row, real_history
from benchmarks.peer_model import peer_model
from yieldplan import FitOptions, fit
from yieldplan.model.draws import NamedDraws
from yieldplan.runs.history import subset


def moments(chains):
    """Means and standard deviations, and the Monte Carlo error of each."""
    errors = (array_stats.mcse(chains, chain_axis=0, draw_axis=1, method=m) for m in ("mean", "sd"))
    return np.array([chains.mean(axis=(0, 1)), chains.std(axis=(0, 1))]), np.array(list(errors))


def main():
    worst = 0.0
    print_header("Table", "Runs", "Prior", "Largest gap, in posterior SDs", "In Monte Carlo errors")
    for name in TABLES:
        history = real_history(name)
        history = subset(history, range(0, len(history), 1 + len(history) // 1100))
        for prior in ("default", "paper"):
            compiled = nutpie.compile_pymc_model(peer_model(history, prior))
            trace = nutpie.sample(
                compiled,
                chains=4,
                draws=3000,
                tune=1000,
                target_accept=0.95,
                seed=1,
                progress_bar=False,
            )
            theirs, their_error = moments(trace.posterior["parameters"].values)
            draws = NamedDraws(fit(history, FitOptions(prior=prior, draws=20_000))).parameters
            ours, our_error = moments(draws.reshape(4, 5000, -1))
            score = (np.abs(ours - theirs) / np.hypot(our_error, their_error)).max()
            print_row(name, len(history), prior, (np.abs(ours - theirs) / theirs[1]).max(), score)
            worst = max(worst, score)
    raise SystemExit("The posteriors disagree." if worst > 4 else 0)


if __name__ == "__main__":
    main()
