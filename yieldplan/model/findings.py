"""What the planner should know about a history before trusting a fit to it."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from yieldplan.errors import listing, quote
from yieldplan.model.design import RANK_TOLERANCE, Design, free_effects
from yieldplan.model.likelihood import Observations
from yieldplan.runs.history import History
from yieldplan.runs.values import BLANK_LEVEL


def count(number: int, noun: str = "run") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def yield_warnings(history: History, design: Design, runs: Observations) -> Iterator[str]:
    yields = design.yields
    if blank := [row for row, y in zip(history.rows, history.yields, strict=True) if y is None]:
        yield f"Left out {count(len(blank))} with a blank yield: {_rows(blank)}."
    if failed := int(np.count_nonzero(yields == 0)):
        yield (
            f"{count(failed)} yielded 0. Plans allow for a batch failing outright, with the same "
            "chance whatever its attributes, and learn the yield from the other runs."
        )
    if full := int(np.count_nonzero(yields >= 1)):
        above = int(np.count_nonzero(yields > 1))
        over = f" ({above:,} above 100%, taken as weighing error)" if above else ""
        yield (
            f"{count(full)} yielded 100% or more{over}: counted as at least "
            f"{100 * runs.threshold:.6g}%."
        )
    informative = len(yields) - failed
    if informative < 3:
        yield f"With {count(informative)} of a yield above 0, plans rest mostly on the prior."
    elif full == 0 and np.ptp(yields[yields > 0]) == 0:
        yield (
            "All yields are identical, so plans leave almost no margin. Check that these are "
            "measured yields, not a standard or a rounded figure."
        )


def attribute_warnings(history: History, design: Design, tangled: list[str]) -> Iterator[str]:
    described = {attribute.name: attribute for attribute in design.attributes}
    for name, column in history.attributes.items():
        runs = zip(history.rows, history.yields, column, strict=True)
        blank = [row for row, y, value in runs if y is not None and value is None]
        attribute = described.get(name)
        if attribute is None:
            yield f"{quote(name)} is blank in every run, and was left out."
        elif blank:
            filling = (
                f"as a level of its own, {BLANK_LEVEL!r}"
                if attribute.levels
                else f"with the mean of the others, {attribute.mean:.6g}"
            )
            yield f"{quote(name)} is blank in {_rows(blank)}: kept, and filled {filling}."
    if len(design.yields) < 2:
        return
    if constant := [a.name for a in design.attributes if not free_effects(a)]:
        yield f"Constant in every run, so nothing is learned of the effect: {listing(constant)}."
    good = design.yields > 0
    if doomed := [
        name
        for name, owner, cells in zip(
            design.names[1:], design.owners, design.matrix.T[1:], strict=True
        )
        if owner.levels and good.any() and cells.sum() > 1 and not cells[good].any()
    ]:
        yield f"Every run failed at {listing(doomed)}. Plans there are likely too hopeful."
    free = 1 + sum(map(free_effects, design.attributes))
    if free > max(int(good.sum()), 1):
        yield (
            f"The attributes have {count(free - 1, 'effect')} to learn from "
            f"{count(int(good.sum()))}, so the prior decides how they share the differences."
        )
    elif tangled:
        yield (
            f"Collinear attributes: {listing(tangled, 30)}. Plans for orders like the past runs "
            "are sound, but the runs cannot tell these effects apart."
        )


def _rows(rows: Sequence[int]) -> str:
    return f"row{'' if len(rows) == 1 else 's'} {listing(rows, 8)}"


def collinear_attributes(design: Design) -> list[str]:
    """The varying attributes whose effects the runs that did not fail cannot separate."""
    good = design.matrix[design.yields > 0]
    if not len(good):
        return []
    standard = (good @ design.standardiser)[:, 1:]
    standard -= standard.mean(axis=0)
    owners = np.array([attribute.name for attribute in design.owners], dtype=object)
    varying: NDArray[np.bool_] = np.ptp(standard, axis=0) > 0
    for attribute in design.attributes:  # a category's levels always sum to the intercept
        own = np.flatnonzero(varying & (owners == attribute.name))
        if attribute.levels and len(own):
            varying[own[0]] = False
    if not varying.any():
        return []
    _, singular, directions = np.linalg.svd(np.linalg.qr(standard[:, varying], mode="r"))
    null = directions[np.count_nonzero(singular > RANK_TOLERANCE * singular[0]) :]
    return list(dict.fromkeys(owners[varying][(np.abs(null) > 1e-4).any(axis=0)]))
