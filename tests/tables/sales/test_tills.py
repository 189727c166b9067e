"""A till's own export gives the same history as its daily sums."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from support import rows, write

from zobench import ZobenchError
from zobench.tables.sales.history_file import read_history

NAN, FIRST = np.nan, datetime(2026, 1, 5)
DAY_0 = (FIRST.date() - date(1970, 1, 1)).days


def read(source, names=("tea", "cake"), **keys):
    if isinstance(source, str):
        write("till.csv", source)
        source = "till.csv"
    return read_history(source, names, [f"xi_{name}" for name in names], x0=None, space=None, **keys)


def says(found, text):
    return any(text in note for note in found.notes)


def trade(days=20, opens=8, hours=9):
    """Receipt lines, and the prices and units of each day. The shop is closed on Sundays."""
    rng, lines, prices, units = np.random.default_rng(0), [], {}, {}
    for day in (day for day in range(days) if day % 7 != 6):
        prices[day], units[day] = [2.5 + 0.1 * (day // 5), 4.5 - 0.25 * (day // 7)], [0, 0]
        for receipt, second in enumerate(np.sort(rng.choice(3600 * hours, 18, replace=False)).tolist()):
            j, count = receipt % 3, int(rng.choice([1, 1, 1, 2, 3]))
            price, when = [*prices[day], 1.2][j], FIRST + timedelta(day, 3600 * opens + second)
            item = ("Tea", "Cake", "Water")[j]
            lines.append(
                {"t": when, "no": receipt + 1, "item": item, "n": count, "p": price, "sum": price * count}
            )
            units[day] = [sold + count * (j == i) for i, sold in enumerate(units[day])]
    return lines, (list(prices), list(prices.values()), list(units.values()))


LINES, TRUTH = trade()


def export(header, form, lines=LINES):
    return "\n".join([header, *(form.format(**line) for line in lines), ""])


def assert_is(found, truth=TRUTH):
    assert found.has_dates and (np.floor(found.days) - DAY_0).tolist() == truth[0]
    assert_allclose(found.points, truth[1], 1e-9)
    assert_array_equal(found.values, truth[2])


PLAIN = "time,item,quantity,price", "{t},{item},{n},{p:.2f}"


@pytest.mark.parametrize(
    "text",
    [
        export(*PLAIN),
        export(*PLAIN, LINES[::-1]),
        export(*PLAIN) + "Total,,999,\nPrinted by till 1\n",
        export(*PLAIN) + ",Tea,170,\n,Cake,160,\n",
        export("Date,Receipt,Item,Qty,Takings", "{t:%d/%m/%Y},{no},{item},{n},£{sum:.2f}"),
        export("Created at,Lineitem name,Lineitem quantity,Lineitem price", "{t} -0500,{item},{n},{p:.2f}"),
        export("when,product,qty,unit_price,total_price", "{t:%y/%m/%d %H:%M},{item},{n},{p:.2f},{sum:.2f}"),
        export("time,item,quantity,item_price", "{t:%Y-%m-%dT%H:%M:%S}Z,{item},{n},${sum:.2f}"),
        export("time,item,quantity,total", "{t:%m/%d/%y %I:%M %p},{item},{n},{sum:.2f}"),
        export("Datum;Zeit;Artikel;Menge;Umsatz", "{t:%d/%m/%Y;%H:%M};{item};{n};{sum:.2f} €").replace(
            ".", ","
        ),
        export(
            "Date,Time,Category,Item,Qty,Price Point Name,Gross Sales,Discounts,Net Sales,Tax,Location,Count",
            "{t:%Y-%m-%d,%H:%M:%S},Food,{item},{n},Regular,${sum:.2f},-$0.50,$1.00,$0.10,Main St,1",
        ),
    ],
    ids=lambda text: text[:40],
)
def test_receipt_lines_are_added_up_by_day(text):
    found = read(text)
    assert_is(found)
    assert says(found, "216 lines are added up") and not says(found, "warning")


@pytest.mark.parametrize(("epoch", "unit"), [(datetime(1899, 12, 30), 86400), (datetime(1970, 1, 1), 1)])
def test_times_that_are_written_as_numbers(epoch, unit):
    lines = [line | {"t": f"{(line['t'] - epoch).total_seconds() / unit:.12g}"} for line in LINES]
    assert_is(read(export(*PLAIN, lines)))


def test_lines_in_a_frame_and_a_workbook():
    frame = (
        pd.DataFrame(LINES).rename(columns={"t": "time", "n": "qty", "sum": "gross sales"}).drop(columns="p")
    )
    frame.to_excel("till.xlsx", index=False)
    assert_is(read(frame))
    assert_is(read(Path("till.xlsx")))


def test_the_lines_of_one_product_need_not_name_it():
    text = export("timestamp,qty,price", "{t},{n},{p}", [line for line in LINES if line["item"] == "Tea"])
    assert_is(read(text, ["tea"]), (TRUTH[0], *(np.array(part)[:, :1] for part in TRUTH[1:])))


DAILY = [
    {"t": FIRST + timedelta(day), "p": p, "q": q, "u": u, "v": v, "pu": p * u, "qv": q * v}
    for day, (p, q), (u, v) in zip(*TRUTH, strict=True)
]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Item,Qty,Gross Sales", "{t:%F},Tea,{u},${pu:.2f}\n{t:%F},Cake,{v},${qv:.2f}"),
        ("Date,Item,Net Sales,Gross Sales,Qty", "{t:%F},Tea,1,{pu:.2f},{u}\n,Cake,1,{qv:.2f},{v}"),
        ("Date,Item,Sales,Units Sold", "{t:%y/%m/%d},Tea,{pu:.2f},{u}\n{t:%y/%m/%d},Cake,{qv:.2f},{v}"),
        ("Date,Tea Qty,Tea Gross Sales,Cake Qty,Cake Gross Sales", "{t}+09,{u},{pu:.2f},{v},{qv:.2f}"),
        ("Date,tea sold,tea revenue,cake price,cake sold", "{t}Z,{u},{pu:.2f},{q},{v}"),
    ],
)
def test_daily_takings_give_the_price(header, form):
    found = read(export(header, form, DAILY))
    assert_is(found)
    assert says(found, " over ")


def test_takings_under_any_heading_can_be_named():
    text = export("date,item,qty,kasse,fee", "{t},{item},{n},{sum},0.1")
    with pytest.raises(ZobenchError, match="no column of price"):
        read(text)
    assert_is(read(text, columns={"takings": "kasse"}))
    assert_is(read(text, columns={"price": "kasse"}))


@pytest.mark.parametrize(
    ("lines", "price", "units"),
    [
        ("2,7,", 3, 6),  # at another price, or with a modifier
        ("-1,-9,", 2.75, 3),
        ("1,(2.75),", 2.75, 3),
        ("1,2.75,Refund", 2.75, 3),
        ("1,2.75,Refunded -1,-2.75,Refund", 2.75, 4),
        ("-9,-20,", 2.75, 0),
        ("5,100,Voided", 2.75, 4),
        ("-1,-2.75,Void", 2.75, 3),
        ("1,2.75,Void -1,-2.75,Void", 2.75, 4),
        ("1,0,", 2.2, 5),
    ],
)
def test_other_prices_refunds_and_voids(lines, price, units):
    lines = ["1,2.75,Sale", "3,8.25,Sale", *lines.split()]
    text = "".join(f"2026-01-05 09:0{i},tea,{line}\n" for i, line in enumerate(lines))
    found = read("time,item,qty,gross sales,type\n" + text, ["tea"])
    assert (found.points.tolist(), found.values.tolist()) == ([[price]], [[units]])


def test_a_column_that_says_which_lines_are_void():
    text = export(PLAIN[0] + ",Void?", PLAIN[1] + ",false") + "2026-01-05 09:00:00,Tea,50,2.50,true\n"
    assert_is(found := read(text))
    assert says(found, "Void lines left out: 1, such as row 326")


@pytest.mark.parametrize("where", [{}, {"item": ["tea", "cake"]}, {"kind": ["drink", "food"]}])
def test_no_row_on_an_open_day_is_none_sold_at_the_last_price(where):
    lines = (
        "5,tea,2,9,drink 6,tea,2.5,4,drink 6,cake,4,3,food 7,pie,5,1,food 9,cake,4.5,2,food 9,tea,3,1,drink"
    )
    text = "".join(f"2026-01-0{line},{line[0] == '7'}\n" for line in lines.split()[::-1])
    found = read("date,item,price,qty,kind,rain\n" + text, covariates=["rain"], where=where)
    assert_array_equal(found.days - DAY_0, [0, 1, 2, 4])
    assert_array_equal(found.points, [[2, NAN], [2.5, 4], [2.5, 4], [3, 4.5]])
    assert_array_equal(found.values, [[9, NAN], [4, 3], [0, 0], [1, 2]])
    assert found.covariates.ravel().tolist() == [0, 0, 1, 0] and says(found, "0 sold at the last known price")


def test_a_product_that_left_the_menu_is_not_counted_as_unsold():
    found = read(export(*PLAIN, [line for line in LINES if line["item"] != "Cake" or line["t"].day == 5]))
    assert np.isnan(found.values[1:, 1]).all() and says(found, "not on sale: cake 17")


def test_stores_are_never_added_up():
    text = export("store," + PLAIN[0], "A," + PLAIN[1]) + "B,2026-01-05 10:00:00,Cake,7,9\n"
    with pytest.raises(ZobenchError, match="2 values of 'store'"):
        read(text)
    assert_is(read(text, where={"store": "A"}))
    both = read(text, where={"store": ["A", "B"]})
    assert_array_equal(np.c_[both.points, both.values][1], [NAN, 9, NAN, 7])


def in_utc(lines, hours):
    return [line | {"t": f"{line['t'] - timedelta(hours=hours):%FT%T}Z"} for line in lines]


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        (export("date,tea,cake,xi_tea,xi_cake", "{t},{p},{q},{u},{v}", in_utc(DAILY, 1)), 1),
        (export("date,item,price,qty", "{t},tea,{p},{u}\n{t},cake,{q},{v}", in_utc(DAILY, 9)), 9),
        (export(*PLAIN, in_utc(LINES, 10)), 10),
        (export(*PLAIN, in_utc(LINES, -8)), -8),
    ],
    ids=["Paris", "Tokyo", "Sydney", "Seattle"],
)
def test_utc_is_refused_where_it_may_change_the_day(text, hours):
    with pytest.raises(ZobenchError, match=r"in UTC.*history_time_shift"):
        read(text)
    assert_is(read(text, time_shift=hours))


@pytest.mark.parametrize("form", [PLAIN, ("date,time,item,qty,price", "{t:%F,%T},{item},{n},{p}")])
def test_sales_after_midnight(form):
    lines, truth = trade(opens=18)
    assert says(read(export(*form, lines)), "warning: days are taken to end at midnight")
    assert_is(read(export(*form, lines), time_shift=-4), truth)


@pytest.mark.parametrize("is_formatted", [True, False])
def test_a_workbook_that_counts_from_1904(is_formatted):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "tea", "cake", "xi_tea", "xi_cake"])
    for day in DAILY:
        when = day["t"] if is_formatted else (day["t"] - datetime(1904, 1, 1)).days
        book.active.append([when, *(day[key] for key in "pquv")])
    book.save("till.xlsx")
    assert_is(read(Path("till.xlsx")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (export(PLAIN[0], "{t:%d/%m/%Y %T},{item},{n},{p}", LINES[:60]), "2026-01-05 or 2026-05-01"),
        (export(*PLAIN).replace("2026-01-07", "2026-01-77", 1), "2026-01-77.* is not a date"),
        (export(PLAIN[0], "{t:%T},{item},{n},{p}"), "seems to hold receipt lines"),
        (export("time,tea,xi_tea", "{t},{p},{n}"), "seems to hold receipt lines"),
        (export("time,item,ticket,price", "{t},{item},{no},{p}"), "no column of units"),
        (export("", PLAIN[1]), "no column of price or of takings"),
        (export("week,item,qty,price", "{t:%W},{item},{n},{p}"), "same product and day"),
    ],
    ids=lambda text: text[:30],
)
def test_lines_that_cannot_be_added_up_are_refused(text, message):
    with pytest.raises(ZobenchError, match=message):
        read(text)


def test_a_trial_starts_from_lines_as_from_their_sums(zobench):
    write("f.py", "def profit(x, sold):\n    return (x - 1) @ sold\n")
    write("lines.csv", export(*PLAIN, in_utc(LINES, 10)))
    write("sums.csv", export("date,tea,cake,xi_tea,xi_cake", "{t:%F},{p:.2f},{q},{u},{v}", DAILY))
    keys = "estimator=response problem.loss=f.py:profit problem.maximize=true problem.names=[tea,cake]"
    keys += " problem.x0=[2.8,4] problem.lower=1 problem.upper=9 budget=28"
    zobench(f"ask a {keys} estimator.history=lines.csv estimator.history_time_shift=10")
    zobench(f"ask b {keys} estimator.history=sums.csv")
    assert rows("a")[0]["found.elasticities"] == rows("b")[0]["found.elasticities"]
    assert rows("a", "solutions.csv")[0]["x"] == rows("b", "solutions.csv")[0]["x"]
