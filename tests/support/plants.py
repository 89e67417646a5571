"""Simulated track records, for the tests and the benchmark of the warning."""

from dataclasses import replace

import numpy as np
from scipy import stats

from yieldplan import FitOptions, fit
from yieldplan.evaluation.placing import place
from yieldplan.evaluation.track_record import summarise
from yieldplan.records import TrackedRun
from yieldplan.runs.history import subset


def tracked(below, at_most=None, versions=None, correlation=0.0):
    """Runs with these places. By default each has a forecast of its own."""
    ends = zip(below, below if at_most is None else at_most, strict=True)
    blank = dict.fromkeys(["observed_yield", "mean", "lower", "upper"], 0.5)
    return [
        TrackedRun(
            run_id="",
            date="",
            forecast_version=number if versions is None else versions[number],
            chance_below=float(low),
            chance_at_most=float(high),
            correlation=correlation,
            **blank,
        )
        for number, (low, high) in enumerate(ends)
    ]


def exact_append(rng, known, size):
    """One append's places under the exact Bayesian forecast of normal runs, from `known` runs."""
    past, new = rng.normal(size=known), rng.normal(size=size)
    scale = past.std(ddof=1) * np.sqrt(1 + 1 / known)
    places = stats.t.cdf((new - past.mean()) / scale, known - 1)
    return tracked(places, versions=[known] * size, correlation=1 / (known + 1))


def replay(history, first, size=1, structure="auto"):
    """The record after each append of `size` runs to the `first`, with a refit between appends."""
    runs = []
    for known in range(first, len(history), size):
        posterior = fit(subset(history, range(known)), FitOptions(draws=1000, structure=structure))
        posterior = replace(posterior, summary=replace(posterior.summary, version=known))
        new = (place(posterior, history, i) for i in range(known, min(known + size, len(history))))
        runs += filter(None, new)
        yield summarise(runs)
