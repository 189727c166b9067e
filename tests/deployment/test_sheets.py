"""Each filled cell of a sheet ends up in the record, or is named in a message and kept in a copy."""

import csv
import itertools
import random
import re
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from support import rows, write

from zobench import Optimizer, cli
from zobench.deployment.field_study import FieldStudy

ASK, SEEN = Path("shop/ask.csv"), Path("shop/observations.csv")
START = "ask shop problem.x0=[40,3] problem.lower=0 problem.upper=90 problem.batch=6 budget=120"


@pytest.fixture
def start(zobench):
    """Gives the first round, filled in."""

    def started(*keys, names=("tea", "cake")):
        write("f.py", "def loss(x, xi):\n    return -x @ xi\n")
        keys += () if "estimator=auto" in keys else ("estimator=sph",)
        zobench(START, "problem.loss=f.py:loss", f"problem.names=[{','.join(names)}]", *keys)
        sales = ({f"xi_{name}": 30 + i for name in names} for i in itertools.count())
        return [line | sold for line, sold in zip(rows("shop", ASK.name), sales, strict=False)]

    return started


def save(lines, file=ASK):
    with Path(file).open("w", newline="", encoding="utf-8") as opened:
        writer = csv.DictWriter(opened, list(dict.fromkeys(name for line in lines for name in line)))
        writer.writeheader()
        writer.writerows(lines)
    return file


def seen(*names):
    return [tuple(line[name] for name in names) for line in rows("shop", SEEN.name)]


def record():
    return FieldStudy.read(Path("shop"), False).study.record


@pytest.mark.parametrize("note", ["average", "total washout", "Total", "mean customers"])
def test_a_note_never_makes_a_row_a_total(zobench, start, note):
    lines = [line | {"note": "table 4", "staff": "Al"} for line in start()]
    save([*lines[:5], lines[5] | {"note": note, "staff": ""}])
    assert "6 new observations" in zobench("tell shop") and seen("note")[5] == (note,)


@pytest.mark.parametrize("notes", [{1: '"rain'}, {5: '"rain'}, {1: '"rain', 3: 'a 12" pie'}])
def test_an_unclosed_quote_is_refused_by_its_row(zobench, start, notes):
    lines = [f"{line['id']},5,6,{notes.get(i, '')}\n" for i, line in enumerate(start())]
    write(ASK, text := "".join(["id,xi_tea,xi_cake,note\n", *lines]))
    assert re.search(f"row {min(notes) + 2}: .*unclosed quote", zobench("tell shop", status=2))
    assert "not told yet" in zobench("ask shop") and ASK.read_text() == text


def test_a_note_may_have_several_lines(zobench, start):
    first, *rest = start()
    save([first | {"note": (note := 'rain, hail, 3, 4, 5, 6, 7\nand a "fair"')}, *rest])
    assert "6 new" in zobench("tell shop") and record().notes[0] == {"note": note}


@pytest.mark.parametrize("other", ["NA", "31"])
@pytest.mark.parametrize("way", ["observations", "sheet", "one cell"])
def test_one_figure_is_mended(zobench, start, other, way):
    first, *rest = start()
    save([first | {"xi_tea": 330, "xi_cake": other}, *rest])
    zobench("tell shop")
    if way == "observations":
        write(file := SEEN, SEEN.read_text().replace(",330,", ",33,"))
    else:
        cells = {"id": first["id"]} if way == "one cell" else first | {"xi_cake": other}
        file = save([cells | {"xi_tea": 33}], "f.csv")
    zobench("tell shop", file, status=2)
    assert "1 corrected" in zobench("tell shop --correct", file)
    assert seen("xi_tea", "xi_cake", "status")[0] == (
        ("33", "", "failed") if other == "NA" else ("33", "31", "ok")
    )


def test_a_row_may_come_in_two_halves(zobench, start):
    lines = start()
    zobench("tell shop", save([line | {"xi_cake": ""} for line in lines], "a.csv"))
    zobench("tell shop", save([line | {"xi_tea": ""} for line in lines], "b.csv"))
    assert seen("xi_tea", "xi_cake") == [(str(sold), str(sold)) for sold in range(30, 36)]


def test_a_covariate_with_a_thousands_separator(zobench, start):
    lines = start("problem.covariates=[guests]")
    save([line | {"guests": n} for line, n in zip(lines, ["802", "1,201", "994"] * 2, strict=True)])
    zobench("tell shop")
    assert [record().covariates[row]["guests"] for row in range(3)] == [802, 1201, 994]


def test_an_added_row_with_a_figure_missing_is_kept_and_can_be_completed(zobench, start):
    lines, added = start(), {"tea": 41, "cake": 4, "xi_tea": 77}
    assert "1 added" in zobench("tell shop", save([*lines, added]))
    assert seen("xi_tea", "xi_cake", "status")[6:] == [("77", "", "failed")]
    zobench("tell shop", save([added | {"xi_cake": 8}], "f.csv"))
    assert seen("xi_tea", "xi_cake", "status")[6:] == [("77", "8", "ok")]


def test_what_is_passed_over_is_named_and_no_copy_replaces_another(zobench, start):
    lines = start()
    for text, copy in (("oven broke", "ask.before.csv"), ("new oven", "ask.before.2.csv")):
        save([*(line | {"xi_tea": 1, "xi_cake": 2} for line in lines), {"tea": text}])
        printed = zobench("tell shop")
        assert "Row 8 is passed over" in printed and text in printed and copy in printed
        zobench("ask shop")
        lines = rows("shop", ASK.name)
    assert "oven broke" in Path("shop/ask.before.csv").read_text()


def test_mends_outlive_a_plain_tell_and_an_ask(zobench, start):
    lines = start()
    zobench("tell shop", save([lines[0] | {"xi_tea": 330}, *lines[1:3]], "f.csv"))
    write(SEEN, mended := SEEN.read_text().replace(",330,", ",33,"))
    hint = "Next: zobench tell shop shop/observations.csv --correct"
    assert hint in zobench("tell shop", save(lines[3:])) and hint in zobench("ask shop")
    assert "not told yet" in zobench(
        "tell shop --correct", save([lines[1] | {"xi_tea": 9}], "g.csv"), status=2
    )
    assert SEEN.read_text() == mended
    zobench(hint.removeprefix("Next: zobench "))
    assert seen("xi_tea") == [(sold,) for sold in ("33", "31", "32", "33", "34", "35")]
    assert "Round 2" in zobench("ask shop")


def test_a_sheet_that_is_mended_after_it_was_told_is_not_overwritten(zobench, start):
    lines = start()
    zobench("tell shop", save(lines))
    save([lines[0] | {"xi_tea": 3}, *lines[1:]])
    assert "Next: zobench tell shop shop/ask.csv --correct" in zobench("ask shop")
    assert rows("shop", ASK.name)[0]["xi_tea"] == "3"


def test_observations_that_were_only_saved_again_give_way(zobench, start):
    lines = start()
    zobench("tell shop", save(lines))
    save(rows("shop", SEEN.name)[::-1], SEEN)
    assert "1 corrected" in zobench("tell shop --correct", save([lines[0] | {"xi_tea": 9}], "f.csv"))
    assert seen("xi_tea")[0] == ("9",) and not list(Path("shop").glob("*.before*"))


def test_an_edit_to_a_computed_column_is_named_and_kept(zobench, start):
    zobench("tell shop", save(start()))
    first, *rest = rows("shop", SEEN.name)
    save([first | {"loss": 7777}, *rest], SEEN)
    assert "loss '7777' in row 2" in zobench("ask shop")
    assert rows("shop", "observations.before.csv")[0]["loss"] == "7777"


@pytest.mark.parametrize(("keys", "count"), [(["problem.increment=0.5", "estimator=auto"], 2), ([], 1)])
def test_a_corrected_price_is_not_taken_for_rounding(zobench, start, keys, count):
    lines = [line | {"tea": 42.5, "cake": 3} for line in start(*keys)]
    zobench("tell shop", save(lines))
    zobench("tell shop --correct", save([line | {"tea": 43} for line in lines[:count]], "f.csv"))
    assert seen("tea")[: count + 1] == [("43",)] * count + [("42.5",)]


def test_a_sold_out_column_names_products_in_the_owners_words(zobench, start):
    words = ["tea", "Cake and tea", "cake sold out", "no", "scones", "tea"]
    lines = [line | {"Sold Out": word} for line, word in zip(start(), words, strict=True)]
    printed = zobench("tell shop", save([*lines[:5], lines[5] | {"xi_cake": "9+"}]))
    assert record().sold_out == {0: [0], 1: [0, 1], 2: [1], 5: [0, 1]} and "'scones', under" in printed


def test_a_correction_of_one_cell_leaves_the_marks_of_others(zobench, start):
    first, *rest = start()
    zobench("tell shop", save([first | {"xi_tea": "40+", "xi_cake": "50+"}, *rest]))
    zobench("tell shop --correct", save([{"id": first["id"], "xi_cake": 5}], "f.csv"))
    assert record().sold_out == {0: [0]}


@pytest.mark.parametrize("names", [("tea", "cake"), ("a", "asked_a"), ("status", "b")])
def test_columns_that_are_named_like_ours_stay_apart(zobench, start, names):
    own = {"round": "early", "asked_by": "Al"} | ({} if "status" in names else {"status": "open"})
    lines = [line | own for line in start(names=names)]
    zobench("tell shop", save([lines[0] | {names[0]: 50, names[1]: 7}, *lines[1:]]))
    header, notes = list(rows("shop", SEEN.name)[0]), record().notes
    for sold in ("1", "2"):
        first, *rest = rows("shop", SEEN.name)
        save([first | {f"xi_{names[0]}": sold}, *rest], SEEN)
        assert "shop/observations.csv: 1 corrected.\n" in zobench("tell shop --correct", SEEN)
    assert list(rows("shop", SEEN.name)[0]) == header and record().notes == notes and notes[0] == own
    assert seen(*names)[0] == ("50", "7") and record()["point"][0].tolist() == [50, 7]


def test_days_in_a_workbook_that_counts_from_1904(zobench, start):
    book = openpyxl.Workbook()
    book.epoch, serial = CALENDAR_MAC_1904, (datetime(2026, 3, 1) - datetime(1904, 1, 1)).days
    for cells in (["id", "xi_tea", "xi_cake", "date"], [start()[0]["id"], 1, 2, serial]):
        book.active.append(cells)
    book.save("f.xlsx")
    zobench("tell shop f.xlsx")
    assert record()["day"][0] == (datetime(2026, 3, 1) - datetime(1970, 1, 1)).days


@pytest.mark.parametrize("sold", [45, 450])
def test_a_slipped_zero_among_busy_and_quiet_days(zobench, start, sold):
    lines = [line | {"xi_tea": n} for line, n in zip(start(), [29, 191, sold, 80, 120, 64], strict=True)]
    assert ("xi_tea is 450, which is far" in zobench("tell shop", save(lines))) == (sold == 450)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cma"])
def test_losses_that_fall_by_orders_of_magnitude_are_no_typos(method):
    optimizer = Optimizer([30.0, 20.0], budget=300, method=method)
    with warnings.catch_warnings(action="error"):
        while not optimizer.done:
            optimizer.tell((optimizer.ask() ** 4).sum(axis=1))
    assert optimizer.observations.loss.min() < 1e-3 * optimizer.observations.loss[0]


class Owner:
    """Types entries that differ from all others into a folder's files, and runs commands in any order."""

    def __init__(self, seed, capsys):
        self.random, self.capsys, self.count = random.Random(seed), capsys, itertools.count(7001)
        self.entries, self.printed = {}, ""  # each text, with its file, its row's id and its column

    def entry(self, file, line, column, form="{}"):
        text = form.format(next(self.count))
        self.entries.pop(next(iter(re.findall(r"^\D*(7\d{3})\b", str(line.get(column)))), ""), None)
        self.entries[re.search(r"\d+", text)[0]] = file, line.get("id", ""), column
        line[column] = text

    def edit(self):
        choose, file = self.random.choice, self.random.choice([ASK, ASK, SEEN])
        lines = [line for line in rows("shop", file.name) if any(line.values())]
        for line in (
            line for line in lines if line["id"] and self.random.random() < (0.8 if file == ASK else 0.2)
        ):
            for column in self.random.sample(["xi_tea", "xi_cake"], choose([1, 2, 2, 2])):
                self.entry(file, line, column, choose(["{}", "{}", "{}+"]))
            if self.random.random() < 0.4:
                column = choose(["note", "status", "round", "loss", "sold out", "asked_tea", "staff", "tea"])
                self.entry(
                    file, line, column, choose(["total {}", "average {}"]) if column != "tea" else "{}"
                )
        for _ in range(choose([0, 0, 1, 2])):
            lines.append(line := {"id": choose(["", "", "new"])})
            for column in self.random.sample(
                ["tea", "cake", "xi_tea", "xi_cake", "note"], choose([1, 4, 5, 5])
            ):
                self.entry(file, line, column)
        if lines:
            save(lines, file)

    def run(self):
        """Gives the file that was told, if one was."""
        file = self.random.choice([None, ASK, ASK, SEEN])
        words = (
            ["tell", "shop", str(file), *self.random.choice([[], ["--correct"]])] if file else ["ask", "shop"]
        )
        status = cli.main(words)
        self.printed += (printed := "".join(self.capsys.readouterr()))
        assert status in (0, 2), printed
        if status and (stuck := re.search(r"row (\d+): (the id is missing|a new row|this may be)", printed)):
            lines = file.read_text("utf-8").splitlines()  # the owner deletes the row that is refused
            for text in re.findall(r"\b7\d{3}\b", lines.pop(int(stuck[1]) - 1)):
                self.entries.pop(text, None)
            write(file, "\n".join(lines))
        return None if status else file

    def check(self, told):
        deployment = FieldStudy.read(Path("shop"), False)
        kept, ids = deployment.study.record, deployment.ids
        copies = "".join(
            copy.read_text("utf-8") for copy in Path("shop").glob("*.before*") if copy.name in self.printed
        )
        for text, (file, id_, column) in list(self.entries.items()):
            candidates = [ids.index(id_)] if id_ in ids else np.flatnonzero(kept["round"] == 0)
            cells = [
                kept.notes.get(row, {})
                | dict(zip(["tea", "cake"], kept["point"][row], strict=True))
                | dict(zip(["xi_tea", "xi_cake"], np.ravel(kept.draws[row]), strict=False))
                for row in candidates
            ]
            is_recorded = any(text in str(each.get(column.removesuffix(" (yours)"))) for each in cells)
            if is_recorded or (text in copies and re.search(rf"{text}|and \d+ more", self.printed)):
                del self.entries[text]
            else:
                assert file != told and text in file.read_text("utf-8"), (
                    text,
                    file,
                    id_,
                    column,
                    self.printed,
                )


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, 4, 5))]
)
def test_no_entry_vanishes_whatever_is_typed_and_run(start, capsys, seed):
    start()
    owner = Owner(seed, capsys)
    for _ in range(16):
        if owner.random.random() < 0.5:
            owner.edit()
        owner.check(owner.run())
    assert next(owner.count) - 7001 > len(owner.entries)
