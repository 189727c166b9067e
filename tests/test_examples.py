"""The worked examples, copied out of the checkout and run by the docs' own commands."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, column, process, rows

pytestmark = pytest.mark.usefixtures("examples")


def run_documented(page):
    commands = re.findall(
        r"^zobench (.*)", (ROOT / "docs" / page).read_text("utf-8").replace("\\\n", ""), re.M
    )
    assert commands
    for command in commands:
        done = process(*shlex.split(command, comments=True))
        assert done.returncode == 0, done.stderr


def test_own_simulator_and_estimator():
    run_documented("own-code.md")
    best = -2 * np.array([60, 90, 120]) @ np.exp(-np.array([3, 4, 5]) / 2)
    assert abs(column("outputs/custom-auto", "obj").mean() - best) < 1
    assert "forward (tuned)" in {line["method"] for line in rows("outputs/shop/report", "custom.csv")}
    assert column("outputs/shop", "obj", estimator="forward", phase="final").mean() < best + 2
    assert len(Path("my_configs/forward.py").read_text().splitlines()) < 28


def test_the_guide():
    run_documented("guide.md")
    servers, buffer = (float(line["x"]) for line in rows("outputs/plant/report", "solution.csv"))
    assert servers + 16 / servers + (buffer - 2 * servers) ** 2 / 10 < 8.7  # 10.4 at the start, and 8 at best
    assert list(rows("lab", "ask.csv")[0]) == ["id", "minutes", "degrees", "loss"]


def test_the_shops_guide(zobench):
    run_documented("shop.md")
    world = np.random.default_rng(0)
    for _ in range(8):
        sheet = pd.read_csv("cafe/ask.csv")
        sold = world.poisson([60, 90, 120] * np.exp(-sheet[["tea", "cake", "pie"]].to_numpy() / 2))
        sheet.assign(xi_tea=sold[:, 0], xi_cake=sold[:, 1], xi_pie=sold[:, 2]).to_csv(
            "cafe/ask.csv", index=False
        )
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
