"""One report from several folders."""

import shutil
from pathlib import Path

import pytest
from support import column, rewrite, rows, write

from zobench import load_results

pytestmark = pytest.mark.usefixtures("charts")

SMALL = "run -m problem=location budget=60"


def counts(name):
    return {(line["case"], line["method"]): line["ok"] for line in rows("joint", name)}


def test_two_folders_give_the_report_of_one_that_has_all_their_runs(zobench):
    for folder, seeds in {"a": "[0,1,2]", "b": "[2,3]", "whole": "4"}.items():
        zobench(f"{SMALL} estimator=ga,sph seeds={seeds} out={folder}")
    rewrite("a", lambda row: row.update(status="error") if row["seed"] == "2" else None)
    zobench("report a b ./a --out joint")
    zobench("report whole")
    assert Path("joint/tables.txt").read_bytes() == Path("whole/report/tables.txt").read_bytes()
    for results in (load_results("a", "b"), load_results(["a", Path("b")])):
        assert sorted(results.runs.obj) == sorted(column("whole", "obj"))
        assert len(results.traces) == len(load_results("whole").traces)


def test_a_method_with_other_code_is_not_pooled(zobench, examples, charts):
    line, file = f"{SMALL} --config-dir my_configs estimator=forward,ga", Path("my_configs/forward.py")
    zobench(line, "seeds=2", "out=a")
    write(file, file.read_text().replace("mean(axis=1)", "sum(axis=1)"))
    zobench(line, "seeds=[1,2,3]", "out=b")
    assert "are not pooled" in zobench("report a b --out joint")
    found = {method: count for (_, method), count in counts("location.csv").items()}
    assert found == {"ZO-GA": "4", "forward [a]": "2", "forward [b]": "3"}
    with pytest.warns(UserWarning, match="not pooled"):
        runs = load_results("a", "b").runs
    assert runs["origin.method"].value_counts().to_dict() == {"a": 2, "b": 3}


def test_a_simulator_with_other_code_is_another_problem_whatever_the_method_and_budget(zobench, charts):
    line = "run problem=custom problem.function=f.py:f problem.x0=[1] estimator.N=1 seeds=2"
    for folder, power, more in (("a", 2, "estimator=ga budget=8"), ("b", 4, "estimator=sph budget=16")):
        write("f.py", f"def f(x):\n    return x[0] ** {power}\n")
        zobench(f"{line} {more} out={folder}")
    zobench("report a b --out joint")
    assert list(counts("custom.csv")) == [("custom, f.py:f [a]", "ZO-GA"), ("custom, f.py:f [b]", "ZO-SPH")]
    assert not [name for name in charts if "against" in name]


def test_runs_of_another_zobench_lie_on_no_common_line(zobench, charts):
    zobench("run problem=location budget=40 seeds=2 out=a")
    zobench("run problem=location budget=80 seeds=2 out=b")
    engine, manifest = rows("b")[0]["engine_id"], Path("b/manifest.json")
    zobench("report a b --out joint")
    assert len(charts["location_against_budget"].panels[0].lines[0].x) == 2
    rewrite("b", lambda row: row.update(engine_id="e0"))
    write(manifest, manifest.read_text().replace(engine, "e0"))
    zobench("report a b --out joint")
    assert [method for _, method in counts("location.csv")] == ["ZO-GA [a]", "ZO-GA [b]"]
    assert not Path("joint/location_against_budget.csv").exists()


def test_a_report_overwrites_none_of_the_users_files(zobench):
    zobench(f"{SMALL} seeds=1 out=a")
    shutil.copytree("a", "b")
    write("mine/runs.csv", "mine")
    assert "--out" in zobench("report a b", status=2)
    assert "is a results folder" in zobench("report a b --out b", status=2)
    assert "would be overwritten" in zobench("report a b --out mine", status=2)
    assert [file.read_text() for file in Path("mine").iterdir()] == ["mine"]
