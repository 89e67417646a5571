"""Realised cost above hindsight on real tables, by policy. `--other` uses other attributes."""

import argparse
import dataclasses

import numpy as np
from scipy.stats import gmean

from benchmarks.common import TABLES, print_header, print_row, real_history
from yieldplan import Order, fit
from yieldplan.evaluation.backtesting import attributes_as_order, policy_batches
from yieldplan.parallel import map_on_cores
from yieldplan.runs.history import subset

SHORTAGE_COSTS = (10, 50)
OTHER = {
    "gasoline: batch, temp": ("gasoline", ["batch", "temp"], ["batch"]),
    "tablets: code, strength": ("tablets", ["code", "strength"], ["code"]),
    "tablets: tableting yield, 8 materials": (
        "tablets",
        "api_content api_ps05 api_water lactose_sieve015 smcc_bd smcc_td starch_ph "
        "starch_water".split(),
        [],
        "tbl_yield",
    ),
    "reactions: base, aryl halide": ("reactions", ["base", "aryl_halide"]),
    "reactions: none": ("reactions", []),
}


def regrets(task):
    """By shortage cost and policy, the mean over up to 30 orders of one random split."""
    history, runs = task
    past = subset(history, range(runs))
    posterior, found = fit(past), []
    for index in range(runs, len(history)):
        y, attributes = history.yields[index], attributes_as_order(history, index, posterior)
        base = Order(demand=1, unit_cost=1, shortage_cost=0, attributes=attributes)
        for cost in SHORTAGE_COSTS:
            order = dataclasses.replace(base, shortage_cost=cost)
            batches = np.array(policy_batches(posterior, np.array(past.yields), order)[0])
            found.append(batches + cost * np.maximum(1 - batches * y, 0) - min(1 / y, cost))
    return np.reshape(found, (-1, len(SHORTAGE_COSTS), 4)).mean(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other", action="store_true")
    parser.add_argument("--splits", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rows = []
    print_header("Data", "n", "s", "Flat", "Empirical", "PE", "JEO", "JEO / best other")
    for name, source in (OTHER if arguments.other else {name: [name] for name in TABLES}).items():
        history, rng = real_history(*source), np.random.default_rng(arguments.seed)
        for runs in (6, 15):
            splits = (rng.permutation(len(history))[: runs + 30] for _ in range(arguments.splits))
            tasks = ((subset(history, split), runs) for split in splits)
            means = np.mean(list(map_on_cores(regrets, tasks)), axis=0)
            for cost, row in zip(SHORTAGE_COSTS, means, strict=True):
                rows.append(row)
                print_row(name, runs, cost, *row, row[3] / row[:3].min())
    flat, empirical, pe, jeo = gmean(rows)
    print(
        f"\nJEO, geometric mean: {jeo / flat:.2f} of flat, {jeo / empirical:.2f} of empirical, "
        f"{jeo / pe:.2f} of PE."
    )


if __name__ == "__main__":
    main()
