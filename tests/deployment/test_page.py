"""The page for a deployment's owner."""

import csv
import datetime
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, rows, write

from zobench.deployment.advice import Advice
from zobench.report import responses
from zobench.report.grouping import GroupedRuns

NAMES = ["tea", "<i>$cake$"]
ASK = "ask shop problem.x0=[2,3] problem.names=[tea,'<i>$cake$']"
ASK += " problem.lower=1 problem.upper=9 problem.batch=7 budget=28"
SHOP = f"{ASK} estimator=response problem.loss=money.py:profit problem.maximize=true"


@pytest.fixture(autouse=True)
def money(charts):
    """The files' pictures are drawn in other tests. The page draws its own."""
    write(
        "money.py", "def profit(x, sold): return (x - 1.5) @ sold\ndef loss(x, sold): return (1.5 - x) @ sold"
    )


def sell(zobench, rounds, has_dates=True, busy=lambda day: 1):
    rng, day = np.random.default_rng(0), datetime.date(2026, 3, 1)
    for _ in range(rounds):
        lines = rows("shop", "ask.csv")
        for line in lines:
            x = np.array([float(line[name]) for name in NAMES])
            sold, day = rng.poisson(900 * np.exp(-x / 2) * busy(day)), day + datetime.timedelta(1)
            draws = {f"xi_{name}": units for name, units in zip(NAMES, sold, strict=True)}
            line |= ({"loss": (x - 1.5) @ sold} if "loss" in line else draws) | (
                {"date": day} if has_dates else {}
            )
        with Path("f.csv").open("w", newline="") as file:
            csv.writer(file).writerows([lines[0], *(line.values() for line in lines)])
        zobench("tell shop f.csv")
        zobench("ask shop")


def report(zobench):
    """The words of the page, pictures included."""
    printed, page = zobench("report shop"), Path("shop/report/index.html").read_text("utf-8")
    assert not re.search("ξ|x0|x₀|coordinate|seed|<i>|<script|\\bnan\\b", page)
    assert not re.search("ξ|x0|x₀|coordinate|seed", printed)
    return html.unescape(re.sub(r"\s*(<[^>]*>\s*)+", " ", page.partition("<body>")[2]))


def figures(pattern, text):
    return [
        float(each.replace(",", ""))
        for each in re.search(pattern.replace("#", r"([\d,.]*\d)"), text).groups()
    ]


@pytest.mark.parametrize(
    ("line", "figure", "better"),
    [
        (SHOP, "profit", "more"),
        pytest.param(
            f"{ASK} estimator=response problem.loss=money.py:loss", "loss", "less", marks=pytest.mark.slow
        ),
    ],
)
def test_a_trial(zobench, line, figure, better):
    zobench(line)
    sell(zobench, 3)
    text, fit = report(zobench), json.loads(next(Path("shop/details").iterdir()).read_text())["fit"]
    assert figures("tea # #", text) == pytest.approx([2, fit["x"][0]], abs=0.006) and "<i>$cake$ 3" in text
    said = figures(f"About # {better} {figure} a day .*? between # {better} and # {better}", text)
    assert said == pytest.approx([fit["gain"], fit["gain_low"], fit["gain_high"]], rel=0.01)
    assert figures(f"brought about # {better} {figure} in all", text) == pytest.approx(
        [-float(rows("shop")[0]["found.cost"])], rel=0.01
    )
    assert ("Probably yes" if fit["is_more_worthwhile"] else "Probably not") in text
    assert "measured only how customers answer on the day" in text
    order = [
        "recommended",
        "Expected gain",
        "has cost",
        "going on",
        "against price",
        "Sales over time",
        " Mar ",
    ]
    assert sorted(order, key=text.index) == order and ("loss" if figure == "profit" else "profit") not in text
    assert float(rows("shop/report", "gain.csv")[0]["gain"]) == fit["gain"]
    tea = json.loads(rows("shop", "solutions.csv")[0]["x"])[0]
    assert rows("shop/report", "solution.csv")[0] == {"coordinate": "tea", "x": repr(tea)}
    assert len(rows("shop/report", "progress.csv")) == 3


@pytest.mark.slow
def test_a_trial_that_went_wrong_claims_nothing_and_shows_what_was_made_on_open_days(zobench):
    def busy(day):
        """Closed on Sundays, and half of the customers are gone within three weeks."""
        return (day.weekday() < 6) * max(0.5, 1 - (day - datetime.date(2026, 3, 1)).days / 42)

    zobench(SHOP.replace("=28", "=49"), "estimator.hold=1")
    sell(zobench, 7, busy=busy)
    text, made = report(zobench), np.array([float(row["loss"]) for row in rows("shop", "observations.csv")])
    assert rows("shop")[0]["found.improved"] == "false" and "earn more" not in text
    assert "Keep today's prices" in text and "None is claimed" in text and "slowly stay away" in text
    made = made[made != 0]
    said = figures("profit was # a day, over # days on which you were open: # in the first 14, and #", text)
    assert said == pytest.approx([made.mean(), 42, made[:14].mean(), made[-14:].mean()], rel=0.01)
    means = [float(row["mean loss"]) for row in rows("shop/report", "progress.csv")]
    assert means == pytest.approx(made.reshape(7, 6).mean(1), rel=0.01)


def test_a_gain_is_given_for_a_day_of_trading(zobench):
    zobench(SHOP)
    sell(zobench, 2, busy=lambda day: day.weekday() < 5)
    said = figures("About # more profit a day of trading", report(zobench))
    assert said == pytest.approx([float(rows("shop")[0]["found.gain"]) * 7 / 5], rel=0.01)


def test_a_profit_and_its_band_are_turned_over():
    curve = {"price": [1, 2], "loss": [-5, -7], "low": [-6, -10], "high": [-1, -7]}
    (panel,) = responses.price_panels({"curves": [curve], "x0": [1], "x": [2]}, ["tea"], -1, "profit")
    line, today, recommended = panel.lines
    assert [*line.y - line.band[0], *line.y, *line.y + line.band[1]] == [1, 7, 5, 7, 6, 10]
    assert (today.x[0], recommended.x[0]) == (1, 2)


def test_nothing_told_and_only_a_history(zobench):
    zobench(SHOP)
    assert "No results are in yet" in report(zobench)
    shutil.rmtree("shop")
    x = np.random.default_rng(0).uniform(1.8, 3.2, (40, 2))
    header = ",".join([*NAMES, *(f"xi_{name}" for name in NAMES)])
    np.savetxt("past.csv", np.c_[x, (900 * np.exp(-x / 2)).round()], "%g", ",", header=header, comments="")
    zobench(SHOP, "estimator.history=past.csv")
    text = report(zobench)
    assert "past records" in text and "95%" not in text and "Sales over time" in text


@pytest.mark.slow
def test_auto_says_that_its_comparison_is_to_come(zobench):
    zobench(ASK.replace("=28", "=70"), "problem.maximize=true")
    sell(zobench, 3)
    text = report(zobench)
    assert "is still to come" in text and "Profit over time" in text and "loss" not in text
    sell(zobench, 7)
    gain = float(rows("shop")[0]["found.gain"])
    assert figures("About # more profit", report(zobench)) == pytest.approx([gain], rel=0.01)


def test_the_model_without_time_and_a_released_folder(zobench):
    zobench(SHOP, "problem.live=false")
    sell(zobench, 3, has_dates=False)
    assert "What each price changes" in report(zobench)
    shutil.rmtree("shop")
    shutil.copytree(ROOT / "tests/stored/deployment_1", "shop")
    assert figures("tea # .*? cake # ", report(zobench)) == [2, 3]


def test_a_simulated_shop(zobench):
    zobench(
        "run problem=shop estimator=response problem.live=true problem.products=3 budget=21 seeds=1 out=o"
    )
    zobench("report o")
    assert len([*Path("o/report").glob("response_*.png"), *Path("o/report").glob("sales_*.png")]) == 2


def test_the_page_names_slips_until_they_are_corrected(zobench):
    zobench(SHOP)
    ids = [line["id"] for line in rows("shop", "ask.csv")]
    cells = [",1370", "28,137", *(f",{130 + i}" for i in range(5))]
    lines = [f"{name},{own},50" for name, own in zip(ids, cells, strict=True)]
    write("f.csv", "\n".join([f"id,tea,xi_tea,xi_{NAMES[1]}", *lines]))
    zobench("tell shop f.csv")
    text = Advice(GroupedRuns(Path("shop"))).answers()["Check these rows first"]
    assert f"{ids[0]}: xi_tea is 1370" in text and f"{ids[1]}: tea is 28" in text
    write("f.csv", f"id,tea,xi_tea\n{ids[0]},,137\n{ids[1]},2.8,")
    zobench("tell shop f.csv --correct")
    assert "Check these rows first" not in Advice(GroupedRuns(Path("shop"))).answers()


def test_a_trial_that_keeps_todays_prices_shows_its_best_guess(zobench):
    zobench(SHOP.replace("[2,3]", "[3.2,3.3]"), "problem.period=7", "problem.increment=0.1")
    sell(zobench, 2)
    text, (run,) = report(zobench), rows("shop")
    guess = json.loads(run["found.candidate"])
    assert "Keep today's prices for now" in text and guess != [3.2, 3.3]
    assert figures("tea # # #", text) == pytest.approx([3.2, 3.2, guess[0]])
    assert figures("best guess would bring about # more", text) == pytest.approx(
        [float(run["found.candidate_gain"])], rel=0.01
    )
    assert figures("proof takes about # more days", text) == [int(run["found.samples_to_proof"])]
    assert "The best guess, not yet proven" in zobench("ask shop")


def test_a_trial_that_has_passed_the_owners_limit_says_so(zobench):
    zobench(SHOP.replace("[2,3]", "[3.5,3.5]"), "problem.period=7", "problem.max_loss=50")
    for _ in range(2):
        lines = rows("shop", "ask.csv")
        told = [f"{line['id']},{100 if line['tea'] == '3.5' else 50},100\n" for line in lines]
        write("f.csv", "".join(["id,xi_tea,xi_<i>$cake$\n", *told]))
        said = zobench("tell shop f.csv") + zobench("ask shop")
    assert "has ended" in said and "higher budget" not in said and not rows("shop", "ask.csv")
    assert "more than your limit of 50.0. Go back to today's prices" in report(zobench)
    assert (
        json.loads(rows("shop", "solutions.csv")[0]["x"]) == [3.5, 3.5] and rows("shop")[0]["status"] == "ok"
    )


def test_a_barcode_is_in_no_figure_until_its_note_confirms_it(zobench):
    zobench(SHOP)
    sell(zobench, 1)
    told = [
        f"{line['id']},{4006381333931 if i == 3 else 300},200\n"
        for i, line in enumerate(rows("shop", "ask.csv"))
    ]
    write("f.csv", "".join(["id,xi_tea,xi_<i>$cake$\n", *told]))
    assert "left out of the model" in zobench("tell shop f.csv")
    assert (
        figures("profit was # a day", report(zobench))[0] < 1000
        and abs(float(rows("shop")[0]["found.cost"])) < 1e4
    )
    write("f.csv", f"id,xi_tea,xi_<i>$cake$,note\n{told[3].strip()},confirmed\n")
    zobench("tell shop f.csv")
    assert figures("profit was # a day", report(zobench))[0] > 1e9


def test_the_page_says_when_a_plain_search_took_over(zobench):
    said = "a plain search took over"
    zobench(f"{SHOP.replace('budget=28', 'budget=210')} problem.on_failure=avoid")
    sell(zobench, 1)
    assert said not in report(zobench)
    lines = rows("shop", "ask.csv")
    for line in lines:
        line |= {f"xi_{name}": 300 for name in NAMES}
    lines[0] |= {f"xi_{name}": "nan" for name in NAMES}  # these prices are not allowed
    with Path("f.csv").open("w", newline="") as file:
        csv.writer(file).writerows([lines[0], *(line.values() for line in lines)])
    zobench("tell shop f.csv")
    assert said in report(zobench)

    (path,) = Path("shop/details").glob("*.json")
    details = json.loads(path.read_text())
    assert details.pop("took_over") is True
    path.write_text(json.dumps(details))  # as earlier releases wrote it
    assert said in report(zobench)
