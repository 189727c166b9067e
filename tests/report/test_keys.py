"""The report of a multirun says what each key that varied did."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import column, rewrite, rows, write

from zobench.report import drawing, drawing_maps
from zobench.report.charts import HeatMap, Line, Panel, Style

pytestmark = pytest.mark.usefixtures("charts")

UNTUNED = "run -m optimizer.step_size=0.05 problem=location"
GRID = f"{UNTUNED} estimator.mu=0.1,0.5 estimator.N=1,4 estimator.m=1,2 budget=64 seeds=4 out=r"
ONE_SEED = ("problem=location", "seeds=1", "out=r")
SHARED = "the settings share one step size"
TUNED = """
seeds: 2
set: {problem: location, budget: 40}
grid: {estimator.N: [1, 2], estimator.m: [1, 2]}
tune: {trials: 1, metric: obj, grid: {optimizer.step_size: [0.001, 0.002, 0.004]}}
"""


def set_regret(formula):
    rewrite("r", lambda row: row.update(regret=formula(row)))


def retune(change):
    """Make the final runs look as if another kind of search had tuned them."""

    def edit(row):
        if row["tuning_protocol"]:
            row["tuning_protocol"] = json.dumps(json.loads(row["tuning_protocol"]) | change(row))

    rewrite("r", edit)


def test_the_metric_is_drawn_against_each_key_of_the_estimator(zobench, charts):
    zobench(GRID)
    zobench("report r")
    (panel,) = charts["location_against_N"].panels
    assert [line.label for line in panel.lines] == [
        f"ZO-GA mu={mu} m={m}" for mu, m in product((0.1, 0.5), (1, 2))
    ]
    expected = [column("r", "regret", mu="0.5", m="1", N=N).mean() for N in "14"]
    assert (list(panel.lines[2].x), list(panel.lines[2].y)) == ([1, 4], pytest.approx(expected))
    listed = {own["method"]: own for own in rows("r/report", "location_against_N.csv")}[
        "ZO-GA mu=0.5 N=4 m=1"
    ]
    assert (listed["key_value"], float(listed["mean"])) == ("4", pytest.approx(expected[1]))
    for name, count in {"against_mu": 4, "against_m": 4, "regret": 8}.items():
        assert len({line.style.colour for line in charts[f"location_{name}"].panels[0].lines}) == count
    (grid,) = charts["grid_location_quadratic"].maps
    assert grid.values[grid.rows.index("ZO-GA N=4 m=1"), 1] == pytest.approx(expected[1])
    for name in ("location", "location_regret", "ranking_location", "location_against_mu", "location_keys"):
        assert SHARED in Path(f"r/report/{name}.md").read_text("utf-8")


def test_a_default_that_results_csv_leaves_out_is_a_point_too(zobench, charts):
    zobench("run -m estimator.hold=1,2 budget=80", *ONE_SEED)
    zobench("report r")
    (line,) = charts["location_against_hold"].panels[0].lines
    assert (line.label, list(line.x)) == ("ZO-GA", [1, 2])


def test_the_report_says_which_keys_mattered(zobench):
    """N multiplies the regret by 3 or 5, μ leaves it alone, and m moves it by noise only."""
    zobench(GRID)
    noise = np.exp(np.random.default_rng(0).normal(0, 0.05, (5, 3, 4)))

    def regret(N, m, seed):
        return (1 if N == 1 else 1 + 2 * m) * noise[N, m, seed]

    set_regret(lambda row: regret(*(int(row[key]) for key in ("N", "m", "seed"))))
    assert "which keys mattered for regret" in zobench("report r")
    keys = {line["key"]: line for line in rows("r/report", "location_keys.csv")}
    assert (next(iter(keys)), keys["N"]["best_value"], keys["N"]["mattered"]) == ("N", "1", "yes")
    assert (keys["mu"]["typical_effect"], keys["mu"]["mattered"]) == ("1", "not shown")
    runs = np.array([[[regret(N, m, seed) for seed in range(4)] for N in (1, 4)] for m in (1, 2)])
    factors = runs[:, 1].mean(axis=1) / runs[:, 0].mean(axis=1)
    assert float(keys["N"]["typical_effect"]) == pytest.approx(factors.mean())
    assert float(keys["N"]["largest_effect"]) == pytest.approx(factors.max())
    least = min(stats.ttest_rel(*own).pvalue for own in [*np.log(runs), np.log(runs).mean(axis=0)])
    assert float(keys["N"]["p"]) == pytest.approx(3 * 5 * least)


def test_a_wild_setting_does_not_hide_that_its_key_mattered(zobench):
    zobench(f"{UNTUNED} estimator.N=1,2,4 budget=16 seeds=6 out=r")
    objs = {
        "1": [30, 90, 200, 400, 900, 20000],
        "2": [1.3, 1.1, 1.6, 1.2, 1.5, 1.4],
        "4": [1, 0.9, 1.1, 1, 0.8, 1.2],
    }
    assert stats.ttest_rel(objs["1"], objs["4"]).pvalue > 0.3
    rewrite("r", lambda row: row.update(regret="", obj=objs[row["N"]][int(row["seed"])]))
    zobench("report r")
    (line,) = rows("r/report", "location_keys.csv")
    assert (line["effect_is"], line["mattered"]) == ("difference", "yes")


def test_two_settings_have_one_p(zobench):
    zobench("run -m estimator.N=1,4 problem=location budget=16 seeds=6 out=r")
    for average in ("mean", "median"):
        zobench(f"report r --average {average}")
        (key,), (_, ranked) = rows("r/report", "location_keys.csv"), rows("r/report", "ranking_location.csv")
        assert float(key["p"]) == pytest.approx(float(ranked["p"]))


def test_a_key_that_makes_runs_fail_mattered(zobench):
    zobench("run -m problem=location optimizer.step_size=0.05,100 seeds=2 budget=400 out=r")
    assert SHARED not in zobench("report r")
    (line,) = rows("r/report", "location_keys.csv")
    assert (line["key"], line["best_value"], line["mattered"]) == ("step_size", "0.05", "yes: runs fail")


def test_many_lines_are_spread_over_panels_or_thinned(zobench, charts):
    zobench(f"{UNTUNED} estimator.mu=0.1,0.5 estimator.N=range(1,8) estimator.m=1,2 budget=30 seeds=1 out=r")
    zobench("report r")
    panels = charts["location_against_mu"].panels
    assert [(panel.title, len(panel.lines)) for panel in panels] == [("m=1", 7), ("m=2", 7)]
    first, second = drawing.panel_figure(panels, 2, 3, 3).axes
    assert first.get_ylim() == second.get_ylim()
    (panel,) = (chart := charts["location_against_m"]).panels
    assert len(panel.lines) == 8 and "near the best" in chart.caption
    assert min(line.y.min() for line in panel.lines) == column("r", "regret").min()


def test_a_rate_is_fitted_against_the_budget(zobench, charts):
    zobench("run -m estimator=ga,sph problem=location budget=40,80,320 seeds=3 out=r")
    rates = {"ga": -0.5, "sph": -1}
    set_regret(lambda row: (1 + int(row["seed"])) * int(row["budget"]) ** rates[row["estimator"]])
    assert "-0.50 (-0.50 to -0.50)" in zobench("report r --fit")
    for line in rows("r/report", "location_against_budget.csv"):
        found = [float(line[name]) for name in ("slope", "slope_low", "slope_high")]
        assert found == pytest.approx([rates[line["method"][3:].lower()]] * 3)
    (panel,) = charts["location_against_budget"].panels
    assert panel.log == "xy" and panel.lines[1].y == pytest.approx([2 / 40, 2 / 320])
    zobench("run problem=location budget=40 seeds=1 out=one")
    assert "--fit needs a numeric key that varied" in zobench("report one --fit", status=2)


def test_one_wild_run_floods_no_plot(zobench, charts):
    zobench(f"{UNTUNED} estimator.N=1,2,4 budget=160 seeds=5 out=r")
    (wild,) = (row["run_id"] for row in rows("r") if (row["N"], row["seed"]) == ("2", "0"))
    rewrite("r", lambda row: row.update(regret=1e12) if row["run_id"] == wild else None)
    write(f"r/traces/{wild}.csv", "samples,iteration,obj,regret\n0,0,5,5\n4,1,1e12,1e12\n160,40,1e12,1e12\n")
    zobench("report r")
    for name in ("location_against_N", "location_regret", "location_mean"):
        (panel,), axes = charts[name].panels, Figure().add_subplot()
        drawing.draw_panel(axes, panel)
        assert axes.get_ylim()[1] < 100 and "2e+11" in panel.note
    assert (len(axes.collections), panel.lines[1].y[-1] < 100) == (2, True)  # its median, with no band
    for name in ("location_regret", "ranking_location", "location_keys"):
        assert "most of the mean regret of ZO-GA N=2." in Path(f"r/report/{name}.md").read_text("utf-8")


def test_a_seed_that_is_wild_in_every_setting_leaves_the_medians(zobench, charts):
    zobench(f"{UNTUNED} estimator.N=2,4 budget=160 seeds=5 out=r")
    wild = [row["run_id"] for row in rows("r") if row["seed"] == "0"]
    rewrite("r", lambda row: row.update(regret=1e12) if row["run_id"] in wild else None)
    for run in wild:
        write(
            f"r/traces/{run}.csv", "samples,iteration,obj,regret\n0,0,5,5\n1,1,1e12,1e12\n160,40,1e12,1e12\n"
        )
    zobench("report r")
    (panel,), medians = (
        charts["location_regret"].panels,
        [np.median(column("r", "regret", N=N)) for N in "24"],
    )
    assert [line.y[-1] for line in panel.lines] == pytest.approx(medians)
    assert panel.y_range[0] < min(medians) < max(medians) < panel.y_range[1] < 100
    assert f"2e+11 (median {medians[0]:.3g}) at 2" in charts["location_against_N"].panels[0].note


def test_a_key_at_which_most_runs_fail_mattered(zobench):
    zobench(f"{UNTUNED} estimator.N=1,2 budget=8 seeds=12 out=r")
    set_regret(lambda row: "nan" if row["N"] == "1" and row["seed"] != "0" else 1)
    zobench("report r")
    (line,) = rows("r/report", "location_keys.csv")
    assert (line["best_value"], line["mattered"]) == ("2", "yes")
    assert float(line["p"]) == pytest.approx(stats.binomtest(0, 11).pvalue)


def test_a_setting_keeps_its_name_where_it_is_skipped_or_untuned(zobench):
    def methods():
        zobench("report r")
        return {line["method"] for line in rows("r/report", "location.csv")}

    zobench("run -m estimator.N=2,50 budget=20,100 sweep.tune.trials=1", *ONE_SEED)
    assert methods() == {"ZO-GA N=2", "ZO-GA N=50"}
    assert "fewer settings" not in Path("r/report/tables.txt").read_text("utf-8")
    zobench("run -m estimator.N=5 budget=100", *ONE_SEED)
    assert "ZO-GA N=5" in methods()


def test_a_note_takes_the_corner_that_no_line_crosses():
    x, axes = np.linspace(0, 1, 20), Figure().add_subplot()
    drawing.draw_panel(
        axes, Panel("", "", "", [Line("a", x, np.sign(x), Style("k"))], note="a: 1 of 5 diverged")
    )
    assert axes.texts[0].get_position() == (0.98, 0.02)


def test_a_heat_map_fills_its_figure_and_shades_regret_on_a_log_scale():
    values = np.array([[1.0, 10], [100, 1e30], [2, np.nan]])
    grid = HeatMap("μ", ["1", "2"], ["a", "b", "c"], values, [["", ""]] * 3, [], is_regret=True)
    (axes,) = drawing_maps.map_figure([grid]).axes
    assert axes.get_xlim() == (0, 2)
    assert axes.collections[0].get_array()[:2].ravel().tolist() == pytest.approx([1, 0.5, 0, 0])


def test_a_large_grids_map_shows_the_best_over_the_other_keys(zobench, charts):
    steps, radii = (",".join(str(i / scale) for i in range(1, 8)) for scale in (100, 10))
    zobench(f"run -m optimizer.step_size={steps} estimator.mu={radii} estimator.N=1,2 budget=8", *ONE_SEED)
    zobench("report r")
    (grid,) = charts["grid_location_quadratic"].maps
    assert grid.values.shape == (7, 7) and "best N" in grid.x_label
    assert grid.values[1, 2] == column("r", "regret", mu="0.2", step_size="0.03").min()


def test_an_adaptive_search_is_described_once_and_a_random_one_by_its_ranges(zobench, charts):
    write("c/sweep/mine.yaml", TUNED)
    zobench("run --config-dir c sweep=mine out=r")
    retune(lambda row: {"search": "adaptive", "settings": 2 + int(row["N"])})
    printed = " ".join(zobench("report r").split())
    assert "fewer settings" not in printed and SHARED not in printed
    assert "p leaves out the luck of tuning" in Path("r/report/ranking_location.md").read_text("utf-8")
    _, line = rows("r/report", "protocol.csv")
    assert line["method"] == "ZO-GA, 4 settings" and "on 3 to 4 values" in line["protocol"]
    assert not [name for name in charts if "tuning" in name or "step_size" in name]
    assert charts["grid_location_quadratic"].maps[0].values.shape == (2, 2)

    ends = {"step_size": ["0.001", "0.004"]}
    retune(lambda row: {"search": "random", "settings": 3, "grid": ends, "ranges": ["step_size"]})
    printed = " ".join(zobench("report r").split())
    assert "3 quasi-random settings" in printed and "step_size = 0.001 to 0.004" in printed
    assert "edge" not in printed and not [name for name in charts if "tuning" in name]


def test_each_method_has_its_own_best_value(zobench):
    zobench("run -m estimator=sph,ga estimator.mu=0.1,0.5 optimizer.step_size=0.01 budget=40", *ONE_SEED)
    set_regret(lambda row: 1 if (row["estimator"] == "ga") == (row["mu"] == "0.1") else 2)
    zobench("report r")
    (row,) = rows("r/report", "location_keys.csv")
    assert row["best_value"] == "ZO-SPH: 0.5; ZO-GA: 0.1"


def test_a_short_log_axis_has_ticks_on_both_sides_of_one():
    axes, line = Figure().add_subplot(), Line("a", np.array([1.0, 2]), np.array([0.55, 1.8]), Style("k"))
    drawing.draw_panel(axes, Panel("", "", "", [line], log="y"))
    ticks = axes.get_yticks()
    assert ((ticks > 0.55) & (ticks < 1)).any() and ((ticks > 1) & (ticks < 1.8)).any()
