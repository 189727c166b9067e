"""Tables as the field publishes them: separated by spaces, with pandas' header, or with signs for labels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from zobench import ZobenchError
from zobench.config.run_plan import make_run_plan
from zobench.core.streams import Streams
from zobench.problems.datasets import FileFormat
from zobench.tables.labelled import read_labelled
from zobench.tables.prices import read_prices

LABELS = [float(i % 3 == 0) for i in range(24)]
ROWS = [[f"A1{i % 3}", 6 + i * i % 11, 900 + 37 * i + 0.5, int(label)] for i, label in enumerate(LABELS)]


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def labelled(text, **keys):
    Path("t.data").write_text(text, "utf-8")
    found = read_labelled(Path("t.data"), FileFormat(), **keys)
    return found.features.tolist(), found.labels.tolist(), found.categories


def prices(text, column=None):
    Path("p.txt").write_text(text, "utf-8")
    return read_prices(Path("p.txt"), FileFormat(), column).prices.tolist()


EXPECTED = ([[row[0] == "A11", row[0] == "A12", *row[1:3]] for row in ROWS], LABELS, (0, 1))


@pytest.mark.parametrize(
    "text",
    [
        lines(ROWS, " "),
        "".join("".join(f"{cell:>8}" for cell in row) + " \n" for row in ROWS),
        "".join(f"{a}\t{b}   {c}   {d}\n" for a, b, c, d in ROWS),
        "German credit\n\n" + lines(ROWS, " "),
        "account months amount label\n" + lines(ROWS, " "),
        "# account months amount label\n" + lines(ROWS, " "),
        "account months amount label\n" + lines(ROWS, " ").replace(".", ","),
        pd.DataFrame(ROWS).to_csv(index=False),
        pd.DataFrame(ROWS).to_csv(),
        pd.DataFrame(ROWS).to_csv(index=False, sep=" "),
        pd.DataFrame(ROWS).rename(columns={3: "repaid"}).to_csv(index=False),
        "1,2,3,4\n" + lines(ROWS),
        "0,1,2,0\n" + lines(ROWS),
        pd.DataFrame(ROWS, columns=["account", "months", "amount", "label"]).to_string(),
    ],
    ids=range(14),
)
def test_a_table_reads_as_with_commas(text):
    assert labelled(text) == labelled(lines(ROWS)) == EXPECTED


def test_a_short_row_between_spaces_is_refused():
    text = "account months amount label\n" + lines([*ROWS[:5], ROWS[5][1:], *ROWS[6:]], " ")
    with pytest.raises(ZobenchError, match="separated by spaces, but row 7 has 3 cells"):
        labelled(text)


def test_pandas_header_does_not_become_a_rejected_applicant():
    rows = [[i, i * i % 7, 1 + 2 * label] for i, label in enumerate(map(int, LABELS))]
    assert labelled("0,1,2\n" + lines(rows), label="3", positive="3")[1] == LABELS


@pytest.mark.parametrize("index", [False, True])
def test_under_pandas_header_columns_count_from_1(index):
    text = pd.DataFrame(ROWS).to_csv(index=index)
    assert labelled(text, label="4") == EXPECTED
    assert (
        labelled(text, ignore=["1"])[0]
        == labelled(text, label="4", ignore=["1"])[0]
        == [r[1:3] for r in ROWS]
    )
    with pytest.raises(ZobenchError, match=r"column 3: .* makes more than two classes"):
        labelled(text, label="3")


def test_the_labels_number_does_not_make_a_row_of_data_the_header():
    rows = [[4, 0.5, 7, 1], *([i + 10, i + 0.25, i * i % 3, int(label)] for i, label in enumerate(LABELS))]
    assert labelled(lines(rows), label="4")[1] == [1, *LABELS]


@pytest.mark.parametrize("name", ["label", "repaid"])
def test_a_number_is_refused_where_some_headings_are_numbers(name):
    text = f"0,1,2,{name}\n" + lines(ROWS)
    assert labelled(text, label=name) == EXPECTED
    with pytest.raises(ZobenchError, match=r"2 in problem\.ignore could be a heading or a column's number"):
        labelled(text, ignore=["2"])


def test_a_first_row_that_may_be_either_is_refused():
    rows = [[i % 5, i * i % 7, 1 + label] for i, label in enumerate(map(int, LABELS))]
    with pytest.raises(ZobenchError, match=r"row 1, counts 0, 1, … as pandas' header does"):
        labelled("0,1,2\n" + lines(rows), positive="2")
    assert labelled("a,b,c\n0,1,2\n" + lines(rows), positive="2")[1] == [1, *LABELS]


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("1 120\n2 250\n3 310\n", "2", [120, 250, 310]),
        ("1 120\n2 98\n3 310\n", "2", [120, 98, 310]),
        ("Tea 120\nBun 250\n", None, [120, 250]),
        ("name price\nTea 2,50\nBun 3,10\n", None, [2.5, 3.1]),
        ("Item 1,120\nItem 2,250\n", None, [120, 250]),
        ("980\n1 120\n2 250\n", None, [980, 1120, 2250]),
        ("1\xa0120\n2\xa0250\n", None, [1120, 2250]),
        ("120 98 310\n", None, [120, 98, 310]),
        ("id,price\n1,12\n2,25\n3,31\n", None, [12, 25, 31]),
        ("price\n1,12\n2,25\n3,31\n", None, [1.12, 2.25, 3.31]),
        ("120 €\n250 €\n", None, [120, 250]),
        (pd.Series([120, 250, 310]).to_csv(), None, [120, 250, 310]),
        (pd.Series([2.5, 3.0]).to_csv(index=False), None, [2.5, 3]),
        (pd.DataFrame([["Tea", 120], ["Bun", 250]]).to_csv(index=False), None, [120, 250]),
    ],
)
def test_a_price_list_is_read(text, column, expected):
    assert prices(text, column) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 120\n2 250\n3 310\n", r"'1 120' is ambiguous.*thousands.*problem\.column=2"),
        ("Unit price\n1 120\n2 250\n", "'1 120' is ambiguous"),
        ("17 120,50 €\n4 250,00 €\n", "'17 120,50 €' is ambiguous"),
        ("120 250 310\n", "'120 250 310' is ambiguous"),
        ("1 120\n2 250\nTotal 370\n", "'1 120' is ambiguous"),
        ("1,12\n2,25\n3,31\n", "'1,12' is ambiguous.*id,price"),
        ("1 120\n2\n3 310\n", "row 2 has 1 cell"),
        ("1 120\n2 98\n3 310\n", "column 1 or 2"),
        ("Tea 2,50\nBun 3,10\n", "by spaces or by commas"),
        ("0,1\n1,12\n2,25\n", "pandas' header"),
    ],
)
def test_a_doubtful_price_list_is_refused(text, message):
    with pytest.raises(ZobenchError, match=message):
        prices(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,120.5\n2,250.0\n3,198.5\n", [120.5, 250, 198.5]),
        ("101,120.50\n102,250.00\n103,198.50\n", [120.5, 250, 198.5]),
        ("17,120.5\n4,250\n", [120.5, 250]),
        ("1,120.50\n2,50.00\n3,198.50\n", [120.5, 50, 198.5]),
        ("101,12\n102,25\n103,31\n", [12, 25, 31]),
        ("Price list\n\n1,120.5\n2,250.0\n3,198.5\n", [120.5, 250, 198.5]),
    ],
)
def test_ids_before_prices_are_refused_until_the_column_is_chosen(text, expected):
    with pytest.raises(ZobenchError, match=r"is ambiguous.*problem\.column=2"):
        prices(text)
    assert prices(text, "2") == expected


@pytest.mark.parametrize(
    ("text", "decimal"),
    [
        ("1,120.5\n2,250.0\n", "point"),
        ('"1,120.5"\n"2,250.0"\n', None),
        ("$1,120.5\n$2,250.0\n", None),
        ("price\n1,120.5\n2,250.0\n", None),
    ],
)
def test_what_shows_that_a_comma_groups_thousands(text, decimal):
    Path("p.txt").write_text(text)
    assert read_prices(Path("p.txt"), FileFormat(decimal=decimal)).prices.tolist() == [1120.5, 2250]


@pytest.mark.parametrize(
    ("yes", "no", "positive"),
    [("+", "-", None), ("+", "−", None), ("-", "+", "-"), ("won", "lost", "won"), ("none", "late", "none")],
)
def test_a_class_may_look_like_a_gap(yes, no, positive):
    rows = [[*row[:3], yes if row[3] else no] for row in ROWS]
    assert labelled(lines(rows), positive=positive) == EXPECTED


@pytest.mark.parametrize(("yes", "no", "gap"), [("+", "-", "?"), ("1", "0", "-")])
def test_a_gap_beside_two_classes_stays_one(yes, no, gap):
    rows = [[*row[:3], yes if row[3] else no] for row in ROWS]
    with pytest.raises(ZobenchError, match=r"row 25.*stands for a missing label"):
        labelled(lines([*rows, [*ROWS[0][:3], gap]]))


def credit_on(file, *keys):
    return make_run_plan(["problem=credit", f"problem.data={file}", *keys]).untuned[0].problem


def credit(*keys):
    rows = [[amount, town, label] for town, _, amount, label in ROWS]
    Path("t.csv").write_text("income,town,label\n" + lines(rows))
    return credit_on("t.csv", *keys)


def test_on_credit_the_income_moves_and_the_town_does_not():
    problem = credit()
    still, moved = (
        problem.instances([problem], [0]).draw(np.full((1, 1, 4), weight), 50, Streams([0], "draws"))
        for weight in (0.0, 0.5)
    )
    np.testing.assert_allclose(moved - still, np.broadcast_to([5.0, 0, 0, 0], still.shape))


def test_a_category_cannot_be_made_movable():
    with pytest.raises(ZobenchError, match="column 2, which holds categories such as 'town = a11'"):
        credit("problem.movable=[1,2]")


@pytest.mark.parametrize(("movable", "warns"), [("[Months]", False), ("months", False), ("[3]", True)])
def test_movable_takes_headings_and_counts_the_files_columns(movable, warns):
    rows = [[label, town, months, amount] for town, months, amount, label in ROWS]
    Path("t.csv").write_text("label,town,debts,income\n" + lines(rows))
    problem = credit_on("t.csv", "problem.movable=[debts]")
    assert problem.moves.tolist() == [0, 0, 10, 0, 0]
    Path("u.csv").write_text(
        "label,id,months,income\n" + lines([[r[0], i, *r[2:]] for i, r in enumerate(rows)])
    )
    problem = credit_on("u.csv", f"problem.movable={movable}")
    assert problem.moves.tolist() == [10, 0, 0]
    assert "can change 'months'" in problem.notes[-1] and problem.notes[-1].startswith("warning") == warns
    with pytest.raises(ZobenchError, match=r"column 'label' of u\.csv, which is the label or was left out"):
        credit_on("u.csv", "problem.movable=[1]")
