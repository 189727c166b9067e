from pathlib import Path

import pytest

from zobench import ZobenchError
from zobench.deployment.sheet import read_sheet
from zobench.problems.datasets import FileFormat
from zobench.tables.labelled import read_labelled
from zobench.tables.prices import read_prices


def saved(text):
    Path("t.csv").write_text(text, encoding="utf-8")
    return Path("t.csv")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("name,price\nA,1\nB,2\nC,4\nTotal:,7\n", "Row 5 is passed over, as totals"),
        ("name,price\nA,1\nB,2\nC,4\n,7\n", "Row 5 is passed over, as totals"),
        ("name,price\nA,1\nB,2\nSubtotal,3\nC,4\nSubtotal,4\n", "Rows 4, 6 are passed over, as totals"),
        ("name,kind,price\nA,u,1\nB,u,2\nC,v,4\nTotal drinks,,7\n", "Row 5 is passed over, as totals"),
        ("name,price\n,EUR\nA,1\nB,2\nC,4\n", "Row 2 is passed over, as units"),
        ("name,price\nA,1\nname,price\nB,2\nC,4\n", "Row 3 is passed over, as the header"),
        ('"name","price"\n"1","A",1\n"2","B",2\n"5","C",4\n', "one cell short"),
        ('"name" "price"\n"1" "A" 1\n"2" "B" 2\n"3" "C" 4\n', "one cell short"),
    ],
)
def test_a_price_list(text, note):
    found = read_prices(saved(text), FileFormat())
    assert (found.prices.tolist(), found.names) == ([1, 2, 4], ("A", "B", "C")) and note in found.notes[0]


def test_what_only_resembles_them_is_data():
    assert len(read_prices(saved("name,price\nA,1\nColgate Total,2\n"), FileFormat()).prices) == 2
    for text, message in (("A,ask\nB,2\n", "not a number"), ('"A",1,50\n"B",2,50\n', "has 3 cells")):
        with pytest.raises(ZobenchError, match=message):
            read_prices(saved("name,price\n" + text), FileFormat())


def test_labelled_data_keeps_a_category_named_average():
    lines = [f"{('good', 'average')[i % 2]},{i * i},{i % 3 == 0:d}" for i in range(20)]
    text = "\n".join(["rating,income,label", ",USD,", *lines, "Total,2470,7"])
    found = read_labelled(saved(text), FileFormat())
    assert len(found.labels) == 20 and "Row 23" in found.notes[0] and "Row 2 " in found.notes[1]


def test_a_sheet():
    text = "tea,loss,id\nEUR,EUR,\n2,5,a-1\n3,6,a-2\n2.5,11,Total\n"
    assert [line.id for line in read_sheet(saved(text), FileFormat(), ["tea"], ["loss"])[0]] == ["a-1", "a-2"]
