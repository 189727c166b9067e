import subprocess
import sys
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest

from zobench import ZobenchError
from zobench.tables.dates import parse_days

MARCH_1 = (date(2026, 3, 1) - date(1970, 1, 1)).days


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2026-03-01",
            "2026/3/1",
            "20260301",
            "2026年3月1日",
            "01.03.2026",
            "1.3.26",
            "2026-03",
            "2026-W09-7",
        ),
        *("1 March 2026", "March 1st, 2026", "01-Mar-26", "1. März 2026", "Mar 2026", "Sunday, 1 Mar 2026"),
        *("1 de março de 2026", "1 mrt 2026", "mardi 1 mars 2026"),
        *("Sun 3/1/2026", "Sun 1/3/2026", "So, 01.03.2026", "3/1/2026 12:00 AM Sun"),
        *(46082.0, 20260301.0, date(2026, 3, 1), datetime(2026, 3, 1), np.datetime64("2026-03-01")),
    ],
)
def test_every_spelling_of_a_day(cell):
    assert parse_days([cell]).tolist() == [MARCH_1]


@pytest.mark.parametrize(
    "zone", ["+09", "+0900", "+09:00", " -5", "-03:30", "Z", "+00", " UTC", " GMT+0900 (Japan)", " JST"]
)
def test_a_midnight_is_its_day_in_any_zone(zone):
    assert parse_days([f"2026-03-01 00:00:00{zone}"]).tolist() == [MARCH_1]


def test_times_of_day_and_gaps():
    cells = ["2026-03-01T18:00:00+01:00", "1 Mar 2026 6:00 pm", 46082.75, "", "NA", None, np.nan]
    np.testing.assert_array_equal(parse_days(cells) - MARCH_1, [0.75] * 3 + [np.nan] * 4)


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        ("3/1/2026 3/13/2026", [0, 12]),
        ("13/3/2026 1/3/2026", [12, 0]),
        ("3/1/2026 3/8/2026 4/5/2026", [0, 7, 35]),
        ("26/03/01 26/03/02 26/03/14", [0, 1, 13]),
        ("26.03.08 26.03.01", [7, 0]),
        ("14/03/26 15/03/26", [13, 14]),
        ("1032026 20032026", [0, 19]),
        ("03012026 03202026", [0, 19]),
        ("2026-03-13 2026-03-01 2026-03-20 2026-04-03", [12, 0, 19, 33]),
        ("03/14/26 03/15/26", [13, 14]),
        ("5/4/2026 8/3/2026 1/3/2026", [35, 7, 0]),
    ],
)
def test_the_column_settles_the_order(cells, days):
    assert (parse_days(cells.split()) - MARCH_1).tolist() == days


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("3/1/2026 3/2/2026", "2026-01-03 or 2026-03-01"),
        ("13/1/2026 1/14/2026", "'13/1/2026' has the day first, and '1/14/2026' the month"),
        ("26/03/01", "2001-03-26 or 2026-03-01"),
        ("2026-02-28T15:00:00Z 2026-03-01T15:00:00Z", "in UTC"),
        ("2026-03-28T23:00+00:00 2026-03-29T22:00+00:00", "in UTC"),
        ("2026-02-30", "'2026-02-30' is not a date"),
        ("1.marraskuuta.2026", "not a date"),
        ("1-Marathon-2026", "not a date"),
        ("1-jui-2026", "not a date"),
        (
            "2026-11-03 2026-12-03 13/03/2026 14/03/2026",
            "'2026-11-03' fits the other dates only as 2026-03-11",
        ),
        ("27/02/2026 28/02/2026 03/01/2026 03/02/2026", "swapped days and months"),
        ("Monday", "not a date"),
        ("12", "not a date"),
    ],
)
def test_what_is_no_clear_date_is_refused(cells, message):
    with pytest.raises(ZobenchError, match=message):
        parse_days(cells.split())


def test_a_run_on_a_price_list_does_not_import_pandas():
    Path("p.csv").write_text('"name","price"\n"Tea 1 2 3",2.5\n"Bun",3\n')
    script = (
        "import sys; from zobench.cli import main\n"
        "main(['run', 'problem.prices=p.csv', 'budget=40', 'seeds=1', 'out=r'])\n"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert Path("r/results.csv").exists()
