"""Counting pieces, to the plain model: realised cost on three real tables, and time."""

import argparse
import dataclasses
import time

import numpy as np
from scipy.stats import gmean

from benchmarks.common import DATA, print_header, print_row
from yieldplan import FitOptions, History, Order, fit, read_history, size_order
from yieldplan.evaluation.backtesting import attributes_as_order
from yieldplan.evaluation.empirical import empirical_batch
from yieldplan.model.forecast import forecast
from yieldplan.parallel import map_on_cores
from yieldplan.runs.history import subset
from yieldplan.sizing.cost import CostCurve
from yieldplan.sizing.solver import best_batch, feasible_batches

COUNTS = {
    "job shop": ("jobshop_orders.csv", ["part"]),
    "die casting": ("diecasting_days.csv", ["mould"]),
    "semiconductors": ("secom_days.csv", []),
}
SHORTAGE_COSTS = np.array([5, 20, 100])  # over the table's mean yield


def counted_history(name):
    file, attributes = COUNTS[name]
    if not (DATA / file).is_file():
        raise SystemExit(f"No {file}: set YIELDPLAN_REAL_DATA to the folder of real tables.")
    return read_history(DATA / file, attributes=attributes)


def decide(yields, lot, orders):
    """Each order's batch, and the yield promised with 99%, as predicted at the real lot size."""
    if yields.whole:
        simulated = yields.simulated_yields(lot, 5)
        batches = [empirical_batch(order, simulated) for order in orders]
    else:
        curves = [CostCurve(order, yields) for order in orders]
        batches = [best_batch(curve, feasible_batches(curve)) for curve in curves]
    return np.array(batches), yields.quantile(0.01, lot, 1e-5)


def outcomes(task):
    """By order, plain and as pieces: each cost above hindsight, and whether 99% was missed."""
    history, past, held_out = task
    costs = SHORTAGE_COSTS / np.mean(history.yields)
    orders = [Order(demand=1, unit_cost=1, shortage_cost=cost) for cost in costs]
    found = np.empty((len(held_out), 2, len(costs) + 1))
    counted = fit(subset(history, past))
    for column, posterior in enumerate((counted.plain or counted, counted)):
        for row, index in enumerate(held_out):
            outlook = forecast(posterior, attributes_as_order(history, index, posterior))
            batches, promised = decide(outlook.predictive, history.started[index], orders)
            y = history.yields[index]
            hindsight = np.minimum(1 / y if y else np.inf, costs)
            regrets = batches + costs * np.maximum(1 - batches * y, 0) - hindsight
            found[row, column] = [*regrets, y < promised - 1e-9]
    return found


def splits(count, runs, arguments):
    """Shuffled, with so many runs to learn from; or, with None, in order."""
    if runs:
        rng = np.random.default_rng([arguments.seed, runs])
        shuffles = (rng.permutation(count) for _ in range(arguments.splits))
        return [(sorted(order[:runs]), order[runs : runs + 60]) for order in shuffles]
    origins = np.linspace(10, count - 3, 60).round().astype(int)
    return [(range(max(at - 100, 0), at), range(at, at + 3)) for at in origins]


def realised_costs(arguments):
    print_header("Table", "Runs", "Cost, to plain", "99% missed, plain", "99% missed, pieces")
    for name in COUNTS:
        history = counted_history(name)
        for runs in (6, 15, 50, None):
            tasks = ((history, *split) for split in splits(len(history), runs, arguments))
            plain, auto = np.concatenate(list(map_on_cores(outcomes, tasks))).mean(axis=0)
            ratio = gmean(auto[:-1] / plain[:-1])
            print_row(name, runs or "In order", ratio, f"{plain[-1]:.1%}", f"{auto[-1]:.1%}")


def cpu_ratio(counted, plain):
    """Of the least of several turns each."""
    times = np.empty((7, 2))
    for turn, side in np.ndindex(times.shape):
        started = time.process_time()
        (counted, plain)[side]()
        times[turn, side] = time.process_time() - started
    return float(np.divide(*times.min(axis=0)))


def times(lot, runs):
    """To the plain model on one simulated history: its fit, and three kinds of order."""
    rng = np.random.default_rng(0)
    started, heat = rng.integers(lot, 2 * lot, runs), rng.normal(size=runs)
    good = rng.binomial(started, rng.beta(45, 5, runs))
    history = History(started=started, good=good, attributes={"heat": heat})
    counted, plain = (FitOptions(structure=name) for name in ("auto", "plain"))
    ratios = [cpu_ratio(lambda: fit(history, counted), lambda: fit(history, plain))]
    ours, theirs = fit(history, counted), fit(history, plain)
    usual = Order(demand=lot, unit_cost=1, shortage_cost=20, attributes={"heat": 0.0})
    for terms in ({}, {"min_fill_probability": 0.99}, {"price": 3, "surplus_limit": lot // 5}):
        order = dataclasses.replace(usual, **terms)
        ratios.append(
            cpu_ratio(lambda o=order: size_order(ours, o), lambda o=order: size_order(theirs, o))
        )
    return ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("costs", "times"))
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.only != "times":
        realised_costs(arguments)
    if arguments.only != "costs":
        print_header(
            "Lot and demand", "Runs", "Fit", "Order", "With a least fill", "With a surplus"
        )
        for lot in (5, 300, 50_000, 50_000_000):
            for runs in (20, 200):
                print_row(f"{lot:,}", runs, *times(lot, runs))


if __name__ == "__main__":
    main()
