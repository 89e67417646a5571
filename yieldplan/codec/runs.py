"""Between histories, which are held by column, and messages, which hold runs."""

import math
from collections.abc import Iterable, Sequence

from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from yieldplan.codec.messages import read_field, read_value, to_message, write_values
from yieldplan.errors import InvalidInputError, quote, suggestion
from yieldplan.runs.history import History, check_size
from yieldplan.runs.values import Value, fold
from yieldplan.v1 import model_pb2


def write_runs(into: RepeatedCompositeFieldContainer[model_pb2.Run], history: History) -> None:
    """In the history's own unit. Dividing by 100 again gives back the very same fractions."""
    scale = 100 if history.yield_unit == "percent" else 1
    columns = history.attributes.items()
    for index, fraction in enumerate(history.yields):
        run = into.add(observed_yield=None if fraction is None else fraction * scale)
        values = ((name, column[index]) for name, column in columns if column[index] is not None)
        write_values(run.attributes, values)


def history_message(history: History) -> model_pb2.History:
    message = to_message(
        model_pb2.History,
        attributes=list(history.attributes),
        categorical=history.categorical,
        yield_unit=history.yield_unit,
    )
    write_runs(message.runs, history)
    return message


def read_history(message: model_pb2.History) -> History:
    yields, columns = read_runs(message.runs, message.attributes)
    unit = read_field(message, "yield_unit")
    return History(yields, columns, categorical=message.categorical, yield_unit=unit)


def read_runs(
    runs: Sequence[model_pb2.Run], declared: Iterable[str] = ()
) -> tuple[list[float | None], dict[str, list[Value]]]:
    """The yields and the columns. Without declared attributes, all that occur, alphabetically."""
    names = list(declared)
    check_size(len(runs), len(names))
    columns: dict[str, list[Value]] = {name: [None] * len(runs) for name in names}
    spelling = {fold(name): name for name in names}
    yields = []
    for index, run in enumerate(runs):
        yields.append(run.observed_yield if run.HasField("observed_yield") else None)
        if math.isnan(run.observed_yield):
            raise _not_a_number(index, "observed_yield", "runs")
        for given, message in run.attributes.items():
            name = given if given in columns else spelling.get(fold(given))
            if name is None and names:
                problem = f"{quote(given)} is not among the attributes.{suggestion(given, names)}"
                raise InvalidInputError(f"Row {index + 1}: {problem}", f"attributes.{given}")
            if name is None:
                check_size(len(runs), len(columns) + 1)
                name = spelling[fold(given)] = given
                columns[name] = [None] * len(runs)
            columns[name][index] = value = read_value(message)
            if value != value:
                raise _not_a_number(index, given, f"attributes.{given}")
    return yields, columns if names else dict(sorted(columns.items()))


def _not_a_number(index: int, column: str, field: str) -> InvalidInputError:
    message = f"Row {index + 1}, column {quote(column)}: NaN is not a number. Leave a blank out."
    return InvalidInputError(message, field)
