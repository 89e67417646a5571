"""Columns that restate the outcome. They would predict it well, but no order can know them."""

import math

import numpy as np

from yieldplan.runs.quantities import YIELD_ROUNDING, ratio
from yieldplan.runs.values import Floats
from yieldplan.tables.column import Column
from yieldplan.tables.roles import vocabulary
from yieldplan.tables.roles.candidates import Candidate, Candidates
from yieldplan.tables.roles.outcome import Outcome
from yieldplan.tables.roles.quantities import agree, rounding
from yieldplan.tables.roles.record import Reading, Role
from yieldplan.tables.roles.shares import says_percent


def mark_restatements(reading: Reading, found: Candidates, outcome: Outcome) -> None:
    """A name alone is not always enough: a foundry's scrap ratio is what it puts in."""
    named = {c.amount: (role, c) for role, candidates in found.items() for c in candidates}
    for column in reading.undecided:
        role, candidate = named.get(column, (None, None))
        if reading.is_named_attribute(column):
            if role not in (None, "started") and _restates(column, outcome):
                reading.decide(column, "outcome", "it restates the outcome")
        elif reading.choices.attributes is not None and not role:
            continue
        elif role == "yield" or vocabulary.YIELD & set(vocabulary.name_words(column.header)):
            reading.decide(column, "left out", "another yield")
        elif vocabulary.tells_of_outcome(column.header):
            reading.decide(column, "outcome", "by its name, it is known only after the run")
        elif role and candidate and _fits_its_name(column, role, candidate, outcome):
            reading.decide(column, "outcome", f"its name and values are those of {_AS[role]}")
        elif column.is_numeric and _lies_between(column.rough, outcome):
            reading.decide(column, "outcome", "it lies between good and started, as after a step")
        elif column.is_numeric and _restates(column, outcome):
            reading.decide(column, "outcome", "its values restate the outcome")


_AS = {"loss": "a loss", "scrap": "scrap", "good": "output", "started": "the quantity started"}


def _fits_its_name(column: Column, role: Role, candidate: Candidate, outcome: Outcome) -> bool:
    """Whether a loss can be a part of what was lost, and an output of what was started."""
    values = column.rough
    if role == "started":
        # An order's quantity may be well above what reached a later step.
        return agree(
            ratio(values, outcome.started), *((1.6, 0.85) if candidate.exact else (1, 0.25))
        )
    if role == "loss":
        scale = 100 if says_percent(column) or np.nanmax(values, initial=0) > 1 else 1
        excess = values / scale - (1 - outcome.yields) - YIELD_ROUNDING
        return bool(5 * np.count_nonzero(excess > 0) <= len(values))
    if candidate.exact:
        return True
    most = outcome.started - (outcome.good if role == "scrap" else 0)
    return bool((values <= most).any() and not (values > most).any()) and (
        role == "scrap" or agree(ratio(values, outcome.good), 1, 0.25)
    )


def _lies_between(values: Floats, outcome: Outcome) -> bool:
    """In lots of many sizes, so that chance cannot explain it."""
    known = ~np.isnan(values + outcome.started + outcome.good)
    inside = (outcome.good <= values) & (values <= outcome.started)
    apart = known.any() and outcome.good[known].max() > 2 * outcome.started[known].min()
    return bool(known.sum() >= 5 and apart and inside[known].all())


def _restates(column: Column, outcome: Outcome) -> bool:
    """Whether the column is a multiple of the yield, the loss, or the quantity good or lost."""
    step = rounding(column.rough)
    for own in (outcome.yields, 1 - outcome.yields, outcome.good, outcome.started - outcome.good):
        both = np.flatnonzero(~np.isnan(column.rough + own))[:200]
        x, y = own[both], column.rough[both]
        if len(set(x.tolist())) >= 4 and np.abs(x).max() < 1e100 > np.abs(y).max():
            error = np.abs(y - x * (x @ y) / (x @ x)).max()
            if error <= min(step, 0.02 * np.ptp(y)) and not math.isclose(np.ptp(y), 0):
                return True
    return False
