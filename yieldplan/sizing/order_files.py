"""Sizing all the orders of a file, in process or at the optimizer."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from yieldplan.sizing.order import Order
from yieldplan.sizing.results import FailedOrder, Plan, Plans

_ORDERS_A_CALL = 1000


def size_in_parts(
    size_orders: Callable[[Sequence[Order]], Plans],
    orders: Sequence[Order],
    notes: Sequence[str],
    doubts: Sequence[str],
    progress: Callable[[float], None] = lambda _: None,
) -> Plans:
    """`notes` and `doubts` are on how the file was read. Every plan repeats the doubts."""
    sized: list[Plan | FailedOrder] = []
    for start in range(0, len(orders), _ORDERS_A_CALL):
        part = size_orders(orders[start : start + _ORDERS_A_CALL])
        sized, notes = [*sized, *part.plans], [*notes, *part.warnings]
        progress(len(sized) / len(orders))
    doubted = (
        replace(p, doubts=(*doubts, *p.doubts), warnings=(*doubts, *p.warnings))
        if isinstance(p, Plan)
        else p
        for p in sized
    )
    return Plans(plans=tuple(doubted), warnings=tuple(dict.fromkeys(notes)))
