"""The track record's warning: false alarms and hits, on simulated plants and real tables."""

import argparse
import time
from functools import partial

import numpy as np

from benchmarks.common import DATA, TABLES, print_header, print_row, real_history
from tests.support.plants import replay, tracked
from tests.support.simulated import simulate_history
from yieldplan import History, fit
from yieldplan.evaluation.placing import place
from yieldplan.evaluation.track_record import summarise
from yieldplan.parallel import map_on_cores
from yieldplan.runs.history import subset

RUNS, BEFORE, CHANGED = 100, 30, 40
SHORTEST_ALARM = 5  # runs: the evidence cannot ebb faster, so looking this often finds each


def beta(rng, count, mean=0.85, sd=0.035):
    precision = mean * (1 - mean) / sd**2 - 1
    return rng.beta(mean * precision, (1 - mean) * precision, count)


def with_failures(rng, yields, rate):
    return yields * (rng.random(len(yields)) > rate)


def days(rng, count, size=20):
    """A fifth of the variance is shared by the runs of a day."""
    shared = np.repeat(rng.normal(0, 0.035 * 0.2**0.5, count // size), size)
    return beta(rng, count, sd=0.035 * 0.8**0.5) + shared


def lots(rng, count):
    started = rng.integers(2, 13, count)
    return History(started=started, good=rng.binomial(started, beta(rng, count)))


# Each has a history, the runs of the first fit, and the runs in an append.
STEADY = {
    "One run at a time": (lambda rng: History(beta(rng, 6 + RUNS)), 6, 1),
    "Three attributes": (lambda rng: simulate_history(6 + RUNS, 3, seed=rng.integers(1e9)), 6, 1),
    "8% fail, and many yield 100%": (
        lambda rng: History(with_failures(rng, beta(rng, 6 + RUNS, 0.97, 0.03).round(2), 0.08)),
        6,
        1,
    ),
    "Lots of 2 to 12 pieces": (lambda rng: lots(rng, 6 + RUNS), 6, 1),
    "Appends of 50": (lambda rng: History(beta(rng, 6 + 5 * RUNS)), 6, 50),
    "Appends of 20 that share a day": (lambda rng: History(days(rng, 20 + 5 * RUNS)), 20, 20),
}
# Each has the yields after the change, and the runs in an append.
CHANGES = {
    "Falls by 17 points": (lambda rng: beta(rng, CHANGED, 0.68), 1),
    "Falls by 17 points, appends of 10": (lambda rng: beta(rng, CHANGED, 0.68), 10),
    "Falls by 7 points": (lambda rng: beta(rng, CHANGED, 0.78), 1),
    "Falls by 7 points, appends of 10": (lambda rng: beta(rng, CHANGED, 0.78), 10),
    "Slides by half a point a run": (lambda rng: beta(rng, CHANGED) - np.arange(CHANGED) / 200, 1),
    "Scatter triples": (lambda rng: beta(rng, CHANGED, sd=0.105), 1),
    "A quarter begin to fail": (lambda rng: with_failures(rng, beta(rng, CHANGED), 0.25), 1),
    "Rises by 7 points": (lambda rng: beta(rng, CHANGED, 0.92), 1),
}


def warned(history, first, size=1, structure="auto"):
    return np.array([bool(record.doubts) for record in replay(history, first, size, structure)])


def raisings(states):
    return int(np.count_nonzero(np.diff(np.asarray(states, dtype=int), prepend=0) > 0))


def false_alarms(plants, seed):
    print_header("Steady plant", "Runs", "False alarms", "Runs under a warning")

    def row(name, all_states, size):
        joined = np.concatenate(all_states)
        alarms = sum(map(raisings, all_states))
        print_row(name, f"{size * len(joined):,}", alarms, f"{joined.mean():.2%}")

    rng, looks = np.random.default_rng(seed), range(SHORTEST_ALARM, 1001, SHORTEST_ALARM)
    records = (tracked(rng.random(looks[-1])) for _ in range(5 * plants))
    states = [[bool(summarise(runs[:n]).doubts) for n in looks] for runs in records]
    row("Exact forecasts, with no fit", states, SHORTEST_ALARM)
    for name, (make, first, size) in STEADY.items():
        histories = [make(rng) for _ in range(plants)]
        row(name, list(map_on_cores(partial(warned, first=first, size=size), histories)), size)


def hits(plants, seed):
    print_header(
        "After 30 runs, the yield", "Warned, default", "Runs to it", "Warned, plain", "Runs to it"
    )
    rng = np.random.default_rng([seed, 1])
    for name, (make, size) in CHANGES.items():
        histories = [History(np.append(beta(rng, BEFORE), make(rng))) for _ in range(plants)]
        cells = []
        for structure in ("auto", "plain"):
            replayed = partial(warned, first=BEFORE, size=size, structure=structure)
            found = map_on_cores(replayed, histories)
            delays = [size * (states.argmax() + 1) for states in found if states.any()]
            cells += [f"{len(delays)} of {plants}", f"{np.median(delays):g}" if delays else "-"]
        print_row(name, *cells)
    dips = (
        np.concatenate([beta(rng, BEFORE), beta(rng, 10, 0.68), beta(rng, 60)])
        for _ in range(plants)
    )
    after = [warned(History(yields), BEFORE, structure="plain")[10:] for yields in dips]
    cleared = [states.argmin() + 1 for states in after if states[0] and not states.all()]
    print(
        f"\nAfter 10 runs that were 17 points low, {len(cleared)} of {plants} warnings cleared "
        f"within 60 good runs, at a median of {np.median(cleared):g}.\n"
    )


def real_tables(seed):
    print_header("Real table", "Runs", "Kept a stated 95%", "Alarms", "Runs under a warning")
    for name in TABLES:
        whole = real_history(name)
        orders = {"shuffled": np.random.default_rng(seed).permutation(len(whole))}
        for order, rows in ({"in order": range(len(whole))} | orders).items():
            records = list(replay(subset(whole, rows[:200]), 6, size=4))
            states, last = [bool(record.doubts) for record in records], records[-1]
            kept, share = f"{last.chances[1].kept:.1%}", f"{np.mean(states):.1%}"
            print_row(f"{name}, {order}", last.run_count, kept, raisings(states), share)


def cost():
    history = simulate_history(200, 3)
    started = time.process_time()
    for _ in range(20):
        posterior = fit(history)
    fitted = time.process_time()
    for index in range(len(history)):
        place(posterior, history, index)
    ratio = (time.process_time() - fitted) / len(history) / ((fitted - started) / 20)
    print(f"\nPlacing a run takes {ratio:.2f} of the CPU time of a fit of 200 runs.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    false_alarms(arguments.plants, arguments.seed)
    print()
    hits(arguments.plants, arguments.seed)
    if DATA.is_dir():
        real_tables(arguments.seed)
    cost()


if __name__ == "__main__":
    main()
