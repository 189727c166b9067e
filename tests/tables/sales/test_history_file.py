import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from zobench import ZobenchError
from zobench.problems.datasets import HistoryFormat
from zobench.space.space import Space
from zobench.tables.sales.history_file import read_history
from zobench.tables.sales.sold_out import split_sold_out

NAN = np.nan
PRICES = [[15.5, 12.73], [14, 13.5], [16.25, 12], [15, 11.5]]
UNITS = [[46, 22], [55, 18], [41, 27], [48, 30]]
DAYS = [20513, 20514, 20515, 20516]
WIDE = "date,burger,combo,xi_burger,xi_combo", "{date},{p},{q},{u},{v}"
LONG = "date,product,price,units", "{date},burger,{p},{u}\n{date},combo,{q},{v}"


def table(header, line):
    lines = [
        line.format(date=f"2026-03-0{i}", i=i, p=p, q=q, u=u, v=v, odd=i % 2)
        for i, ((p, q), (u, v)) in enumerate(zip(PRICES, UNITS, strict=True), 1)
    ]
    return "\n".join([header, *lines, ""])


def read(source, names=("burger", "combo"), draws=None, x0=(15, 12), bounds=None, **keys):
    if isinstance(source, str):
        Path("h.csv").write_text(source, encoding="utf-8")
        source = "h.csv"
    draws = [f"xi_{name}" for name in names] if draws is None else draws
    space = bounds and Space.box(*(np.full(len(names), float(bound)) for bound in bounds))
    return read_history(source, names, draws, x0=np.array(x0, float), space=space, **keys)


def says(found, text):
    return any(text in note for note in found.notes)


LAYOUTS = [
    WIDE,
    LONG,
    ("Date,burger price,burger sold,combo price,combo sold", "{date},{p},{u},{q},{v}"),
    ("Units: Combo,Units: Burger,price_combo,price_burger,when", "{v},{u},{q},{p},{date}"),
    ("date,BurgerPrice ($),Burger,ComboPrice ($),Combo", "{date},${p},{u},${q},{v}"),
    ("date,burger,burger sales,burger qty,combo,combo sales (€),combo qty", "{date},{p},9,{u},{q},9,{v}"),
    ("date,PRICE1,MOVE1,PRICE2,MOVE2", "{date},{p},{u},{q},{v}"),
    ("qty,item no,unit price,dish,day", "{u},7,{p},Burger,{date}\n{v},8,{q},Combo,{date}"),
    (LONG[0], "{date},burger,{p},{u}\n,combo,{q},{v}\n,Total,,99"),
    ("", LONG[1]),
    (WIDE[0] + ",best seller", WIDE[1] + ",burger"),
    (WIDE[0], "{i}," + WIDE[1]),
    (WIDE[0] + "\n,EUR,EUR,pcs,pcs", WIDE[1]),
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_result(layout):
    found = read(table(*layout))
    assert (found.points.tolist(), found.values.tolist(), found.days.tolist()) == (PRICES, UNITS, DAYS)
    assert found.has_dates and not found.is_randomised and not found.sold_out.any()
    assert says(found, ": 14 to 16.25") and says(found, ": 18 to 30") and found.covariates.shape == (4, 0)


@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_without_names_the_files_order_counts_and_is_said(layout):
    found = read(table(*layout), ("x1", "x2"), ())
    order = slice(None, None, -1 if layout[0].startswith("Units") else 1)
    assert (found.points[:, order].tolist(), found.values[:, order].tolist()) == (PRICES, UNITS)
    assert says(found, "in their order")


@pytest.mark.parametrize(
    "layout",
    [("x0,x1,xi0,xi1", "{p},{q},{u},{v}"), (LONG[0], "{date},1,{q},{v}\n{date},0,{p},{u}")],
)
def test_a_file_that_counts_from_zero(layout):
    found = read(table(*layout), ("x1", "x2"), ())
    assert (found.points.tolist(), found.values.tolist()) == (PRICES, UNITS)


def test_a_price_that_is_named_leads_to_its_units():
    text = table("PRICE1,MOVE1,PRICE2,MOVE2", "{q},{v},{p},{u}")
    assert read(text, ("x1", "x2"), (), columns={"x1": "PRICE2", "x2": "PRICE1"}).values.tolist() == UNITS


def test_a_frame_and_a_workbook():
    read(table(*LONG))
    frame = pd.read_csv("h.csv", parse_dates=["date"])
    frame.to_excel("h.xlsx")
    for source in (frame[::-1], frame.pivot(index="date", columns="product"), Path("h.xlsx")):
        found = read(source)
        assert (found.points.tolist(), found.values.tolist(), found.days.tolist()) == (PRICES, UNITS, DAYS)


@pytest.mark.parametrize(
    "header", ["", "id,a,b,c,d", "id,price,price,units,units", "round,p_burger,p_combo,n_burger,n_combo"]
)
@pytest.mark.parametrize("draws", [None, ()])
def test_x_first_and_then_the_draws(header, draws):
    found = read(table(header, "{i}," * bool(header) + "{p},{q},{u},{v}"), draws=draws)
    assert (found.points.tolist(), found.values.tolist()) == (PRICES, UNITS)
    assert says(found, "by position") and np.isnan(found.days).all()


@pytest.mark.parametrize("header", ["x1,x2,xi1,xi2,xi3", "x1,x2,a,b,c", "x1,x2,demand,queue,idle"])
def test_draws_need_not_be_one_for_each_coordinate(header):
    found = read(table(header, "{p},{q},{u},{v},{i}"), ("x1", "x2"), ())
    assert found.values[0].tolist() == [46, 22, 1]
    found = read(table(header.removesuffix(header.split(",", 3)[3]), "{p},{q},{u},"), ("x1", "x2"), ())
    assert found.values.shape == (4, 1)


@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_a_new_product_inherits_nothing(layout):
    found = read(table(*layout), ("scone", "combo"))
    assert np.isnan(found.points[:, 0]).all() and np.isnan(found.values[:, 0]).all()
    assert found.values[:, 1].tolist() == [22, 18, 27, 30] and says(found, "nothing for scone")
    assert any("passed over" in note and "burger" in note for note in found.notes)
    with pytest.raises(ZobenchError, match=r"burger.*history_columns"):
        read(table(*layout), ("scone", "pie"))


def test_lost_and_sold_out_cells_keep_their_day():
    text = table(*WIDE).replace(",46,", ",46+,").replace(",18", ",sold out").replace("16.25", "Closed")
    found = read(text + "Total,,,190,97\n")
    assert_array_equal(found.values, [[46, 22], [55, NAN], [41, 27], [48, 30]])
    assert np.argwhere(found.sold_out).tolist() == [[0, 0], [1, 1]] and np.isnan(found.points[2, 0])
    assert says(found, "Row 6 is passed over")


def test_the_marks_of_sold_out():
    for cell in ("40 (sold out)", "40+", ">=40", "≥ 40", "Sold out at 40", "40, SOLD-OUT", "sold out (40)"):
        assert split_sold_out(cell) == ("40", True)
    assert split_sold_out("Sold out") == ("", True)
    for cell in ("40", 40.0, "", "+40", "not sold out"):
        assert split_sold_out(cell) == (cell, False)


def test_a_product_spelt_in_two_ways():
    assert read(table(*LONG).replace("burger", "Burger.", 1)).values.tolist() == UNITS


def test_a_long_table_without_dates():
    text = table("product,price,units", "burger,{p},{u}\ncombo,{q},{v}")
    assert read(text).points.tolist() == PRICES
    found = read(text + "combo,12,20\n")
    assert found.points.shape == (9, 2) and (np.isnan(found.points).sum(axis=1) == 1).all()


def test_weeks_and_unclear_dates_still_group_the_rows():
    weekly = read(table("week,product,price,units", LONG[1].replace("{date}", "{i}")))
    unclear = read(table(LONG[0], LONG[1].replace("{date}", "{i}/3/2026")))
    assert weekly.days.tolist() == [1, 2, 3, 4] and not weekly.has_dates and not unclear.has_dates
    assert weekly.points.tolist() == unclear.points.tolist() == PRICES and says(unclear, "may be")


NUMBERED = "date,product,price,units", "{date},101,{p},{u}\n{date},102,{q},{v}"
STORES = WIDE[0] + ",town", WIDE[1] + ",Ayr\n{date},9,9,1,1,Ely"
LOGS = "burger,combo,xi_burger,xi_combo\n2.7,2.5,40,20\n2.8,2.4,35,25\n"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table(*NUMBERED), {}, r"101, 102.*history_columns"),
        (table(*LONG), {"names": ["price"]}, r"burger, combo.*history_where"),
        (table("date,menu,price,sold", NUMBERED[1]), {"names": ["x1"]}, r"101, 102.*product: menu"),
        (table("kind,price,sold", "big,{p},{u}\nsmall,{q},{v}"), {"names": ["x1"]}, "big, small"),
        (table(*STORES), {}, r"'town': Ayr, Ely.*history_where"),
        (table(*STORES), {"where": {"town": "Air"}}, "Did you mean 'Ayr'"),
        (table("store," + LONG[0], "{odd},{date},burger,{p},{u}"), {}, "'store': 1, 0"),
        (table(*LONG) + "2026-03-01,combo,12.73,22\n", {}, "rows 3 and 10"),
        (table("", "{p},{u},{q},{v}"), {}, r"far from its start.*history_columns"),
        (table("a,units a,b,units c", "{p},{u},{q},{v}"), {}, "history_columns"),
        (table("p_combo,p_burger,a,b", "{q},{p},{v},{u}"), {}, "'p_combo' where burger would be"),
        (table(*WIDE), {"x0": [3, 3], "bounds": [1, 6]}, r"far outside its bounds \[1, 6\]"),
        (LOGS, {"bounds": [0, 30]}, r"logarithms.*burger: 'exp\(burger\)'"),
        (table(*WIDE), {"columns": {"burger": "exp(__import__('os'))"}}, "unknown column"),
        (table(*WIDE), {"columns": {"burgr": "burger"}}, "Did you mean 'burger'"),
        (table("x,combo,xi_burger,xi_combo", "{p},{q},{u},{v}"), {}, "no price of burger"),
        (table(*WIDE).replace("55", "5S"), {}, "row 3, column 'xi_burger'"),
    ],
)
def test_what_cannot_be_right_is_refused(text, keys, message):
    with pytest.raises(ZobenchError, match=message):
        read(text, **keys)


def test_the_keys_settle_it():
    assert read(table(*NUMBERED), columns={"burger": 101, "combo": 102}).values.tolist() == UNITS
    assert read(table(*STORES), where={"town": "ayr"}).values.tolist() == UNITS
    assert len(read(table(*STORES), where={"town": ["Ayr", "Ely"]}).values) == 8
    assert read(table(*LONG), ["price"], where={"product": "burger"}).values[0].tolist() == [46]
    roles = {"date": "a", "product": "b", "units": "c", "price": "d"}
    assert (
        read(table("a,b,c,d", "{i},burger,{u},{p}\n{i},combo,{v},{q}"), columns=roles).values.tolist()
        == UNITS
    )
    found = read(LOGS, columns={"burger": "exp(burger)", "combo": "exp(combo)"})
    assert_array_equal(found.points[0], np.exp([2.7, 2.5]))


def test_one_mistyped_price_is_lost():
    found = read(table(*WIDE).replace("15.5", "1550"), bounds=[14, 15])
    assert_array_equal(found.points, [[NAN, 12.73], *PRICES[1:]])
    assert says(found, "bounds of burger: 1550")


def test_covariates():
    long = table(LONG[0] + ",rain,promo", "{date},burger,{p},{u},{i},yes\n{date},combo,{q},{v},{i},FALSE")
    wide = table(WIDE[0] + ",Rain,promo burger,combo_promo", WIDE[1] + ",{i},1,0")
    for text in (long, wide):
        found = read(text, covariates=["rain", "promo", "fair"])
        assert_array_equal(found.covariates, [[i, 1, 0, NAN] for i in (1, 2, 3, 4)])
        assert found.covariate_names == ("rain", "promo: burger", "promo: combo", "fair")


@pytest.mark.parametrize(
    "header", ["burger,combo,loss,other", "burger,combo,Profit ($),other", "burger,combo,y", ""]
)
def test_losses(header):
    found = read(table(header, "{p},{q},{u}" + ",{v}" * header.endswith("other")), wanted="losses")
    assert (found.points.tolist(), found.values.tolist()) == (PRICES, [[46], [55], [41], [48]])
    with pytest.raises(ZobenchError, match="loss: COLUMN"):
        read(table(*WIDE), wanted="losses")


def test_our_own_observations():
    header = "id,round,burger,combo,loss,xi_burger,xi_combo,note,status,asked_burger,asked_combo,store"
    text = table(header, "a-{i},1,{p},{q},-9,{u},{v},,ok,1,1,{odd}") + "a-5,2,15,12,,7,7,,withdrawn,1,1,1\n"
    found = read(text)
    assert found.is_randomised and (found.points.tolist(), found.values.tolist()) == (PRICES, UNITS)
    assert read(text, wanted="losses").values.tolist() == [[-9]] * 4


@pytest.fixture
def sales():
    folder = Path(os.environ.get("ZOBENCH_DATA_DIR", "absent"), "sales")
    if not folder.is_dir():
        pytest.skip("the real sales are absent: set ZOBENCH_DATA_DIR")
    return folder


def test_tuna(sales):
    names, raw = [f"x{i}" for i in range(1, 8)], pd.read_csv(sales / "tuna.csv")
    keys = {"names": names, "draws": (), "x0": [0.8, 0.8, 1.7, 0.8, 1.5, 3.4, 0.7], "covariates": ["NSALE"]}
    with pytest.raises(ZobenchError, match=r"exp\(LPRICE1\)"):
        read(sales / "tuna.csv", **keys)
    found = read(sales / "tuna.csv", **keys, columns={name: f"exp(LPRICE{name[1]})" for name in names})
    for ours, theirs in (
        (np.log(found.points), "LPRICE"),
        (found.values, "MOVE"),
        (found.covariates, "NSALE"),
    ):
        np.testing.assert_allclose(ours, raw.filter(like=theirs), atol=1e-9)
    assert_array_equal(found.days, raw["WEEK"])


def test_cheese(sales):
    keys = {"names": ["cheese"], "x0": [3], "covariates": ["DISP"]}
    with pytest.raises(ZobenchError, match="88 values of 'RETAILER': LOS ANGELES - LUCKY"):
        read(sales / "cheese.csv", **keys)
    found = read(sales / "cheese.csv", **keys, where={"RETAILER": "CHICAGO - OMNI"})
    raw = pd.read_csv(sales / "cheese.csv").query("RETAILER == 'CHICAGO - OMNI'")
    np.testing.assert_allclose(
        np.hstack([found.points, found.values, found.covariates]), raw[["PRICE", "VOLUME", "DISP"]]
    )


@pytest.mark.slow
def test_orange_juice(sales):
    found = read(
        sales / "oj.csv", ["tropicana", "minute_maid", "dominicks"], x0=[3, 2, 2], covariates=["feat"]
    )
    assert found.points.shape == found.covariates.shape == (9649, 3)
    assert (found.points[0, 0], found.values[0, 0]) == (3.87, 8256)
    with pytest.raises(ZobenchError, match=r"tropicana, minute\.maid, dominicks"):
        read(sales / "oj.csv", ["juice"], x0=[3])


def test_bicycles(sales):
    with pytest.raises(ZobenchError, match="history_columns"):
        read(sales / "bike_day.csv", ["fee"], x0=[1])
    found = read(sales / "bike_day.csv", ["hum"], ["casual", "reg"], x0=[0.6], covariates=["holiday"])
    assert found.days.tolist() == list(range(14975, 14975 + 731)) and found.values[0].tolist() == [331, 654]


def test_a_product_is_not_lost_to_a_guessed_code_page():
    # These bytes are Caffè in one code page and Caffč in another, so the guess is wrong for one of the two shops.
    text = table(*LONG).replace("burger", "Caffè")
    Path("h.csv").write_bytes(text.encode("cp1252"))
    refusals = []
    for name, encoding in (("Caffè", "cp1252"), ("Caffč", "cp1250")):
        assert_array_equal(
            read(Path("h.csv"), (name, "combo"), form=HistoryFormat(encoding=encoding)).values, UNITS
        )
        try:
            assert_array_equal(read(Path("h.csv"), (name, "combo"), form=HistoryFormat()).values, UNITS)
        except ZobenchError as error:
            refusals.append(str(error))
    assert refusals and all("set estimator.history_encoding" in refusal for refusal in refusals)


def on_dates(dates):
    return read(WIDE[0] + "\n" + "".join(f"{date},15,12,{40 + i},20\n" for i, date in enumerate(dates)))


def daily(first, count):
    return [str(np.datetime64(first) + i) for i in range(count)]


@pytest.mark.parametrize(
    ("rows", "year"), [([5], 2027), ([5], 2016), ([12, 13, 14], 2025), ([39], 2027), ([39], 2062)]
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_mistyped_year_is_refused(rows, year, direction):
    dates = [f"{year}{date[4:]}" if i in rows else date for i, date in enumerate(daily("2025-12-20", 40))]
    with pytest.raises(ZobenchError, match=f"column 'date': {year}-.* wrong year"):
        on_dates(dates[::direction])


@pytest.mark.parametrize(
    "dates",
    [
        [*daily("2025-05-01", 120), "2026-05-01"],
        [*daily("2024-12-01", 24), "2025-12-01", *daily("2026-12-01", 24)],
        list(np.random.default_rng(0).permutation(daily("2023-01-01", 1000))),
    ],
    ids=["the opening day", "a season of one day", "shuffled"],
)
def test_right_years_are_kept(dates):
    assert len(np.unique(on_dates(dates).days)) == len(dates)


def test_dates_of_six_digits_are_no_count_of_days():
    found = on_dates(["270226", "280226", "10326", "20326"])
    assert says(found, "gives no dates") and np.isnan(found.days).all()
    assert on_dates([3, 1, 2]).days.tolist() == [3, 1, 2]


@pytest.mark.parametrize("form", ["{} Kč", "{} Ft", "{} lei", "{} руб.", "{} р.", "PLN {}", "{}₴"])
def test_prices_in_other_currencies(form):
    line = ",".join(["{date}", form.format("{p}"), form.format("{q}"), "{u},{v}"])
    assert_array_equal(read(table(WIDE[0], line)).points, PRICES)
