from pathlib import Path

import numpy as np
import pytest
from support import column

from zobench import ZobenchError
from zobench.data.labelled import read_labelled
from zobench.data.table import Format

FEATURES = [[i + 0.5, i * i % 7, 3] for i in range(20)]
LABELS = [i % 3 == 0 for i in range(20)]


def table(yes="1", no="0", header="income,debts,region,label"):
    lines = [
        ",".join([*map(str, row), yes if label else no]) for row, label in zip(FEATURES, LABELS, strict=True)
    ]
    return "\n".join([header, *lines, ""])


def read(text, encoding="utf-8", **keys):
    Path("t.csv").write_bytes(text.encode(encoding))
    return read_labelled(Path("t.csv"), Format(), **keys)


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
            table().replace("2.5,4,3,0", "2.5,,3,0"),
            r"row 4, column 'debts': the cell is empty.*problem\.ignore",
        ),
        (table(header="income,debts,target,label"), r"'target' or 'label'.*problem\.label"),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_its_message(text, message):
    with pytest.raises(ZobenchError, match=message):
        read(text)


def test_a_run_on_a_table_with_a_constant_feature(zobench):
    read(table())
    zobench("run problem=strategic problem.data=t.csv estimator=auto budget=500 out=r")
    assert np.isfinite([column("r", "train_loss"), column("r", "test_loss")]).all()
