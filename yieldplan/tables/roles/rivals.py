"""Choosing among readings of the yield. Where they would give different batches, the user does."""

import itertools
from collections.abc import Iterator

import numpy as np

from yieldplan.errors import InvalidInputError
from yieldplan.runs.values import Floats
from yieldplan.tables.column import Column
from yieldplan.tables.roles import vocabulary
from yieldplan.tables.roles.candidates import (
    Candidates,
    best,
)
from yieldplan.tables.roles.quantities import Pair, agree
from yieldplan.tables.roles.record import Reading, Role

_PAIRS: list[tuple[Role, Role]] = [("started", "good"), ("started", "scrap"), ("good", "scrap")]
# Two readings give another batch if the yields differ by 1% on average, or by 5 points in one run.
_MEAN_GAP, _LARGEST_GAP = 0.01, 0.05
_MOST_RIVALS = 6  # for each role
_MAY_INCLUDE_SCRAP = {"produced", "production", "made"}


def possible_pairs(reading: Reading, found: Candidates) -> Iterator[Pair]:
    for first, second in _PAIRS:
        for one, other in itertools.product(
            found[first][:_MOST_RIVALS], found[second][:_MOST_RIVALS]
        ):
            yield Pair(reading, **{first: one.amount, second: other.amount})


def choose_pair(reading: Reading, found: Candidates, pairs: list[Pair]) -> Pair:
    def holds(pair: Pair, *roles: Role) -> bool:
        return tuple(pair.parts) == roles and all(pair.parts[r] in best(found[r]) for r in roles)

    if all(not reading.seeks(role) for role in pairs[0].parts):
        return pairs[0]
    given = [pair for pair in pairs if not any(map(reading.seeks, pair.parts))]
    if given:
        return given[0]
    by_scrap = [pair for pair in pairs if "started" not in pair.parts]
    for pair in pairs:  # started is good plus scrap: nothing speaks more clearly
        if tuple(pair.parts) == _PAIRS[0] and any(
            other.parts["good"] is pair.parts["good"]
            and agree(other.rough_yields, pair.rough_yields, 0.002)
            for other in by_scrap
        ):
            return pair
    kinds = [[pair for pair in pairs if holds(pair, *roles)] for roles in _PAIRS]
    vague = {c.amount for candidates in found.values() for c in candidates if not c.exact}
    sure = [[pair for pair in kind if not vague & {*pair.parts.values()}] for kind in kinds]
    kinds = sure if any(sure) else kinds
    rivals = next(filter(None, kinds), pairs[:1])
    if kinds[0] and reading.seeks("started"):
        # What is missing from a true input was lost. An order's quantity may just not be reached.
        planned = found["started"][0].rank >= vocabulary.ERP_STARTED
        rivals += [
            pair
            for pair in kinds[2][:1]
            if np.nanmin(pair.rough_yields, initial=1) < 1
            and (planned or np.nanmean(pair.rough_yields - rivals[0].rough_yields) < 0)
        ]
    elif not kinds[1] and kinds[2] and reading.seeks("good"):
        good, scrap = rivals[0].parts.values()
        if isinstance(good, Column) and _MAY_INCLUDE_SCRAP & set(
            vocabulary.name_words(good.header)
        ):
            rivals.append(Pair(reading, started=good, scrap=scrap))
    rivals = [pair for pair in rivals if pair.is_possible] or rivals[:1]
    compare(reading, list(map(as_reading, rivals)), refuse=True)
    return rivals[0]


def as_reading(pair: Pair) -> tuple[Floats, str, str]:
    return pair.rough_yields, pair.source, pair.flags


def compare(reading: Reading, readings: list[tuple[Floats, str, str]], *, refuse: bool) -> None:
    """Each reading is its yields, their source and its flags. The first is the one in use."""
    (yields, source, flags), *rivals = readings
    for other, other_source, other_flags in rivals:
        gaps = np.nan_to_num(np.abs(yields - other))
        if gaps.max(initial=0) <= 0.002:
            continue
        at = int(gaps.argmax())
        clash = (
            f"The yield could be {source}, or {other_source}: in row "
            f"{reading.table.rows[at].number}, {yields[at]:.1%} or {other[at]:.1%}."
        )
        if refuse and (gaps.mean() > _MEAN_GAP * np.nanmean(yields) or gaps[at] > _LARGEST_GAP):
            message = f"{clash} Choose the first with {flags}, or the second with {other_flags}."
            raise InvalidInputError(message, "yield_column")
        reading.table.doubts.append(
            f"{clash} The first was taken. For the other, give {other_flags}."
        )
        return
