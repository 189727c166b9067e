"""A sweep's `reference:`, and the table that sets our means beside it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import column, contents, rewrite, rows, write

SWEEP = """
seeds: 3
set: {problem: location, budget: 100, optimizer.step_size: 0.01}
grid:
  - {problem.sigma: [1, 2], estimator: [sph, co]}
  - {problem.sigma: [1, 2], estimator: ga, estimator.label: Wide, estimator.mu: 3}
reference:
"""
REFERENCE = """
  source: Smith & Jones, table <2>
  count: 10
  rows:
    - {problem.sigma: 2, regret: {Wide: [4.25, 0.5], sph: [4, 0.25, 40], co: null}}
    - {problem.sigma: 1, regret: {Wide: 3.5, ZO-CO: [1.0, 1.0]}}
"""
RUN = "run -cd c sweep=s out=r"


@pytest.fixture(autouse=True)
def sweep(charts):
    write("c/sweep/s.yaml", SWEEP + REFERENCE)


def compared(zobench, folder="r", problem="location"):
    """The lines of the comparison by row and method; none if there is no such table."""
    zobench(f"report {folder}")
    name = f"{problem}_vs_paper.csv"
    lines = rows(f"{folder}/report", name) if Path(folder, "report", name).exists() else []
    return {(line["row"], line["method"]): line for line in lines}


def test_each_figure_stands_beside_its_own_runs(zobench):
    zobench(RUN)
    shutil.rmtree("c")  # the folder has all that the report needs
    lines = compared(zobench)
    assert list(lines) == [
        ("sigma 2", "Wide"),
        ("sigma 2", "ZO-SPH"),
        ("sigma 1", "Wide"),
        ("sigma 1", "ZO-CO"),
    ]
    ours = column("r", "regret", estimator="sph", **{"problem.sigma": "2.0"})
    expected = {
        "ours": ours.mean(),
        "paper": 4,
        "difference": ours.mean() - 4,
        "paper_sd": 0.25,
        "paper_runs": 40,
    }
    expected["difference_se"] = np.sqrt(ours.var(ddof=1) / 3 + 0.25**2 / 40)
    assert {key: float(lines["sigma 2", "ZO-SPH"][key]) for key in expected} == pytest.approx(expected)
    assert (lines["sigma 1", "Wide"]["paper_sd"], lines["sigma 1", "Wide"]["paper_runs"]) == ("", "10")
    shown = re.search(r"(\S+) \(4\.00\) (\S+)", Path("r/report/tables.txt").read_text("utf-8")).groups()
    assert list(map(float, shown)) == pytest.approx([ours.mean(), ours.mean() - 4], abs=0.005)
    assert "Smith &amp; Jones, table &lt;2&gt;" in Path("r/report/index.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("ours", "papers", "cell"),
    [
        (-0.757, -0.7, "-0.757 (-0.7) -0.057"),
        (-0.757, -2.5, "-0.757 (-2.5) +1.743"),
        (-12.757, -12.7, "-12.76 (-12.7) -0.06"),
        (-32.61, -33.7, "-32.6 (-33.7) +1.1"),
        (1234.56789, 1234.125, "1234.568 (1234.125) +0.443"),
        (1e-30, 0, "0.00000 (0.0) +0.00000"),
    ],
)
def test_our_mean_has_enough_digits_however_few_the_paper_has(zobench, ours, papers, cell):
    write("c/sweep/s.yaml", f"{SWEEP}  rows: [{{problem.sigma: 1, obj: {{sph: {papers}}}}}]")
    zobench(f"{RUN} problem.sigma=1 estimator=sph seeds=1")
    rewrite("r", lambda row: row | {"obj": ours})
    assert cell in zobench("report r")


def test_parts_of_a_sweep_add_up_and_an_edited_figure_needs_no_new_runs(zobench):
    assert "reference" not in zobench(f"{RUN} problem.sigma=1 seeds=2")
    assert [row for row, _ in compared(zobench)] == ["sigma 1"] * 2
    zobench(f"{RUN} problem.sigma=2 estimator=sph")
    assert len(compared(zobench)) == 3
    write("c/sweep/s.yaml", SWEEP + REFERENCE.replace("[4, 0.25, 40]", "7"))
    before = contents("r")
    zobench(f"{RUN} problem.sigma=2 estimator=sph")
    assert contents("r") == before
    assert compared(zobench)["sigma 2", "ZO-SPH"]["paper"] == "7"


@pytest.mark.parametrize("change", ["budget=200", "estimator.m=2", "problem.dimension=3", "optimizer=adam"])
def test_another_protocol_is_not_compared(zobench, change):
    assert f"as {change.partition('=')[0]} changes the sweep's protocol" in zobench(f"{RUN} {change}")
    assert not compared(zobench)


def test_a_key_that_only_another_block_varies_changes_the_protocol(zobench):
    write(
        "c/sweep/s.yaml",
        SWEEP.replace("reference:", "  - {estimator: og, estimator.m: [1, 2]}\nreference:") + REFERENCE,
    )
    assert "estimator.m changes the sweep's protocol" in zobench(f"{RUN} estimator.m=2 --dry-run")


def test_a_guest_takes_neither_the_label_nor_the_figures_of_a_block(zobench):
    write(
        "c/sweep/s.yaml", SWEEP.replace("  - {problem.sigma: [1, 2], estimator: [sph, co]}\n", "") + REFERENCE
    )
    zobench(f"{RUN} estimator=ga,rademacher")
    assert {(run["estimator"], run["label"]) for run in rows("r")} == {("ga", "Wide"), ("rademacher", "")}
    assert [method for _, method in compared(zobench)] == ["Wide"] * 2


def test_tuned_runs_are_compared_and_so_are_those_of_a_rerun(zobench):
    write(
        "c/sweep/s.yaml",
        "seeds: 2\nset: {problem: location, budget: 60}\ngrid: {estimator: ga, estimator.N: [1, 3]}\n"
        "reference: {rows: [{estimator.N: 3, obj: {ga: 1}, regret: {ga: 2}}]}",
    )
    zobench(RUN), zobench("rerun r out=again n_jobs=1")
    lines = compared(zobench)
    assert (
        list(lines) == [("N 3, obj", "ZO-GA"), ("N 3, regret", "ZO-GA")]
        and compared(zobench, "again") == lines
    )
    assert float(lines["N 3, obj", "ZO-GA"]["ours"]) == pytest.approx(
        column("r", "obj", phase="final", N="3").mean()
    )
    zobench(f"{RUN} sweep.tune.trials=1")
    assert not compared(zobench)


def test_two_sources_get_a_table_each(zobench):
    zobench(RUN)
    write("c/sweep/s.yaml", SWEEP.replace("100", "120") + REFERENCE.replace("Smith", "Taylor"))
    zobench("run -cd c sweep=s out=other"), zobench("report r other --out both")
    first, second = (Path(f"both/location_vs_paper{end}.md").read_text("utf-8") for end in ("", "_2"))
    assert "Smith" in first and "Taylor" in second


@pytest.mark.parametrize(
    ("reference", "said"),
    [
        ("{rows: [{regret: {sph: 1}}]}", "sph (regret) fits 2 settings, which differ in problem.sigma"),
        ("{rows: [{problem.sgima: 1, regret: {sph: 1}}]}", "Did you mean 'problem.sigma'"),
        ("{rows: [{problem.sigma: 1, regert: {sph: 1}}]}", "Did you mean 'regret'"),
        ("{rows: [{problem.sigma: 1, regret: {sph: 1, ZO-SPH: 2}}]}", "two figures for ZO-SPH (sigma 1)"),
        (
            "{rows: [{problem.sigma: 1, regret: {sph: '1 ± 2'}}]}",
            "regret of sph in row 1 of sweep.reference must be",
        ),
        ("{rows: [{problem.sigma: 1, regret: {sph: [1, -2]}}]}", "the sd of regret of sph"),
        ("{rows: [{problem.sigma: 1, regret: {sph: []}}]}", "must be a mean, [mean, sd] or"),
        ("{rows: [{problem.sigma: 1, regret: 3}]}", "row 1 of sweep.reference has no figures"),
        ("{rows: [3]}", "row 1 of sweep.reference must hold"),
        ("{source: me}", "sweep.reference.rows must be a list"),
        ("{row: []}", "Did you mean 'rows'"),
    ],
)
def test_a_faulty_reference_is_refused_before_any_run(zobench, reference, said):
    write("c/sweep/s.yaml", f"{SWEEP}  {reference}")
    assert said in zobench(RUN, status=2) and not Path("r").exists()


def test_a_figure_without_runs_gets_a_note(zobench):
    write("c/sweep/s.yaml", SWEEP + REFERENCE.replace("Wide: 3.5", "Wid: 3.5"))
    assert "1 figure that no run is for, such as that of Wid (sigma 1)" in zobench(f"{RUN} --dry-run")


@pytest.mark.parametrize("name", ["paper_pricing", "paper_strategic", "guided_pricing", "piso_strategic"])
def test_every_figure_that_we_ship_has_its_runs(zobench, real_data, name):
    assert "note" not in zobench(f"run sweep={name} --dry-run")


@pytest.mark.parametrize(
    ("own", "is_compared"),
    [
        ("seeds: 3\ngrid: {estimator: [og, cma]}\ntune: {by_estimator: {cma: {estimator.m: [1, 2]}}}", True),
        ("set: {problem.buyers: 40}", False),
        ("tune: {by_estimator: {og: {estimator.m: [1, 2]}}}", False),
    ],
)
def test_a_sweep_that_starts_from_ours_keeps_its_figures_only_with_its_protocol(
    zobench, real_data, own, is_compared
):
    write("c/sweep/s.yaml", f"defaults: [paper_pricing, _self_]\n{own}")
    assert ("will not show" not in zobench(f"{RUN} problem.week=8 estimator=og --dry-run")) == is_compared


def test_a_folder_that_has_only_the_mark_of_the_paper_is_still_compared(zobench, real_data):
    """Up to 0.3 a sweep said `report: paper`, and a rerun of such a folder still does."""
    for problem, case in (("pricing", "problem.week: 12"), ("strategic", "problem.data: credit")):
        write(
            "c/sweep/s.yaml",
            f"report: paper\nseeds: 2\nset: {{problem: {problem}, {case}, budget: 40, estimator: sph}}\n"
            "tune: {trials: 1, grid: {estimator.mu: [0.1, 0.5]}}",
        )
        zobench(RUN)
    assert {key: line["paper"] for key, line in compared(zobench, problem="pricing").items()} == {
        ("week 12", "ZO-SPH"): "-34.2"
    }
    strategic = {line["row"]: line["paper"] for line in rows("r/report", "strategic_vs_paper.csv")}
    assert strategic == {
        "train loss": "0.758",
        "test loss": "0.786",
        "test accuracy": "0.599",
        "test AUC": "0.665",
    }
