"""The worked examples, copied out of the checkout and run by the docs' own commands."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, column, rows

pytestmark = pytest.mark.usefixtures("examples")


def shape(text):
    """Another processor may change the digits, and with them a column's width."""
    return re.sub(r"\s+", " ", re.sub(r"[-+]?\d[\d.,]*|-{3,}", "0", text)).strip()


def run_documented(page):
    """Its commands in a real shell, and its whole Python programs. What it shows of their output must be there."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.M | re.S)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = None
    for language, text in blocks:
        if language == "sh" or text.startswith("import zobench"):
            command = ["sh", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
            assert done.returncode == 0, done.stderr
            printed = [shape(line) for line in (done.stdout + done.stderr).splitlines()]
        elif language == "text":
            assert {shape(line) for line in text.splitlines()} - {"…"} <= set(printed)
    assert printed


def test_the_readme_shows_the_start_of_the_researchers_guide():
    (first,) = re.findall(r"```sh\n.*?```text\n.*?```", (ROOT / "README.md").read_text("utf-8"), re.S)
    assert first in (ROOT / "docs/paper.md").read_text("utf-8")


def test_every_link_of_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], (
                page.name
            )


def test_the_researchers_guide():
    run_documented("paper.md")
    assert column("outputs/mine", "regret", estimator="forward", phase="final").mean() < 2
    shown = re.search(r"```python\n(.*?)```", (ROOT / "docs/paper.md").read_text("utf-8"), re.S)[1]
    assert shown in Path("my_configs/forward.py").read_text()


def test_own_simulator_and_estimator():
    run_documented("own-code.md")
    run_documented("own-method.md")
    best = -2 * np.array([60, 90, 120]) @ np.exp(-np.array([3, 4, 5]) / 2)
    assert abs(column("outputs/custom-auto", "obj").mean() - best) < 1
    assert "forward (tuned)" in {line["method"] for line in rows("outputs/shop/report", "custom.csv")}
    assert column("outputs/shop", "obj", estimator="forward", phase="final").mean() < best + 2
    assert len(Path("my_configs/forward.py").read_text().splitlines()) < 28


def test_the_simulators_guide():
    run_documented("guide.md")
    servers, buffer = (float(line["x"]) for line in rows("outputs/plant/report", "solution.csv"))
    assert servers + 16 / servers + (buffer - 2 * servers) ** 2 / 10 < 8.7  # 10.4 at the start, and 8 at best
    assert list(rows("lab", "ask.csv")[0]) == ["id", "minutes", "degrees", "loss"]


def test_the_shops_guide(zobench):
    run_documented("shop.md")
    for _ in range(8):
        subprocess.run([sys.executable, "pretend_customers.py", "cafe/ask.csv"], check=True)
        zobench("tell cafe"), zobench("ask cafe")
    assert "Expected gain" in zobench("report cafe")
    prices = [float(line["recommended"]) for line in rows("cafe/report", "recommendation.csv")]
    assert prices == pytest.approx([3, 4, 5], abs=0.7)


def test_own_price_list():
    run_documented("own-data.md")
    prices = rows("outputs/cafe/report", "prices.csv")
    assert [line["product"] for line in prices] == [line["Product"] for line in rows(".", "prices.csv")]


@pytest.mark.parametrize("script", ["from_python.py", "ask_tell.py", "shop_response.py"])
def test_python_examples_find_the_shops_best_prices(script):
    printed = subprocess.check_output([sys.executable, script], text=True)
    prices = re.search(r"prices: \[(.*)\]", printed)[1].split()
    np.testing.assert_allclose(np.array(prices, dtype=float), [3, 4, 5], atol=0.5)
