import pytest

from yieldplan.errors import InvalidInputError
from yieldplan.runs.appending import Reported, conform, join
from yieldplan.runs.history import History


@pytest.mark.parametrize(
    ("yields", "unit"),
    [([0.5, 1.05], "fraction"), ([50, 105], "percent"), ([0.4, 3, 60], "percent"),
     ([0, 80], "percent"), ([2.5, 4], "percent")],
)  # fmt: skip
def test_the_unit_is_detected(yields, unit):
    history = History(yields)
    assert history.yield_unit == unit
    assert history.yields == tuple(y / 100 if unit == "percent" else y for y in yields)


@pytest.mark.parametrize(
    ("yields", "unit", "message"),
    [
        ([0.5, -0.1], None, "Row 2, column 'yield': the yield -0.1 is negative"),
        ([50, 106], None, "Row 2, column 'yield'.*above 105%"),
        ([0.5, 87], "fraction", "Row 2.*above 105%"),
        ([0.5, "good"], None, "Row 2.*'good' is not a number"),
        ([0.5, float("inf")], None, "Row 2.*not a number"),
        ([0.9, 0.8, 1.2], None, "Row 3.*unit is unclear.*--yield-unit"),
        ([88, 0.9, 91], None, "Row 2.*unit is unclear"),
    ],
)
def test_bad_yields_name_row_and_column(yields, unit, message):
    with pytest.raises(InvalidInputError, match=message):
        History(yields, yield_unit=unit)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"x": [1, "high"]}, "Row 2, column 'x': 'high' is not a number"),
        ({"x": [1, float("inf")]}, "Row 2, column 'x'.*too large"),
        ({"x": [1]}, "1 values for 2 yields"),
        ({"x": [1, 2], "X ": [1, 2]}, "given twice"),
        ({"intercept": [1, 2]}, "rename"),
        ({f"x{i}": [1, 2] for i in range(101)}, "limit is 100"),
    ],
)
def test_bad_attributes_are_refused(attributes, message):
    with pytest.raises(InvalidInputError, match=message):
        History([0.5, 0.6], attributes)


def test_levels_ignore_case_spacing_and_number_format():
    history = History(
        [0.5] * 3, {"c": ["Red", " red ", "Red"], "n": [7, 7.0, "7"]}, categorical=["N"]
    )
    assert history.attributes == {"c": ("Red",) * 3, "n": ("7",) * 3}


def extend(history, *reported):
    return join(history, conform(Reported(*reported), history))


def test_appended_runs_keep_the_unit_and_the_kinds():
    history = History([80, 90], {"x": [1, 2], "c": [1, 2]}, categorical=["c"])
    longer = extend(history, [85], {"C": [3.0]})
    assert longer.yields == (0.8, 0.9, 0.85)
    assert longer.attributes == {"x": (1, 2, None), "c": ("1", "2", "3")}
    assert extend(history, [0.85], {}, "fraction").yields[-1] == 0.85
    for yields, attributes, message in [
        ([0.85], {}, "looks like a fraction"),
        ([85], {"x": ["hot"]}, "Row 1, column 'x': 'hot' is not a number"),
        ([85], {"xx": [1]}, "Did you mean 'x'"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            extend(history, yields, attributes)
