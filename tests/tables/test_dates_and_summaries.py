import io
from datetime import datetime

import pytest

from yieldplan import InvalidInputError, read_history

DAYS = [datetime(2026, 1, 20), datetime(2026, 2, 3), datetime(2026, 11, 2)]


def read(text, **options):
    return read_history(io.StringIO(text), **options)


def dated(dates, header="date", **options):
    rows = (f"{date}\t{50 + n}" for n, date in enumerate(dates))
    return read("\n".join([f"{header}\tyield", *rows]), **options)


@pytest.mark.parametrize(
    "form",
    "%Y-%m-%d, %d.%m.%Y, %d/%m/%y, %m/%d/%Y, %d-%m-%Y, %Y/%m/%d, %Y%m%d, %d-%b-%y, %d %B %Y, "
    "%b %d %Y, %a %d/%m/%Y, %m/%d/%Y %I:%M %p, %d.%m.%Y %H:%M:%S, %Y-%m-%dT01:00:00+01:00".split(
        ", "
    ),
)
def test_dates_order_the_runs(form):
    history = dated(DAYS[i].strftime(form) for i in (1, 2, 0))
    assert (history.dates, history.yields) == (tuple(DAYS), (0.52, 0.5, 0.51))
    assert history.rows == (4, 2, 3)


@pytest.mark.parametrize(
    "dates",
    [
        [46042, 46056, 46328],
        [1768867200000, 1770076800000, 1793577600000],
        ["20. Jän. 2026", "3 févr. 2026", "November 2nd, 2026"],
    ],
)
def test_counted_days_and_other_languages(dates):
    assert dated(dates).dates == tuple(DAYS)


def test_newest_first_also_holds_within_a_day():
    assert dated(["2026-03-02", "2026-03-02", "2026-03-01"]).yields == (0.52, 0.51, 0.5)


def test_a_day_and_month_that_cannot_be_told_apart():
    unclear = ["03/01/2026", "01/02/2026", "02/03/2026"]
    history = dated(unclear)
    assert history.dates[0] == datetime(2026, 1, 3)
    assert "day first, as only then are the rows in order" in history.warnings[0]
    history = dated([*unclear, "02/02/2026"])
    assert (history.dates, history.yields) == ((None,) * 4, (0.5, 0.51, 0.52, 0.53))
    assert "cannot be told apart. The runs keep the file's order" in history.warnings[0]
    assert dated(unclear, date_order="month-first").yields == (0.51, 0.52, 0.5)
    either_way = dated(["03/01/2026", "02/01/2026", "01/01/2026"])
    assert (either_way.dates, either_way.yields) == ((None,) * 3, (0.52, 0.51, 0.5))
    assert "others the month" in dated(["13/01/2026", "01/13/2026"]).warnings[0]


def test_dates_that_a_spreadsheet_half_converted_are_not_trusted():
    import pandas as pd

    frame = pd.DataFrame({"date": [datetime(2026, 11, 1), "13/01/2026"], "yield": [50, 51]})
    history = read_history(frame)
    assert history.yields == (0.5, 0.51)
    assert "swapped" in history.warnings[0]


def test_the_day_that_a_run_ended_beats_other_dates():
    text = "Expiry date,Planned start,Actual start,Actual finish,yield\n"
    history = read(text + "2030-01-01,2026-01-01,2026-01-02,2026-01-20,50\n")
    assert (history.dates, history.attributes) == ((DAYS[0],), {})


def test_a_bad_date_is_an_error_only_in_a_column_that_was_named():
    dates = ["2026-02-03", "soon", "2026-01-20"]
    assert "Row 3, column 'date': 'soon' is not a date" in dated(dates).warnings[0]
    with pytest.raises(InvalidInputError, match=r"Row 3.*not a date"):
        dated(dates, date_column="date")


FIRST = "R1,a,100,88.5\nR2,a,200,91\nR3,a,150,86\nR4,a,150,90.5\n"
SECOND = "R5,b,100,77\nR6,b,300,82.5\nR7,b,50,79\nR8,b,150,75.5\n"
RUNS = FIRST + SECOND


@pytest.mark.parametrize(
    "body",
    [
        RUNS + "Average,,150,83.75\nStd dev,,75.6,6.12\nMin,,50,75.5\nMax,,300,91\nn,,8,8\n",
        RUNS + "Mittelwert,,,83.8\nStabw,,,6.1\n",
        RUNS + "Średnia,,150,83.75\nOdchylenie,,75.59,6.12\n",
        RUNS + ",,1200,83.75\n",
        RUNS + ",,,83.75\n,,,6.12\n",
        RUNS + ",Total,1200,\n",
        RUNS + "SEM,,,2.2\n",
        RUNS + "Q1,,,83.75\n",
        "a Total,,600,89\n" + FIRST + "b Total,,600,78.5\n" + SECOND,
        RUNS + "Target,,,95\n",
        "Total,,1200,83.75\n" + RUNS,
        FIRST + "Subtotal,,600,89\n" + SECOND + "Subtotal,,600,78.5\nGrand Total,,1200,83.75\n",
        FIRST + ",a Average,,89\n" + SECOND + ",b Average,,78.5\n,Grand Average,,83.75\n",
        FIRST + "*,a,600,89\n" + SECOND + "*,b,600,78.5\n**,,1200,83.75\n",
        FIRST + ",,600,356\n" + SECOND + ",,600,314\n",
        FIRST + "Razem a,,600,89\n" + SECOND + "Razem b,,600,78.5\n",
        "a (4),,600,89\n" + FIRST + "b (4),,600,78.5\n" + SECOND,
        "Done (8),,1200,83.75\na (4),,,\n" + FIRST + "b (4),,,\n" + SECOND,
    ],
    ids=range(18),
)
def test_summary_rows_are_no_runs(body):
    history, clean = (read(f"run,host,started,yield\n{rows}") for rows in (body, RUNS))
    assert (history.yields, history.attributes) == (clean.yields, clean.attributes)
    assert "a summary of other rows" in history.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "quality,yield\nGood,90\nAverage,80\nPoor,70\nAverage,80\n",
        "operator,yield\nIda,88\nMax,91\nIda,86\nMax,85\n",
        "supplier,yield\nShell,88\nTotal,91\nShell,86\nTotal,85\n",
        "run,yield\nR1,88\nR2,90\nR3,89\n,89\nR5,85\n",
        "run,yield\nR1,88\nR2,90\nR3,89\nRework,70\n",
        "speed,yield\nmin,80\nmax,90\nmin,85\n",
        "run,yield,,figure,value\nR1,88,,Mean,88.3\nR2,91,,SD,3.1\nR3,84,,,\nR4,90,,,\n",
        "yield\n88\n90\n89\n89\n",
        "product,yield\nPaint (2),88\nPaint (2),90\nGlue,89\nGlue,87\n",
    ],
    ids=range(9),
)
def test_runs_that_resemble_summaries_stay(text):
    assert len(read(text)) == text.count("\n") - 1
