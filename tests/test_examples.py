"""The manual's links, and the worked examples, copied out of the checkout and run by the manual's own commands."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, column, process, rows

pytestmark = pytest.mark.usefixtures("examples")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
FOR_LOOP = re.compile(r"^for \w+ in (.*?); do\n(.*?)^done\n", re.M | re.S)


def code_blocks(page):
    return CODE_BLOCK.findall((ROOT / page).read_text("utf-8"))


def commands(script):
    """The words of each command in a shell script, with its loops unrolled."""
    unrolled = FOR_LOOP.sub(lambda loop: loop[2] * len(loop[1].split()), script)
    return [shlex.split(line) for line in unrolled.replace("\\\n", "").splitlines()]


def shapes(text):
    """Its lines without their numbers: another processor may change the digits, and with them a column's width."""
    return {" ".join(re.sub(r"[-+]?\d[\d.,]*|-{3,}", "0", line).split()) for line in text.splitlines()}


def anchors(page):
    titles = re.findall(r"^#+ (.*)", CODE_BLOCK.sub("", page.read_text("utf-8")), re.M)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.fixture
def python(capsys, monkeypatch, tmp_path):
    """Runs a script in this process, and gives what it printed."""
    monkeypatch.syspath_prepend(tmp_path)

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(script, run_name="__main__")
        return capsys.readouterr().out

    yield run
    for script in tmp_path.glob("*.py"):
        sys.modules.pop(script.stem, None)


@pytest.fixture
def follow(zobench, python, charts):
    """Runs a page's commands and its whole Python programs. What it shows of their output must be there."""

    def run(page):
        programs, printed = {"zobench": zobench, "python3": python}, None
        for language, text in code_blocks(page):
            if language == "sh":
                printed = "".join(programs[program](*words) for program, *words in commands(text))
            elif text.startswith("import zobench"):
                Path("shown.py").write_text(text, "utf-8")
                printed = python("shown.py") or printed
            elif language == "text":
                assert shapes(text) - {"…"} <= shapes(printed)
        assert printed

    return run


def test_every_link_of_the_manual_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_every_code_block_of_the_manual_is_closed():
    assert not [page.name for page in PAGES if len(re.findall("^```", page.read_text("utf-8"), re.M)) % 2]


def test_every_page_that_the_code_names_exists():
    files = [*ROOT.glob("zobench/**/*.py"), *ROOT.glob("scripts/*.py"), *ROOT.glob("conf/**/*.yaml")]
    named = {
        page for file in files for page in re.findall(r'(?:docs/|")([\w-]+\.md)', file.read_text("utf-8"))
    }
    assert named and named <= {page.name for page in PAGES}


def test_the_readmes_first_command_in_a_process_of_its_own():
    _, script = code_blocks("README.md")[0]
    ((program, *arguments),) = commands(script)
    done = process(*arguments)
    assert program == "zobench" and done.returncode == 0, done.stderr
    regrets = column("outputs/pricing-synthetic-ga", "regret")
    assert len(regrets) == 5 and regrets.mean() < 1


def test_the_readmes_multirun_and_report(follow):
    follow("README.md")
    assert len({(run["mu"], run["N"], run["m"]) for run in rows("outputs/grid")}) == 8
    assert len(rows("outputs/grid/report", "ranking_pricing.csv")) == 8


def test_the_researchers_guide_shows_its_files_as_they_are():
    blocks = code_blocks("docs/paper.md")
    codes = [text for language, text in blocks if language == "python"]
    for code, (name, most) in zip(codes, {"growing": 30, "parking": 50}.items(), strict=True):
        source = Path(f"my_configs/{name}.py").read_text("utf-8")
        assert code in source and len(source.splitlines()) < most
    names = ("estimator/growing", "sweep/ablation", "problem/parking")
    configs = [text for language, text in blocks if language == "yaml"]
    assert configs == [Path(f"my_configs/{name}.yaml").read_text("utf-8") for name in names]


@pytest.mark.slow
def test_the_researchers_guide(follow):
    follow("docs/paper.md")
    ours = {"label": "Growing (ours)", "phase": "final", "problem.products": "30"}
    assert column("outputs/mine", "regret", **ours).mean() < 2
    (page,) = (text for language, text in code_blocks("docs/paper.md") if language == "latex")
    figure, table = map(Path, re.findall(r"\{(outputs/.*?)\}", page))
    assert figure.exists() and re.search(r"\\ref(\{.*?\})", page)[1] in table.read_text("utf-8")


@pytest.mark.slow
def test_own_simulator_and_methods(follow, zobench):
    follow("docs/own-code.md")
    best = -2 * np.array([60, 90, 120]) @ np.exp(-np.array([3, 4, 5]) / 2)
    assert abs(column("outputs/custom-auto", "obj").mean() - best) < 1
    follow("docs/own-method.md")
    assert {run["status"] for run in rows("outputs/desks")} == {"ok"}
    zobench("run --config-dir my_configs sweep=shop seeds=2")
    zobench("report outputs/shop")
    assert "forward (tuned)" in {line["method"] for line in rows("outputs/shop/report", "custom.csv")}
    assert column("outputs/shop", "obj", estimator="forward", phase="final").mean() < best + 2


@pytest.mark.slow
def test_the_simulators_guide(follow):
    follow("docs/guide.md")
    servers, buffer = (float(line["x"]) for line in rows("outputs/plant/report", "solution.csv"))
    assert servers + 16 / servers + (buffer - 2 * servers) ** 2 / 10 < 8.7  # 10.4 at the start, and 8 at best
    assert list(rows("lab", "ask.csv")[0]) == ["id", "minutes", "degrees", "loss"]


@pytest.mark.slow
def test_the_shops_guide(follow, zobench, python):
    follow("docs/shop.md")
    for _ in range(8):
        python("pretend_customers.py", "cafe/ask.csv")
        zobench("tell cafe"), zobench("ask cafe")
    assert "Expected gain" in zobench("report cafe")
    prices = [float(line["candidate"]) for line in rows("cafe/report", "recommendation.csv")]
    assert prices == pytest.approx([3, 4, 5], abs=0.7)


@pytest.mark.slow
def test_a_figure_for_a_paper(follow):
    follow("docs/report.md")
    lines = rows("outputs/ablation/report", "location_against_dimension.csv")
    assert [line["method"] for line in lines] == ["Gaussian", "ZO-SPH"] * 3


@pytest.mark.slow
def test_own_price_list(follow):
    follow("docs/problems.md")
    prices = rows("outputs/list/report", "prices.csv")
    assert [line["product"] for line in prices] == [line["Product"] for line in rows(".", "prices.csv")]


@pytest.mark.parametrize(
    "script", ["from_python.py", "shop_response.py", pytest.param("ask_tell.py", marks=pytest.mark.slow)]
)
def test_python_examples_find_the_shops_best_prices(python, script):
    prices = re.search(r"prices: \[(.*)\]", python(script))[1].split()
    np.testing.assert_allclose(np.array(prices, dtype=float), [3, 4, 5], atol=0.5)
