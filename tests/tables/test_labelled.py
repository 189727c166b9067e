from pathlib import Path

import numpy as np
import pytest
from support import column

from zobench import ZobenchError
from zobench.config.run_plan import make_run_plan
from zobench.core.streams import Streams
from zobench.problems.datasets import FileFormat
from zobench.tables.labelled import read_labelled

FEATURES = [[i + 0.5, i * i % 7, 3] for i in range(20)]
LABELS = [i % 3 == 0 for i in range(20)]


def table(yes="1", no="0", header="income,debts,region,label"):
    lines = [
        ",".join([*map(str, row), yes if label else no]) for row, label in zip(FEATURES, LABELS, strict=True)
    ]
    return "\n".join([header, *lines, ""])


def read(text, encoding="utf-8", **keys):
    Path("t.csv").write_bytes(text.encode(encoding))
    return read_labelled(Path("t.csv"), FileFormat(), **keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table(), {}),
        (table("Yes", "no"), {}),
        (table("+1", "-1"), {}),
        (table("TRUE", "FALSE"), {}),
        (table("1.0", "0.0"), {}),
        (table("good", "bad"), {"positive": "Good"}),
        (table(header="Income,Debts,Region,LABEL"), {"label": "label"}),
        (table(header="income,debts,region,repaid"), {}),
        (table(header=""), {}),
        ("Applicants of May\n\n" + table(), {"encoding": "utf-16"}),
        (table().replace(",", ";").replace(".", ","), {}),
    ],
)
def test_every_form_gives_the_clean_files_result(text, keys):
    found = read(text, **keys)
    assert (found.features.tolist(), found.labels.tolist()) == (FEATURES, LABELS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("1", "1"), r"column 'label', has one class only.*problem\.label"),
        (table("good", "bad"), r"problem\.positive"),
        (table().replace("2.5,4,3,0", "2.5,4,3,2"), r"row 4, column 'label'.*more than two classes"),
        (table().replace("2.5,4,3,0", "2.5,4,3,"), r"row 4, column 'label': the label is empty"),
        (
            table().replace("2.5,4,3,0", "2.5,4o,3,0"),
            r"row 4, column 'debts': '4o' is not a number.*problem\.ignore",
        ),
        (table(header="income,debts,target,label"), r"'target' or 'label'.*problem\.label"),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_its_message(text, message):
    with pytest.raises(ZobenchError, match=message):
        read(text)


def test_a_run_on_a_table_with_a_constant_feature(zobench):
    read(table())
    zobench("run problem=strategic problem.data=t.csv estimator=auto budget=500 seeds=2 out=r")
    assert np.isfinite([column("r", "train_loss"), column("r", "test_loss")]).all()


@pytest.mark.parametrize("fault", ["2", "yse", "11"])
def test_a_nearly_binary_column_is_a_candidate_too(fault):
    lines = [f"{i}.5,{i % 2},{fault if i == 7 else i % 3 // 2}" for i in range(30)]
    with pytest.raises(ZobenchError, match="'owner' or 'repaid'"):
        read("\n".join(["income,owner,repaid", *lines]))


MESSY = "\n".join(
    ["CustomerID,Name,Income,Purpose,Married,Target"]
    + [
        f"{7 * i + 100},Person {i},{['', 'NA', '?'][i] if i < 3 else i},{['car', 'Car ', 'home', ''][i % 4]},"
        f"{'yes' if i % 2 else 'no'},{i % 3 // 2}"
        for i in range(40)
    ]
)


def test_categories_gaps_and_identifiers():
    found = read(MESSY)
    assert found.names == ("Income", "Purpose = (gap)", "Purpose = home", "Married") and found.categories == (
        1,
        2,
    )
    assert found.features[:4].tolist() == [[21, 0, 0, 0], [21, 0, 0, 1], [21, 0, 1, 0], [3, 1, 0, 1]]


def test_what_was_guessed_is_printed_and_recorded(zobench):
    read(MESSY)
    printed = zobench("run problem=strategic problem.data=t.csv budget=100 out=r")
    for part in (
        "label is column 'Target'",
        "'1' is approved",
        "column 'CustomerID', column 'Name'",
        "3 gaps in column 'Income' with 21",
        "'Purpose'",
    ):
        assert part in printed and part in Path("r/manifest.json").read_text()


def test_filled_gaps_are_counted_in_a_table_without_a_header():
    found = read(table(header="").replace("2.5,4,3,0", "?,?,3,0").replace("3.5,2,3,1", "?,2,3,1"))
    assert "median: 2 gaps in column 1 with 11, 1 gap in column 2 with 2." in found.notes[-1]


@pytest.mark.parametrize("heading", ["Unnamed: 0", "Unnamed: 0.1", "level_0", "...1", "X", None])
def test_a_shuffled_index_is_left_out_and_said_to_be(heading):
    lines = [f"{7 * i % 20},{line}" for i, line in enumerate(table(header="").split())]
    found = read("\n".join([f"{heading},income,debts,region,label" if heading else "", *lines]))
    assert found.features.tolist() == FEATURES
    assert found.notes[-1] == f"Left out, as identifiers, free text or empty: column {heading or 1!r}."


def test_nobody_moves_a_category():
    read(MESSY)
    problem = make_run_plan(["problem=strategic", "problem.data=t.csv"]).untuned[0].problem
    own, x = problem.instances([problem], [0]), np.array([[[1.0, 2.0, -2.0, 0.5, -0.5]]])
    losses, draws = own.sample(x, 50_000, Streams([0], "draws"))
    assert len(np.unique(draws[..., 1])) == len(np.unique(draws[..., 2])) == 2 < len(np.unique(draws[..., 3]))
    assert losses.mean() == pytest.approx(own.objective(x).item(), rel=0.02)


def test_all_faults_come_in_one_message():
    with pytest.raises(
        ZobenchError, match=r"(?s)more than two classes.*'x5' is not a number.*'4o' is not a number"
    ):
        read(table().replace("2.5,4,3,0", "x5,4o,3,2"))
