"""What a message tells the user to do must be possible, for that command and that method."""

import re
from pathlib import Path

import pytest
from support import write

from zobench import Optimizer, ZobenchError, minimize
from zobench.errors import unknown

ASK = "ask d problem.x0=[1,2]"
CUSTOM = "run problem=custom problem.function=f.py:loss problem.x0=[1,2] seeds=1"


@pytest.fixture(autouse=True)
def files(offline_in_an_empty_folder):
    write("f.py", "def loss(x, xi):\n    return float(x @ x)\n")
    write("past.csv", "x1;x2;loss\n1;2;1,234\n2;1;2,345\n")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("run estimator=auto budget=2", "Raise the budget."),
        ("run estimator=co budget=2", "Raise the budget."),
        ("run estimator=co estimator.m=3 budget=100", "Raise the budget, or lower its m."),
        ("run estimator=ga estimator.hold=2 budget=2", "Raise the budget, or lower its N or hold."),
        ("run estimator=perfgd", "Choose one that needs only losses, such as auto."),
        (f"{ASK} budget=10,20", "Give one."),
        (f"{ASK} estimator=rgd", "Choose one that needs only losses, such as auto."),
    ],
)
def test_the_cure_fits(zobench, line, hint):
    assert zobench(line, status=2).strip().endswith(hint)


def test_response_says_how_each_door_takes_a_loss(zobench):
    assert "Add problem.loss=FILE.py:NAME" in zobench(f"{ASK} estimator=response", status=2)
    zobench(f"{ASK} estimator=response problem.loss=f.py:loss")
    assert "class with draw(x, rng) and loss(x, xi)" in zobench(f"{CUSTOM} estimator=response", status=2)
    with pytest.raises(ZobenchError, match="Pass loss=f to Optimizer"):
        Optimizer([1, 2], method="response")


@pytest.mark.parametrize("line", [ASK, f"{CUSTOM} estimator=auto budget=12"])
def test_an_ambiguous_history_is_settled_by_the_key_that_is_named(zobench, line):
    hints = re.findall(r"\S+decimal=\w+", zobench(line, "estimator.history=past.csv", status=2))
    assert "1.234 to 2.345" in zobench(line, "estimator.history=past.csv", hints[1])


def test_only_a_method_with_a_step_size_is_told_to_lower_it():
    messages = {
        method: minimize(lambda x: -float(x @ x), [1.0], method=method, **keys).message
        for method, keys in {"sph": {"step_size": 1.0}, "cma": {}}.items()
    }
    assert all("diverged" in message for message in messages.values())
    assert "step_size" in messages["sph"] and "step_size" not in messages["cma"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("run problem.function=f.py:loss", "add problem= with one of custom"),
        ("run estimator=auto estimator.mu=0.1", "estimator auto does not have it"),
        ("run estimator=ga estimator.history=past.csv", "one of auto, response, surrogate"),
        (f"{ASK} estimator.history=past.csv problem.sheet=A", "Did you mean 'estimator.history_sheet'"),
        ("run estimator=mine", "add --config-dir DIR"),
        ("run estimator=co,ga", "Add -m to run each.\n"),
        ("run estimator.hold=auto budget=30", "or set hold to a number"),
    ],
)
def test_common_slips(zobench, line, said):
    assert said in zobench(line, status=2)


def test_python_is_given_pythons_names():
    with pytest.raises(ZobenchError, match="Set history_decimal=point"):
        minimize(sum, [1, 2], history="past.csv", budget=12)
    assert minimize(sum, [1, 2], history="past.csv", history_decimal="point", budget=12).nfev == 12
    with pytest.raises(ZobenchError, match="In Python, pass method"):
        minimize(sum, [1, 2], estimator="ga")


def test_a_quoted_mapping_and_a_western_code_page(zobench):
    Path("past.csv").write_bytes("x1,Crème brûlée,loss\n1,2,3\n2,1,4\n".encode("cp1252"))
    printed = zobench(ASK, "estimator.history=past.csv", "estimator.history_columns='{x2: Crème brûlée}'")
    assert "x2 is column 'Crème brûlée'" in printed


def test_a_slip_in_the_first_command_shows_at_once_and_can_be_undone(zobench):
    write("f.py", "def loss(x, xi):\n    return [1, 2, 3] @ xi\n")
    assert "Check that problem.loss has a figure for each product" in zobench(ASK, "problem.loss=f.py:loss")
    assert "delete that folder and start again" in zobench("ask d problem.increment=1", status=2)


@pytest.mark.parametrize(("line", "listing"), [("run", "run --cfg job"), (ASK, "ask --help")])
def test_an_unknown_key_gets_its_neighbours_and_a_way_to_the_rest(zobench, line, listing):
    printed = zobench(line, "problem.loper=0", status=2)
    assert "Did you mean 'problem.lower'? Similar: " in printed and "problem.upper" in printed
    assert printed.count("problem.") <= 5 and "budget" not in printed
    assert listing.partition(" ")[2] in printed


def test_a_long_list_of_names_is_not_shown_whole():
    message = str(unknown("column", "prise", ["price", *(f"store{i}" for i in range(90))]))
    assert "Did you mean 'price'?" in message and message.count("store") == 3 and "91 in all" in message


@pytest.mark.parametrize(("key", "meant"), [("alpha", "estimator.alpha"), ("estimator.nu", "estimator.mu")])
def test_a_slip_in_a_key_to_tune_gets_the_methods_own_key_and_no_unrelated_one(zobench, key, meant):
    write("c/sweep/s.yaml", f"tune: {{by_estimator: {{guided: {{{key}: [0.2, 0.5]}}}}}}")
    printed = zobench("run --config-dir c sweep=s problem=location estimator=guided", status=2)
    assert f"Did you mean '{meant}'? To list every key, leave {key} out" in printed
