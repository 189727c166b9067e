from pathlib import Path

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import rows

from zobench import ZobenchError
from zobench.config.run_plan import make_run_plan
from zobench.core import limits
from zobench.problems.datasets import FileFormat
from zobench.tables.prices import read_prices

PRICES = [2.5, 1234.5, 30]
CLEAN = "name,price\nTea,2.5\nCafé,1234.5\nBun,30\n"


def read(content, column=None, **form):
    Path("p.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_prices(Path("p.csv"), FileFormat(**form), column)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for lines in sheets:
        sheet = book.create_sheet()
        for line in lines:
            sheet.append(line)
    book.save("p.xlsx")
    return Path("p.xlsx").read_bytes()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.replace("name,price", "NAME,Price (EUR)"),
        CLEAN.removeprefix("name,price\n"),
        "Price list, March\n\n" + CLEAN,
        "Price list 2026,\n,\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "name;price\nTea;2,50\nCafé;1.234,50\nBun;30\n",
        "name;price\nTea;2,50 €\nCafé;1\xa0234,50 €\nBun;30,00 €\n".encode("cp1252"),
        'name,price\nTea,$2.50\nCafé,"$1,234.50"\nBun,$30\n',
        "sku,price,name,stock\n11,2.5,Tea,4\n12,1234.5,Café,0\n13,30,Bun,9\n",
    ],
)
def test_every_form_gives_the_clean_files_result(content):
    found = read(content)
    assert (found.prices.tolist(), found.names) == (PRICES, ("Tea", "Café", "Bun"))


@pytest.mark.parametrize(
    "content",
    [
        "2.5\n1234.5\n30",
        "\ufeff2.5\r\n1234.5\r\n30\r\n",
        "Price\n2,5\n1.234,5\n30\n",
        "2.5\n1,234.5\n30\n",
        "2.5,1234.5,30",
    ],
)
def test_a_bare_list(content):
    assert read(content).prices.tolist() == PRICES


def test_shift_jis():
    found = read('商品名,価格\nせんべい,198円\nチョコ,"\\1,280"\n'.encode("cp932"))
    assert (found.prices.tolist(), found.names) == ([198, 1280], ("せんべい", "チョコ"))


def test_a_workbook():
    lines = [["Spring prices"], [], ["Name", "Price"], ["Tea", 2.5], ["Café", "1,234.50"], ["Bun", 30]]
    assert read(workbook(lines)).prices.tolist() == PRICES
    with pytest.raises(ZobenchError, match=r"problem\.sheet"):
        read(workbook(lines, [[1], [2]]))
    assert read(workbook(lines, [[1], [2]]), sheet="Sheet2").prices.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;price\nA;980\nB;1,234\n", r"row 3, column 'price'.*problem\.decimal=point"),
        ("name,old price,new price\nA,1,2\nB,3,4\n", r"'old price' or 'new price'.*problem\.column"),
        ("name,price\nA,1\nB,\nC,2\n", r"row 3, column 'price': the cell is empty"),
        ("name,price\nA,1\nB,0\n", r"row 3, column 'price': a price must be above 0"),
        ("name,price\nA,-1\nB,2\n", r"row 2, column 'price': a price must be above 0"),
        ("name,price\nA,1\nB,n/a\nC,2\n", r"row 3, column 'price': 'n/a' is not a number"),
        ("name;price\nA;1,5\nB;2.5\n", r"row 3.*one way"),
        ("name,price\nA,1,50\nB,2,50\n", r"row 2, has 3 cells"),
        ("about 198\n250\n98\n", r"title or a mistyped price.*problem\.column=1"),
        ("name,price\nA\0,1\nB,2\n", "is not text"),
        ("", "no rows"),
        ("name,price\n", "no rows"),
        (b"PK\x03\x04 broken", "no readable"),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_its_message(content, message):
    with pytest.raises(ZobenchError, match=message):
        read(content)


@pytest.mark.parametrize("price", ["$1,200", "US$1,200", "usd 1,200"])
def test_a_dollar_price_has_no_decimal_comma(price):
    assert read(f"name;price\nA;{price}\n").prices.tolist() == [1200]


def test_the_keys_settle_it():
    assert read("Week 8\n250\n98\n", "1").prices.tolist() == [250, 98]
    assert read("name;price\nA;980\nB;1,234\n", decimal="point").prices.tolist() == [980, 1234]
    assert read("name;price\nA;980\nB;1,234\n", decimal="comma").prices.tolist() == [980, 1.234]
    assert read("name,old price,new price\nA,1,2\nB,3,4\n", "New Price").prices.tolist() == [2, 4]
    assert read("name,price\nЧай,1\n".encode("cp1251"), encoding="cp1251").names == ("Чай",)


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(ZobenchError, match="the limit is"):
        read(CLEAN)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.integers(1, 10**9), min_size=2, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(";\t"),
)
def test_any_amounts_in_any_local_style(cents, marks, delimiter):
    style = str.maketrans(",.", marks)
    lines = [f"item{delimiter}{amount / 100:,.2f}".translate(style) for amount in cents]
    assert read("\n".join([f"name{delimiter}price", *lines])).prices.tolist() == [
        amount / 100 for amount in cents
    ]


@pytest.mark.parametrize("heading", ["UnitPrice", "unitprice", "unit_price", "LISTPRICE"])
def test_a_heading_of_several_words(heading):
    found = read(f"ProductID,ProductName,{heading},UnitsInStock\n1,Chai,18,39\n2,Chang,19,17\n")
    assert (found.prices.tolist(), found.names) == ([18, 19], ("Chai", "Chang")) and heading in found.notes[0]


def test_a_users_list_starts_from_its_prices():
    read("2.5\n38\n263")
    assert make_run_plan(["problem.prices=p.csv"]).untuned[0].problem.start[[0, -1]].tolist() == [
        2.5 / 263,
        1,
    ]


@pytest.mark.usefixtures("charts")
@pytest.mark.slow
def test_a_wide_list_keeps_near_its_prices_and_marks_what_does_not_sell(zobench):
    read("\n".join(map(str, [2.5, 4.5, 6, 9, 10, 14, 18, 19, 21, 25, 38, 55, 97, 263])))
    for out, more in (("own", []), ("half", ["problem.x0=0.5", "estimator=ga"])):
        zobench(f"run problem.prices=p.csv out={out}", *(more or ["estimator=auto"]))
        zobench(f"report {out}")
    for line in rows("own/report", "prices.csv"):
        assert (
            float(line["recommended price"]) < 6 * float(line["list price"])
            or line["remark"] == "sells nothing"
        )
    assert [rows("half/report", "prices.csv")[i]["remark"] for i in (0, -1)] == ["sells nothing", ""]
