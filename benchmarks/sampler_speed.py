"""Smallest bulk ESS per CPU second, as a ratio to nutpie's. Needs the `peers` extra.

Both draw 4 chains of 1,000 on one core. nutpie's compilation is left out and its warm-up is not.
"Sampler" leaves out convergence diagnostics on both sides; "whole fit" charges yieldplan alone for
them, and for its design matrix, MLE and summary. Each figure is the median of five seeds.
"""

import time

import numpy as np
import nutpie
from arviz_stats.base import array_stats

from benchmarks.common import print_header, print_row, real_history
from benchmarks.peer_model import peer_model
from tests.support.simulated import simulate_history
from yieldplan import FitOptions, fit

SIZES = ((5, 0), (5, 2), (15, 2), (32, 10), (200, 10), (2000, 20))


def ours(history, prior, seed):
    cpu, wall = time.process_time(), time.perf_counter()
    summary = fit(history, FitOptions(prior=prior, seed=seed)).summary
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    ess = min(parameter.ess for parameter in summary.parameters)
    return ess / (cpu * summary.sampling_seconds / wall), ess / cpu


def theirs(compiled, seed):
    cpu = time.process_time()
    trace = nutpie.sample(compiled, chains=4, draws=1000, cores=1, seed=seed, progress_bar=False)
    cpu = time.process_time() - cpu
    return (
        array_stats.ess(trace.posterior["parameters"].values, chain_axis=0, draw_axis=1).min() / cpu
    )


def main():
    histories = {f"simulated, {n} by {k}": simulate_history(n, k) for n, k in SIZES}
    histories |= {name: real_history(name) for name in ("gasoline", "tablets")}
    fit(histories["gasoline"])
    print_header("History", "Prior", "nutpie, ESS/s", "yieldplan, ESS/s", "Sampler", "Whole fit")
    for name, history in histories.items():
        for prior in ("default", "paper"):
            compiled = nutpie.compile_pymc_model(peer_model(history, prior))
            peer = np.median([theirs(compiled, seed) for seed in range(1, 6)])
            sampler, whole = np.median([ours(history, prior, seed) for seed in range(1, 6)], axis=0)
            print_row(name, prior, peer, sampler, sampler / peer, whole / peer)


if __name__ == "__main__":
    main()
