"""A user's own columns beside the rows that are told."""

from pathlib import Path

import numpy as np
import pytest
from support import rows, write

from zobench.deployment.field_study import FieldStudy
from zobench.tables.sales.history_file import read_history

NAN = np.nan


def told(zobench, cells, *keys, delimiter=";", loss="5"):
    zobench("ask shop problem.x0=[2] problem.covariates=[guests] problem.batch=3 budget=30 estimator=sph")
    lines = [
        [line["id"], loss, f'"{cell}"'] for line, cell in zip(rows("shop", "ask.csv"), cells, strict=True)
    ]
    write("f.csv", "\n".join(map(delimiter.join, [["id", "loss", "Guests"], *lines])))
    printed = zobench("tell shop f.csv", *keys)
    assert "nothing new" in zobench("tell shop f.csv", *keys)
    covariates = FieldStudy.read(Path("shop"), False).study.record.covariates
    return [covariates[row]["guests"] for row in range(3)], printed


@pytest.mark.parametrize(
    ("cells", "keys", "form", "expected"),
    [
        (["802", "1,201", "994.5"], [], {}, [802, 1201, 994.5]),
        (["802", "1.201", "994,5"], [], {}, [802, 1201, 994.5]),
        (["802", "1,201", "994"], [], {"loss": "5.5", "delimiter": ","}, [802, 1201, 994]),
        (["802", "1,201", "994"], [], {"loss": "5,5"}, [802, 1.201, 994]),
        (["802", "1,201", "994"], ["problem.decimal=point"], {}, [802, 1201, 994]),
        (["Yes", "nein", "-1"], [], {}, [1, 0, -1]),
    ],
)
def test_a_covariate_is_read_as_a_column_of_its_sheet(zobench, cells, keys, form, expected):
    values, printed = told(zobench, cells, *keys, **form)
    assert values == expected and "unknown" not in printed


@pytest.mark.parametrize(
    ("cell", "said"), [("1,201", "ambiguous"), ("1.201", "1201 or 1.2010"), ("many", "a number")]
)
def test_a_covariate_that_cannot_be_read_is_named(zobench, cell, said):
    values, printed = told(zobench, ["802", cell, "994"])
    np.testing.assert_array_equal(values, [802, NAN, 994])
    assert f"guests is {cell!r}" in printed and said in printed


def test_a_sold_out_column_means_the_same_in_a_sheet_and_in_a_history(zobench):
    write("f.py", "def loss(x, xi):\n    return -x @ xi\n")
    zobench("ask shop problem.x0=[2,3] problem.loss=f.py:loss problem.batch=3 budget=30 estimator=sph")
    marks = zip(rows("shop", "ask.csv"), ["xi2", "no", "Yes"], strict=True)
    write("f.csv", "id,x1,x2,xi1,xi2,Sold out\n" + "".join(f"{a['id']},2,3,5,6,{b}\n" for a, b in marks))
    zobench("tell shop f.csv")
    assert FieldStudy.read(Path("shop"), False).study.record.sold_out == {0: [1], 2: [0, 1]}
    past = read_history("f.csv", ["x1", "x2"], ["xi1", "xi2"], x0=None, space=None)
    assert np.argwhere(past.sold_out).tolist() == [[0, 1], [2, 0], [2, 1]]
