"""What users stored with a release must open, whole, in every later one. Never regenerate tests/stored."""

import shutil

import pytest
from support import ROOT, contents

from zobench import Optimizer, load_results

STORED = ROOT / "tests" / "stored"


def test_a_results_folder_of_format_1(zobench):
    shutil.copytree(STORED / "results_1", "r")
    results = load_results("r")
    assert (len(results.runs), len(results.solutions), results.traces.run_id.nunique()) == (6, 4, 4)
    assert results.runs["obj"].min() == -47.92218425102264
    printed = zobench("report r")
    assert "-44.5 ± 4.9" in printed and "Cappuccino" in printed
    zobench("run problem=location budget=100 out=r")
    assert contents(STORED / "results_1").items() < contents("r").items()


@pytest.mark.parametrize(
    ("name", "spent", "x", "asked"),
    [
        ("auto", 70, [2.332028460667446, 2.1138034874482914], [2.5201456207821122, 2.1138034874482914]),
        ("adam", 20, [1.4403538901130373, 1.4625422308351694], [1.348288932915531, 1.9539931883642208]),
    ],
)
def test_a_saved_optimiser_of_format_1(name, spent, x, asked):
    optimizer = Optimizer.load(STORED / f"optimizer_1_{name}.json")
    assert (optimizer.result().nfev, optimizer.result().x.tolist()) == (spent, x)
    assert optimizer.ask()[0].tolist() == asked
    while not optimizer.done:
        optimizer.tell(((optimizer.ask() - 2) ** 2).sum(axis=1))
    assert optimizer.result().x.tolist() == pytest.approx([2, 2], abs=0.05)
