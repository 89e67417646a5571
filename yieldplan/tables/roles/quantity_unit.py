"""The unit of a history's quantities, which tells pieces from grams."""

from yieldplan.runs import units
from yieldplan.tables.roles import vocabulary
from yieldplan.tables.roles.quantities import unit_of
from yieldplan.tables.roles.record import Reading
from yieldplan.tables.roles.vocabulary import name_words

_ORDER_QUANTITY = {"order", "ordered", "qty", "quantity", "demand", "in"}


def quantity_unit(reading: Reading) -> str:
    """From their own cells and headers, a column of units, or the order's quantity beside them.

    Where rows differ, a unit that is not pieces speaks for all.
    """
    own = [*reading.all("started"), *reading.all("good"), *reading.all("scrap")]
    listed, ordered = [], []
    for column in reading.cells.columns if own else ():
        names = set(name_words(column.header))
        if names & vocabulary.UNITS and not column.is_numeric:
            listed += [str(cell) for cell in column.distinct]
        elif (unit := unit_of(column)) and names - set(name_words(unit)) <= _ORDER_QUANTITY:
            ordered += [unit] if names & _ORDER_QUANTITY else []
    for found in (map(unit_of, own), listed, ordered):
        if known := [unit for unit in found if units.is_quantity(unit.lower())]:
            return min(known, key=units.is_pieces)
    return ""
