"""The real tables' posteriors beside a PyMC model under NUTS. Needs the `peers` extra."""

import argparse

import numpy as np
import nutpie
from arviz_stats.base import array_stats

from benchmarks.common import TABLES, print_header, print_row, real_history
from benchmarks.peer_model import peer_model
from benchmarks.pieces import COUNTS, counted_history
from yieldplan import FitOptions, fit
from yieldplan.model.draws import NamedDraws
from yieldplan.model.lots import Lots
from yieldplan.runs.history import subset


def moments(chains):
    """Means and standard deviations, and the Monte Carlo error of each."""
    errors = (array_stats.mcse(chains, chain_axis=0, draw_axis=1, method=m) for m in ("mean", "sd"))
    return np.array([chains.mean(axis=(0, 1)), chains.std(axis=(0, 1))]), np.array(list(errors))


def cases(only):
    for name in () if only == "pieces" else TABLES:
        history = real_history(name)
        history = subset(history, range(0, len(history), 1 + len(history) // 1100))
        yield from ((name, history, prior, False) for prior in ("default", "paper"))
    for name in () if only == "yields" else COUNTS:
        history = counted_history(name)
        history = subset(history, np.flatnonzero(~Lots.of(history).failed))
        for runs in (history, subset(history, range(8))):
            yield f"{name}, as pieces", runs, "default", True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("yields", "pieces"))
    worst = 0.0
    print_header("Table", "Runs", "Prior", "Largest gap, in posterior SDs", "In Monte Carlo errors")
    for name, history, prior, pieces in cases(parser.parse_args().only):
        compiled = nutpie.compile_pymc_model(peer_model(history, prior, pieces))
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
        options = FitOptions(prior=prior, draws=20_000, structure="auto" if pieces else "plain")
        ours, our_error = moments(NamedDraws(fit(history, options)).parameters.reshape(4, 5000, -1))
        score = (np.abs(ours - theirs) / np.hypot(our_error, their_error)).max()
        print_row(name, len(history), prior, (np.abs(ours - theirs) / theirs[1]).max(), score)
        worst = max(worst, score)
    raise SystemExit("The posteriors disagree." if worst > 4 else 0)


if __name__ == "__main__":
    main()
