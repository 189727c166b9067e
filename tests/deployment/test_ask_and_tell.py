"""`zobench ask` and `zobench tell`."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import rows, write

from zobench import Optimizer, load_results

SHOP = "ask shop problem.x0=[2,3] problem.names=[tea,cake] problem.lower=0 problem.upper=20 budget=120"
START = f"{SHOP} estimator.use_surrogate=false problem.live=false"  # its rounds have 8 rows, and the first is all at x0


def loss(x):
    return float(((np.array(x) - 4) ** 2).sum().round(4))


def filled():
    return [
        line | {"loss": loss([float(line["tea"]), float(line["cake"])])} for line in rows("shop", "ask.csv")
    ]


def save(lines, name="f.csv", encoding="utf-8", **form):
    with Path(name).open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, list(lines[0]), **form)
        writer.writeheader()
        writer.writerows(lines)
    return name


def continental(lines):
    spelt = [
        {"Notes": "ok; fine"}
        | {
            k.upper(): v if k == "id" else f"{float(v):.{4 if k == 'loss' else 1}f}".replace(".", ",")
            for k, v in own.items()
        }
        for own in lines
    ]
    return [save(spelt[::-1], encoding="utf-16", delimiter=";")]


def workbook(lines):
    book = openpyxl.Workbook()
    for line in (
        ["Week's prices"],
        [],
        list(lines[0]),
        *(list(own.values()) for own in lines),
        ["Total", None, None, 1.5],
    ):
        book.active.append(line)
    book.save("f.xlsx")
    return ["f.xlsx"]


def in_parts(lines):
    most = min(5, len(lines) - 1)
    return [
        save(lines[:2], "a.csv"),
        save([own | {"loss": ""} for own in lines[:most]] + lines[most:], "b.csv"),
        save(lines[1:most], "c.csv"),
    ]


def answer():
    return json.loads(rows("shop", "solutions.csv")[0]["x"])


@pytest.mark.parametrize(
    ("returned", "budget"),
    [(lambda lines: [save(lines)], 120), (continental, 48), (workbook, 48), (in_parts, 48)],
)
def test_every_form_of_the_sheet_gives_pythons_result(zobench, returned, budget):
    assert "warning" not in zobench(START.replace("=120", f"={budget}")) and answer() == [2, 3]
    while lines := filled():
        for file in returned(lines):
            zobench("tell shop", file)
        zobench("ask shop")
    optimizer = Optimizer([2, 3], bounds=(0, 20), budget=budget, use_surrogate=False)
    while not optimizer.done:
        optimizer.tell([loss(x) for x in optimizer.ask()])
    assert answer() == optimizer.result().x.tolist() != [2, 3]
    assert budget < 120 or answer() == pytest.approx([4, 4], abs=0.3)
    assert len(rows("shop", "observations.csv")) == budget == load_results("shop").runs.samples[0]


def test_twice_stale_and_foreign(zobench):
    zobench(START)
    zobench("tell shop", save(first := filled()))
    assert "nothing under 'loss'" in zobench("tell shop", status=2)
    zobench("ask shop")
    before = Path("shop/deployment.json").read_bytes()
    assert "nothing new" in zobench("tell shop f.csv")
    assert (
        "old.csv"
        in (printed := zobench("tell shop", save([own | {"loss": 99} for own in first], "old.csv"), status=2))
        and "stale" in printed
    )
    zobench(START.replace("shop", "other"))
    foreign = save([*filled()[:2], rows("other", "ask.csv")[0] | {"loss": 1}], "other.csv")
    assert "another deployment" in zobench("tell shop", foreign, status=2)
    assert "'1..2' is not a number" in zobench(
        "tell shop", save([*filled()[:4], filled()[4] | {"loss": "1..2"}]), status=2
    )
    assert "Leave out problem.x0" in zobench("ask shop problem.x0=[9,9]", status=2)
    assert "belongs to `zobench ask`" in zobench("run out=shop", status=2)
    assert Path("shop/deployment.json").read_bytes() == before


def test_missing_values_are_skipped_and_late_ones_kept(zobench):
    zobench(START)
    first = filled()
    zobench("tell shop", save([first[0] | {"loss": ""}, first[1] | {"loss": "NA"}, *first[2:]]))
    assert "Round 2" in zobench("ask shop")
    assert "the model now takes" in zobench("tell shop", save(first[:1]))
    assert [(own["loss"], own["note"]) for own in rows("shop", "observations.csv")[:3]] == [
        ("5", ""),
        ("", "lost"),
        ("5", ""),
    ]
    printed = zobench("report shop")
    assert "8 of 120 samples" in printed and "tea" in printed and Path("shop/report/progress.png").exists()


def test_without_bounds_it_warns_and_a_finished_one_takes_more_budget(zobench):
    assert "lacks a lower or an upper bound" in zobench(
        "ask shop problem.x0=[2,3] problem.names=[tea,cake] budget=20 estimator=sph"
    )
    zobench("tell shop", save(filled()))
    zobench("ask shop")
    assert not filled()
    zobench("ask shop budget=40")
    assert len(filled()) == 20


@pytest.mark.slow
def test_a_shop_that_tells_its_sales(zobench, examples):
    world, names = np.random.default_rng(0), ["tea", "cake", "pie"]
    past = world.uniform(2, 6, (30, 3))
    sales = world.poisson([60, 90, 120] * np.exp(-past / 2))
    write(
        "past.csv",
        "date;"
        + ";".join(f"xi_{name}" for name in names)
        + ";tea;cake;pie\n"
        + "\n".join(";".join(["2026-01-01", *map(str, [*s, *x])]) for x, s in zip(past, sales, strict=True)),
    )
    zobench(
        "ask shop estimator=response estimator.history=past.csv problem.loss=shop_loss.py:loss "
        "problem.x0=[2,3,4] problem.names=[tea,cake,pie] problem.lower=0 problem.upper=20 budget=60"
    )
    while lines := rows("shop", "ask.csv"):
        for line in lines:
            sold = world.poisson([60, 90, 120] * np.exp(-np.array([float(line[name]) for name in names]) / 2))
            line.update({f"xi_{name}": units for name, units in zip(names, sold, strict=True)})
        zobench("tell shop", save(lines))
        zobench("ask shop")
    guess = np.array(json.loads(rows("shop")[0]["found.candidate"]))
    profit = (guess - [1, 2, 3]) @ ([60, 90, 120] * np.exp(-guess / 2))
    assert profit > 70  # 58.4 at the start, and 70.8 at best
    assert "Expected gain" in zobench("report shop") and Path("shop/report/response.png").exists()


def test_a_ledgers_minus_a_row_of_units_and_a_spoilt_id(zobench):
    zobench(START)
    first, second, *rest = filled()
    assert "'oops' is not a point" in zobench("tell shop", save([first | {"id": "oops"}, second]), status=2)
    zobench(
        "tell shop",
        save([dict.fromkeys(first, "EUR") | {"id": ""}, first | {"loss": "2.25-"}, second, *rest]),
    )
    assert [own["loss"] for own in rows("shop", "observations.csv")[:2]] == ["-2.25", "5"]


def observed(*names):
    return [tuple(line[name] for name in names) for line in rows("shop", "observations.csv")]


def test_na_closes_the_round_at_once_and_an_empty_cell_waits(zobench):
    for cell, expected in (("NA", "8 of 120"), ("", "0 of 120")):
        shutil.rmtree("shop", ignore_errors=True)
        zobench(START)
        first, *rest = filled()
        assert expected in zobench("tell shop", save([first | {"loss": cell}, *rest]))


@pytest.mark.parametrize("entry", [{"loss": "7"}, {"tea": "2.5"}, {"note": "rain"}, {"loss": "7..1"}])
def test_ask_never_overwrites_what_was_not_told(zobench, entry):
    zobench(START)
    lines = [{"note": ""} | line for line in rows("shop", "ask.csv")]
    before = Path(save([lines[0] | entry, *lines[1:]], "shop/ask.csv")).read_bytes()
    assert "not told yet" in zobench("ask shop") and "not told yet" in zobench(
        "ask shop problem.upper=9", status=2
    )
    assert Path("shop/ask.csv").read_bytes() == before


def test_a_sheet_that_was_filled_in_place_and_told_from_a_copy_gives_way(zobench):
    zobench(START)
    save(lines := filled(), "shop/ask.csv")
    zobench("tell shop", save(lines))
    assert "Round 2" in zobench("ask shop") and rows("shop", "ask.before.csv")[0]["loss"] == "5.0"


@pytest.mark.usefixtures("charts")
def test_changed_points_added_rows_and_notes_are_recorded_once(zobench):
    zobench(START)
    zobench("tell shop", save(filled()))
    zobench("ask shop")
    lines = [line | {"Date": f"2026-03-0{i + 1}", "note": ""} for i, line in enumerate(filled())]
    asked = lines[0]["tea"]
    lines[0] |= {"tea": "9.5", "note": "=1+1"}
    extra = {"id": "", "tea": 5, "cake": 6, "loss": 5, "Date": "2026-02-01", "note": "last year"}
    printed = zobench("tell shop", save([*lines, extra]))
    assert "8 new observations, 1 added" in printed and "used as tried: 1" in printed
    assert "nothing new" in zobench("tell shop f.csv") and "nothing new" in zobench(
        "tell shop shop/observations.csv"
    )
    assert observed("round", "tea", "asked_tea", "Date", "note")[8::8] == [
        ("2", "9.5", asked, "2026-03-01", "'=1+1"),
        ("0", "5", "", "2026-02-01", "last year"),
    ]
    assert "added" in zobench("report shop")


def test_a_deleted_id_is_not_taken_for_a_further_row(zobench):
    zobench(START)
    first, *rest = filled()
    assert "the id is missing" in zobench("tell shop", save([*rest, first | {"id": ""}]), status=2)
    assert "1 added" in zobench("tell shop", save([*rest, first | {"id": "new"}]))


@pytest.mark.parametrize("is_open", [True, False])
def test_a_typo_is_pointed_out_corrected_and_withdrawn(zobench, is_open):
    zobench(START)
    lines = [line | {"loss": 210 + i} for i, line in enumerate(filled())][: 7 if is_open else None]
    printed = zobench("tell shop", save([lines[0] | {"loss": 21350}, *lines[1:]]))
    assert "loss is 21350, which is far from all others" in printed and "--correct" in printed
    assert "add --correct" in zobench("tell shop", save([lines[0] | {"loss": 213.5}]), status=2)
    assert "1 corrected" in zobench("tell shop f.csv --correct")
    edited = rows("shop", "observations.csv")
    edited[1]["loss"] = "NA"
    assert "1 withdrawn" in zobench("tell shop --correct", save(edited, "shop/observations.csv"))
    assert observed("loss", "status")[:3] == [("213.5", "ok"), ("", "withdrawn"), ("212", "ok")]


def test_batch_and_bounds_midway(zobench):
    zobench(START, "problem.batch=7")
    zobench("tell shop", save(filled()))
    zobench("ask shop")
    out = filled()
    assert len(out) == 7 and max(float(line["cake"]) for line in out) > 3.2
    assert "are withdrawn" in zobench("ask shop problem.upper=[20,3.2] problem.batch=9")
    assert "1 new" in zobench("tell shop", save(out[:1]))
    while lines := filled():
        assert max(float(line["cake"]) for line in lines) <= 3.2 and len(lines) <= 9
        zobench("tell shop", save(lines))
        zobench(START, "problem.batch=7")
    assert answer() == pytest.approx([4, 3.2], abs=0.5)


def test_a_changed_loss_file_stops_it_until_the_user_chooses(zobench):
    write("worth.py", "def loss(x, xi):\n    return -x @ xi\n")
    zobench(START, "problem.loss=worth.py:loss")
    lines = [line | {"xi_tea": 1, "xi_cake": 10} for line in rows("shop", "ask.csv")]
    zobench("tell shop", save(lines))
    write("worth.py", "def loss(x, xi):  # the same\n    return -(x * xi).sum()\n")
    zobench("ask shop")
    write("worth.py", "def loss(x, xi):\n    return -(x - 1) @ xi\n")
    assert "--recompute" in zobench("ask shop", status=2) and set(observed("loss")) == {("-32",)}
    zobench("ask shop --recompute")
    assert set(observed("loss")) == {("-21",)} and "recomputed" not in zobench("ask shop")


def test_a_correction_that_changes_nothing_names_the_columns_to_correct(zobench):
    write("worth.py", "def loss(x, xi):\n    return -x @ xi\n")
    zobench(START, "problem.loss=worth.py:loss")
    lines = [line | {"xi_tea": 1, "xi_cake": 10} for line in rows("shop", "ask.csv")]
    zobench("tell shop", save(lines))
    hint = "computed from xi_tea, xi_cake, so correct those"
    assert hint in zobench("tell shop f.csv --correct") and hint not in zobench("tell shop f.csv")
    lines[0]["xi_tea"] = 2
    assert hint not in zobench("tell shop", save(lines), "--correct")


def test_a_sheet_with_plans_alone_loses_no_row(zobench):
    zobench(START)
    plans = [line | {"date": "2026-03-02"} for line in rows("shop", "ask.csv")]
    save(plans, "shop/ask.csv")
    assert "Next: zobench tell" in zobench("tell shop")
    zobench("ask shop")
    assert rows("shop", "ask.csv") == plans


@pytest.mark.parametrize(("changed", "flag"), [("3.2,4,7", "--correct"), ("3,4,8", "")])
def test_an_added_row_that_has_changed_is_not_added_again_in_silence(zobench, changed, flag):
    zobench(START)
    write("f.csv", "tea,cake,loss\n5,5,2\n3,4,7\n")
    zobench("tell shop f.csv")
    write("f.csv", f"tea,cake,loss\n5,5,2\n{changed}\n")
    assert "Give it its id" in zobench(f"tell shop f.csv {flag}", status=2)
    assert len(rows("shop", "observations.csv")) == 2


def test_a_users_status_column_is_kept(zobench):
    zobench(START)
    zobench("tell shop", save([line | {"note": "", "status": "rain", "round": "a"} for line in filled()]))
    assert rows("shop", "observations.csv")[0]["status (yours)"] == "rain"
