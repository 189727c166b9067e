"""What users stored with a release must open, whole, in every later one. Never regenerate tests/stored."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, contents, rows, write

from zobench import Optimizer, ZobenchError, load_results, minimize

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


@pytest.mark.parametrize(
    ("version", "asked"), [(2, 1.9365991692663655), (3, 2.143551745169254), (4, 2.143551745169254)]
)
def test_the_search_of_format_1_saved_again_by_a_later_release(version, asked):
    optimizer = Optimizer.load(STORED / f"optimizer_{version}_first_search.json")
    assert (optimizer.result().nfev, optimizer.result().x.tolist()) == (
        84,
        [2.0495789668095314, 2.0841641692906108],
    )
    assert optimizer.ask().shape == (14, 2) and optimizer.ask()[0, 0] == asked
    optimizer.save("again.json")
    optimizer = Optimizer.load("again.json")
    while not optimizer.done:
        optimizer.tell(((optimizer.ask() - 2) ** 2).sum(axis=1))
    assert optimizer.result().x.tolist() == pytest.approx([2, 2], abs=0.05)


@pytest.mark.usefixtures("charts")
def test_a_results_folder_of_format_2(zobench):
    shutil.copytree(STORED / "results_2", "r")
    results = load_results("r")
    assert (len(results.runs), len(results.solutions), results.traces.run_id.nunique()) == (3, 3, 3)
    assert results.runs["failed_samples"].sum() == 8
    assert results.runs["obj"].min() == -50.843952173930234
    assert "servers" in zobench("report r")
    zobench("run problem=location budget=100 out=r")
    assert contents(STORED / "results_2").items() < contents("r").items()


def test_a_saved_optimiser_of_format_2():
    optimizer = Optimizer.load(STORED / "optimizer_2_auto.json")
    assert (optimizer.result().nfev, optimizer.result().x.tolist()) == (
        60,
        [1.5952762747075573, 1.60168187816064],
    )
    assert optimizer.ask()[0].tolist() == [1.8131017620258834, 1.329848317186713]
    while not optimizer.done:
        optimizer.tell(((optimizer.ask() - 2) ** 2).sum(axis=1))
    assert optimizer.result().x.tolist() == pytest.approx([2, 2], abs=0.05)


def test_a_saved_response_model_of_format_2():
    optimizer = Optimizer.load(STORED / "optimizer_2_response.json", loss=lambda x, xi: -(x - 1) @ xi)
    assert (optimizer.result().nfev, optimizer.result().x.tolist()) == (
        23,
        [2.725727466169488, 3.0568503754464964],
    )
    rng = np.random.default_rng(1)
    while not optimizer.done:
        optimizer.tell(draws=rng.poisson(200 * np.exp(-optimizer.ask() / 2)))
    # (x − 1)·exp(−x/2) peaks at 3.
    assert optimizer.result().x.tolist() == pytest.approx([3, 3], abs=0.35)


def test_a_checkpoint_of_format_1():
    def paid_for(x, rng):
        raise AssertionError("the checkpoint holds this sample")

    shutil.copy(STORED / "checkpoint_1.jsonl", "log")
    result = minimize(
        paid_for, [1.0, 1.0], budget=40, method="sph", step_size=0.05, mu=0.5, checkpoint="log", verify=False
    )
    assert result.x.tolist() == pytest.approx([1.2353318716468493, 1.1522615868193902], rel=1e-12)


def test_a_deployment_of_format_1(zobench):
    shutil.copytree(STORED / "deployment_1", "shop")
    printed = zobench("ask shop")
    assert "16 of 60" in printed and "tea = 3.0885, cake = 3.4327" in printed
    waiting = rows("shop", "ask.csv")
    assert waiting == rows(STORED / "deployment_1", "ask.csv")
    write(
        "told.csv", "id,tea,cake,loss\n" + "".join(f"{r['id']},{r['tea']},{r['cake']},1.5\n" for r in waiting)
    )
    assert "24 of 60" in zobench("tell shop told.csv")
    before = [row | {"status": "ok"} for row in rows(STORED / "deployment_1", "observations.csv")]
    assert rows("shop", "observations.csv")[:18] == before
    assert "tea" in zobench("report shop")


@pytest.mark.parametrize(
    ("method", "x"),
    [("auto", [3.058956911111603, 3.210611614918486]), ("response", [3.1489132953877355, 3.036800729505674])],
)
def test_a_checkpoint_of_format_1_of_a_method_that_has_changed(method, x):
    class PaidFor:
        def draw(self, x, rng):
            raise AssertionError("the checkpoint holds this sample")

        def loss(self, x, sold):
            return -(x - 1) @ sold

    shutil.copy(STORED / f"checkpoint_1_{method}.jsonl", "log")
    result = minimize(
        PaidFor(), [2.0, 2.0], bounds=(1, 8), budget=60, method=method, checkpoint="log", verify=False
    )
    assert result.x.tolist() == pytest.approx(x, rel=1e-6) and result.improved


@pytest.mark.parametrize(
    ("name", "spent", "rows_so_far", "x", "asked"),
    [
        ("surrogate", 16, 21, [2.023869554237912, 2], [2.5819643520445545, 2]),
        (
            "search",
            48,
            60,
            [1.9446602847641907, 1.8537687736451645],
            [1.9446602847641907, 1.8537687736451645],
        ),
    ],
)
def test_a_saved_optimiser_of_format_3(name, spent, rows_so_far, x, asked):
    optimizer = Optimizer.load(STORED / f"optimizer_3_{name}.json")
    assert (optimizer.result().nfev, len(optimizer.observations)) == (spent, rows_so_far)
    assert optimizer.result().x == pytest.approx(x, abs=0.01) and optimizer.ask()[0].tolist() == asked
    while not optimizer.done:
        optimizer.tell(((optimizer.ask() - 2) ** 2).sum(axis=1))
    assert optimizer.result().x.tolist() == pytest.approx([2, 2], abs=0.1)


def test_a_checkpoint_of_format_2():
    def paid_for(x, rng):
        raise AssertionError("the checkpoint holds this sample")

    shutil.copy(STORED / "checkpoint_2.jsonl", "log")
    result = minimize(paid_for, [1.0, 1.0], budget=20, bounds=(0, 5), checkpoint="log", verify=False)
    assert result.nfev == 20 and result.x.tolist() == pytest.approx([1.988732402927051, 1.9814743394612238])


@pytest.mark.usefixtures("charts")
@pytest.mark.parametrize("name", ["deployment_2", "deployment_3", "deployment_4"])
def test_a_deployment_of_format_2_to_4(zobench, name):
    shutil.copytree(STORED / name, "shop")
    assert "14 of 42" in zobench("ask shop")
    waiting = rows("shop", "ask.csv")
    assert waiting == rows(STORED / name, "ask.csv")
    write("told.csv", "id,xi_tea,xi_cake\n" + "".join(f"{row['id']},60,45\n" for row in waiting))
    assert "21 of 42" in zobench("tell shop told.csv")
    assert rows("shop", "observations.csv")[:14] == rows(STORED / name, "observations.csv")
    assert "tea" in zobench("report shop")


@pytest.mark.parametrize(
    ("name", "spent", "x", "asked"),
    [
        ("search", 18, [3.0, 3.0], [4.273312, 1.726688]),
        ("held", 18, [3.0, 3.0], [2.552026, 2.77792]),
        ("surrogate", 10, [2.554345, 2.081475], [1.0, 1.0]),
        ("response", 18, [2.197178, 2.028861], [1.726021, 2.479352]),
        ("trial", 21, [2.57, 2.91], [2.57, 2.91]),
        ("cma", 18, [2.324979, 2.594964], [1.466052, 2.356133]),
    ],
)
def test_a_pickled_optimiser_of_format_3(name, spent, x, asked):
    """Each maximises the takings x·200·exp(−x/2), which peak at 2, from 3."""
    optimizer, rng = (
        pickle.loads((STORED / f"optimizer_3_{name}.pickle").read_bytes()),
        np.random.default_rng(1),
    )
    assert optimizer.result().nfev == spent and optimizer.result().x == pytest.approx(x, abs=1e-6)
    assert optimizer.ask()[0] == pytest.approx(asked, abs=1e-6)
    while not optimizer.done:
        prices = optimizer.ask()
        sold = rng.poisson(200 * np.exp(-prices / 2)).astype(float)
        optimizer.tell(sold if name in ("response", "trial") else (prices * sold).sum(axis=1))
    assert np.abs(optimizer.result().candidate - 2).mean() < 0.75


def test_a_checkpoint_of_format_3():
    calls = []

    def loss(x, rng):
        return calls.append(x) or ((x - float(Path("centre.txt").read_text())) ** 2).sum() + rng.normal()

    shutil.copy(STORED / "checkpoint_3.jsonl", "log")
    write("centre.txt", "2")
    assert minimize(loss, [1.0, 1.0], budget=20, method="sph", checkpoint="log").nfev == 20
    assert len(calls) == 10  # the replay of a function whose source differs
    write("centre.txt", "2.0")
    with pytest.raises(ZobenchError, match=r"another centre\.txt"):
        minimize(loss, [1.0, 1.0], budget=20, method="sph", checkpoint="log")


@pytest.mark.usefixtures("charts")
def test_a_results_folder_of_format_3(zobench):
    shutil.copytree(STORED / "project_5", ".", dirs_exist_ok=True)
    assert load_results("results").runs["obj"].tolist() == [1.4805711796859538]
    assert "ZO-CO" in zobench("report results")
    line = "run problem=custom problem.function=sim.py:loss problem.x0=[1,1] estimator=co budget=12 seeds=1"
    for centre in ("2", "3"):  # it has a run for each
        write("centre.txt", centre)
        assert "0 new, 1 reused" in zobench(line, "out=results")


def test_a_saved_optimiser_of_format_4():
    optimizer = Optimizer.load(STORED / "optimizer_4_search.json")
    assert optimizer.result().nfev == 48 and optimizer.result().x == pytest.approx([1.992167, 1.9899])
    assert len(asked := optimizer.ask()) == 4 and asked[0].tolist() == [
        1.0369666334612653,
        0.7819448279805032,
    ]
    while not optimizer.done:
        optimizer.tell(((optimizer.ask() - 2) ** 2).sum(axis=1))
    assert optimizer.result().x.tolist() == pytest.approx([2, 2], abs=0.05)


def stored_trial(version):
    """Three weeks are told. It maximises the takings x·200·exp(−x/2), from 3."""
    return Optimizer.load(STORED / f"optimizer_{version}_trial.json", loss=lambda x, sold: x @ sold)


def test_a_trial_of_format_4_keeps_its_answer_for_a_step_and_goes_on_with_daily_prices():
    stored_trial(4).save("again.json")
    for optimizer in stored_trial(4), Optimizer.load("again.json", loss=lambda x, sold: x @ sold):
        found = optimizer.result()
        assert found.x.tolist() == [2.2, 2.5] and found.gain == pytest.approx(8.34, rel=0.05)
        optimizer.tell(draws=(200 * np.exp(-optimizer.ask() / 2)).round())
        # As the release that saved it would have asked.
        assert optimizer.ask()[:, 0].tolist() == [2.4, 1.8, 1.8, 2.4, 2.4, 1.8, 2.1]
        assert optimizer.result().x.tolist() == [3, 3] != optimizer.result().candidate.tolist()


def test_a_saved_optimiser_of_format_5():
    optimizer = stored_trial(5)
    found = optimizer.result()
    assert (found.x.tolist(), found.candidate.tolist(), found.nfev) == ([3, 3], [2.4, 2.2], 21)
    assert found.cost == pytest.approx(-222.6)
    while not optimizer.done:
        optimizer.tell(draws=(200 * np.exp(-optimizer.ask() / 2)).round())
    assert optimizer.result().candidate == pytest.approx([2, 2], abs=0.5)
