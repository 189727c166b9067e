"""Figures and tables that go into a paper as they are."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colors
from matplotlib.figure import Figure
from scipy import stats
from support import column, rows, write

from zobench import ZobenchError, load_results
from zobench.report import drawing
from zobench.report.charts import Chart, Line, Palette, Panel, Style

SMALL = "problem=location budget=120 seeds=4 out=r"
OWN = "--config-dir my_configs"


def labels(chart, panel=0):
    return [line.label for line in chart.panels[panel].lines]


def methods(name):
    return list(dict.fromkeys(line["method"] for line in rows("r/report", name)))


def inches(pdf):
    return float(re.search(rb"/MediaBox \[ ?0 0 ([\d.]+)", pdf)[1]) / 72


def test_the_user_chooses_the_methods_their_order_and_their_labels(zobench, charts):
    zobench(f"run -m estimator=co,sph,ga,og estimator.N=2,3 {SMALL}")
    printed = zobench(
        "report r --label ga=Gauss --label", "sph N=3=S (N=3)", "--methods", "og,ga, ZO-SPH N=3"
    )
    wanted = ["ZO-OG", "Gauss N=2", "Gauss N=3", "S (N=3)"]
    assert labels(charts["location_regret"]) == methods("location.csv") == wanted
    assert set(methods("ranking_location.csv")) == set(wanted)
    assert "not chosen for this report: ZO-CO, ZO-SPH N=2." in printed
    for flags, message in {
        "--methods sphh": "Did you mean 'sph'",
        "--label spsa=A": "unknown method of --label",
        "--label og": "needs a method and its text",
        "--label og=A --label co=A": "two methods the name 'A'",
        "--baseline ga": "ZO-GA N=2, ZO-GA N=3",
        "--methods co,sph --baseline og": "unknown method of --baseline",
        "--width 82": "in inches",
        "--style absent.mplstyle": "absent.mplstyle",
    }.items():
        assert message in zobench(f"report r {flags}", status=2)


def test_paired_tests_against_a_baseline(zobench, charts):
    zobench(f"run -m estimator=co,sph,ga,og {SMALL}")
    assert "behind One point" in zobench("report r --baseline og --label", "og=One point")
    regret = {
        name: column("r", "regret", estimator=name[3:].lower()) for name in ("ZO-CO", "ZO-SPH", "ZO-GA")
    }
    tests = {
        name: stats.ttest_rel(own, column("r", "regret", estimator="og")) for name, own in regret.items()
    }
    lines = {line["method"]: line for line in rows("r/report", "ranking_location.csv")}
    assert lines["One point"]["behind_baseline"] == "" and next(iter(lines)) != "One point"
    for name, test in tests.items():
        ends = float(lines[name]["low"]), float(lines[name]["high"])
        assert ends == pytest.approx(test.confidence_interval(1 - 0.05 / 3))
        assert float(lines[name]["p"]) == pytest.approx(min(1, 3 * test.pvalue))


def test_a_method_keeps_its_colour_from_report_to_report(zobench, examples, charts):
    def colours(flags=""):
        zobench(f"report r {flags}")
        return {line.label: line.style.colour for line in charts["location_regret"].panels[0].lines}

    zobench(f"run {OWN} -m estimator=forward,rgd {SMALL}")
    before = colours()
    zobench(f"run {OWN} -m estimator=cross_entropy,ga,rademacher {SMALL}")
    assert before.items() < colours().items()
    assert colours("--methods rademacher,forward --label forward=Ours")["Ours"] == before["forward"]


@pytest.mark.parametrize(
    "estimators",
    [
        ["co", "sph", "ga", "og", "ogvr", "guided", "dfo", "residual", "storm", "rgd", "perfgd", "epoch"],
        [f"mine_{i}" for i in range(12)],
        ["ga"] * 12,
    ],
)
def test_twelve_lines_differ_with_and_without_colour_and_none_is_thicker(estimators):
    palette, axes, x = Palette(), Figure().add_subplot(), np.arange(50.0)
    styles = palette.styles((name, str(i)) for i, name in enumerate(estimators))
    lines = [Line(label, x, x + int(label), style) for (_, label), style in styles.items()]
    drawing.draw_panel(axes, Panel("", "", "", lines))
    assert len({(line.get_marker(), line.get_mfc() == "white") for line in axes.lines}) == 12
    assert len({line.get_linewidth() for line in axes.lines}) == 1
    assert len({line.get_color() for line in axes.lines}) == 12


def test_a_pdf_has_its_width_no_type_3_font_and_no_title():
    def pdf(title, **more):
        lines = [Line("_$5", np.arange(3.0), np.arange(3.0), Style("k"))]
        return drawing.draw(Chart("a", title, "", [Panel(title, "μ", "y", lines)], **more))[1]

    plain = pdf("One title")
    narrow = pdf("", width=3.25, sheet={"pdf.fonttype": 3, "savefig.bbox": "tight", "font.family": "serif"})
    assert plain == pdf("Another")
    assert inches(narrow) == pytest.approx(3.25) and b"DejaVuSerif" in narrow
    assert all(b"/Type3" not in each and b"/FontFile2" in each for each in (plain, narrow))


def test_a_style_sheet_gives_the_colours_and_a_slip_in_it_is_named(zobench, charts):
    zobench(f"run -m estimator=co,ga {SMALL}")
    sheet = 'font.size: 7  # points\r\n\r\n# mine\r\ngrid.color: "#eeeeee"\r\n'
    sheet += "axes.prop_cycle: cycler('color', ['ff0000', '0000ff'])\r\n"
    Path("my.mplstyle").write_bytes(sheet.encode("utf-8-sig"))
    zobench("report r --style my.mplstyle --methods ga,co")
    chart = charts["location_regret"]
    assert [colors.to_hex(line.style.colour) for line in chart.panels[0].lines] == ["#ff0000", "#0000ff"]
    assert (chart.sheet["font.size"], chart.sheet["grid.color"]) == (7, "#eeeeee")
    for slip, message in {"font.sise: 7": "Did you mean 'font.size'", "font.size: big": "line 2"}.items():
        write("my.mplstyle", f"axes.grid: False\n{slip}\n")
        assert message in zobench("report r --style my.mplstyle", status=2)


def test_plot_draws_regret_with_its_band_on_the_users_axes(zobench):
    zobench(f"run -m estimator=co,ga problem.dimension=2,4 {SMALL}")
    results, axes = load_results("r"), Figure().add_subplot()
    more = {"case": "dimension=4", "methods": ["ga"], "labels": {"ga": "_$ours"}, "log_x": True}
    assert results.plot("regret", ax=axes, **more) is axes
    runs = results.runs[(results.runs.estimator == "ga") & (results.runs["problem.dimension"] == 4)]
    regret = results.traces[results.traces.run_id.isin(runs.run_id)].groupby("samples").regret
    (line,), (band,) = axes.lines, axes.collections
    np.testing.assert_allclose(line.get_xydata(), regret.mean().reset_index()[1:])
    corners = band.get_paths()[0].vertices
    ends = stats.ttest_1samp(regret.get_group(120), 0).confidence_interval()
    assert np.unique(corners[corners[:, 0] == 120, 1]) == pytest.approx(ends)
    assert axes.get_xscale() == axes.get_yscale() == "log"
    assert [text.get_text() for text in axes.get_legend().texts] == ["_$ours"]
    axes.figure.draw_without_rendering()
    with pytest.warns(UserWarning, match="Only location, quadratic, dimension=2 is drawn"):
        results.plot(ax=Figure().add_subplot())
    for wrong, message in [({"metric": "regrets"}, "Did you mean"), ({"case": "dimension=5"}, "dimension=4")]:
        with pytest.raises(ZobenchError, match=message):
            results.plot(ax=axes, **wrong)


def test_the_metric_is_drawn_against_a_key_and_more_values_make_no_more_files(zobench, charts):
    def report(dimensions):
        methods = "estimator=ga,sph estimator.mu=0.5,1 optimizer.step_size=0.05"
        zobench(f"run -m {methods} problem.dimension={dimensions} {SMALL}")
        zobench("report r --log-x")
        return {file.name for file in Path("r/report").iterdir()}

    assert report("16,2") == report("3,4,5,6,7") > {"location_against_dimension.pdf"}
    (panel,) = charts["location_against_dimension"].panels
    line, dimensions = next(own for own in panel.lines if own.label == "ZO-GA mu=1"), [2, 3, 4, 5, 6, 7, 16]
    regrets = [
        column("r", "regret", estimator="ga", mu="1.0", **{"problem.dimension": str(d)}) for d in dimensions
    ]
    assert (list(line.x), panel.log, len(panel.lines)) == (dimensions, "xy", 4)
    np.testing.assert_allclose(line.y, np.mean(regrets, axis=1))
    np.testing.assert_allclose(line.band, [stats.t.ppf(0.975, 3) * stats.sem(regrets, axis=1)] * 2)
    assert len(rows("r/report", "ranking_location_by_case.csv")) == 7 * 4


def test_each_key_that_varied_has_a_panel_for_each_value_of_the_others(zobench, charts):
    zobench(f"run -m problem.sigma=0.5,2 problem.inertia=0,0.5,0.7 {SMALL}")
    zobench(f"run problem.sigma=2 estimator.N=3 {SMALL}")
    zobench("report r --log-x")
    panels = charts["location_against_inertia"].panels
    assert [(own.title, list(own.lines[0].x), own.log) for own in panels] == [
        ("sigma=0.5", [0, 0.5, 0.7], "y"),
        ("sigma=2", [0, 0.5, 0.7], "y"),
    ]
    assert labels(charts["location_against_inertia"], 1) == ["ZO-GA N=10", "ZO-GA N=3"]
    assert len(charts["location_against_sigma"].panels) == 3


def test_a_simulators_argument_is_a_key_and_a_seed_is_none(zobench, charts):
    write("sim.py", "def loss(x, rng, level=0):\n    return level + 0 * x[0]\n")
    zobench(
        "run -m problem=custom problem.function=sim.py:loss problem.x0=[1] +problem.args.level=1,10,2 "
        "budget=20 seeds=2 evaluation.samples=2 out=r"
    )
    zobench("run -m problem.price_seed=0,1 budget=20 seeds=1 out=r")
    zobench("report r")
    assert [name for name in charts if "against" in name] == ["custom_against_level"]
    (line,) = charts["custom_against_level"].panels[0].lines
    assert list(line.x) == list(line.y) == [1, 2, 10]
    assert [file.name for file in Path("r/report").glob("solution*.csv")] == ["solution_by_case.csv"]


def test_a_table_has_a_label(zobench, charts):
    zobench(f"run {SMALL}")
    zobench("report r")
    assert r"\label{tab:location_regret}" in Path("r/report/location_regret.tex").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, ("pdflatex", "pdffonts"))), reason="needs LaTeX and poppler")
def test_figures_and_tables_fit_a_page_of_two_columns(zobench):
    zobench(f"run -m estimator=co,sph,ga,og,ogvr problem.dimension=2,4,8 {SMALL}")
    zobench("report r --width 3.25 --log-x --baseline ga --label", "ga=Ours & co (β=0.9)")
    files = sorted(Path("r/report").iterdir())
    body = [rf"\input{{{file.as_posix()}}}" for file in files if file.suffix == ".tex"]
    body += [
        rf"\noindent\includegraphics{{{file.as_posix()}}}\par" for file in files if file.suffix == ".pdf"
    ]
    write(
        "page.tex",
        r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\textwidth=6.76in\columnsep=0.25in"
        rf"\begin{{document}}{''.join(body)}\end{{document}}",
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "page.tex"], capture_output=True, text=True, errors="replace"
    )
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
    fonts = subprocess.check_output(["pdffonts", "page.pdf"], text=True)
    assert "DejaVuSans" in fonts and "Type 3" not in fonts


def test_the_chosen_order_holds_where_the_first_method_lacks_the_first_case(zobench, charts):
    zobench(f"run -m estimator=sph problem.dimension=2,3 {SMALL}")
    zobench(f"run estimator=ga problem.dimension=3 {SMALL}")
    zobench("report r --methods ga,sph")
    table = Path("r/report/location_against_dimension.tex").read_text("utf-8")
    assert re.search("case +& +ZO-GA +& +ZO-SPH", table)
    assert labels(charts["location_against_dimension"]) == ["ZO-GA", "ZO-SPH"]
    (legend,) = drawing.panel_figure(charts["location_regret"].panels, 2, 3, 3).legends
    assert [text.get_text() for text in legend.texts] == ["ZO-GA", "ZO-SPH"]


def test_a_narrow_log_axis_has_two_ticks_and_a_varied_key_has_error_bars():
    x, axes = np.array([23.0, 300.0]), Figure().add_subplot()
    lines = [Line("a", x, np.ones(2), Style("k"), np.array([0.5, 3]))]
    drawing.draw_panel(axes, Panel("", "", "", lines, "xy"), 3)
    assert sum(23 <= tick <= 300 for tick in axes.get_xticks()) >= 2
    drawing.draw_panel(axes := Figure().add_subplot(), Panel("", "", "", lines, "xy", x_ticks=[*x]), 3)
    assert axes.collections[0].get_segments()[0].tolist() == [[23, 0.5], [23, 1.5]]
    assert axes.get_ylim()[1] >= 4
