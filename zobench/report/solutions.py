"""The answers themselves: x by name, or the recommended prices of a user's list."""

import json
from collections.abc import Iterator

import numpy as np

from zobench.report.grouping import Case, GroupedRuns, slug
from zobench.report.table import NumberCell, Table, stack_tables
from zobench.store.columns import Row
from zobench.store.labels import commonest_messages, group_by, runs_with_answer
from zobench.store.reading import number, read_details
from zobench.store.rows import PRODUCT_COLUMNS, read_csv

_MOST_CASES = 24
_MOST_IN_TERMINAL = 3
_NO_SALES = 0.05  # units a sample


def price_lists(results: GroupedRuns) -> dict[Case, list[Row]]:
    """Return the products of each case that has a user's price list."""
    lists: dict[Case, list[Row]] = {}
    for folder, cases in group_by(results.cases, lambda case: results.stored.folder_of(case.row)).items():
        stored = group_by(read_csv(folder / "products.csv", PRODUCT_COLUMNS), lambda row: row["case_id"])
        lists |= {case: stored[case.row["case_id"]] for case in cases if case.row["case_id"] in stored}
    return lists


def solution_tables(results: GroupedRuns) -> Iterator[Table]:
    """Yield the tables of the x that the best method found, for the cases with a price list or named coordinates."""
    lists = price_lists(results)
    cases = [case for case in results.cases if case.entries and runs_with_answer(case.best().runs)]
    priced = [case for case in cases if case in lists]
    for case in priced[:_MOST_CASES]:
        name = "prices" if case is priced[0] else f"prices_{slug(case.short_label)}"
        yield from _prices_table(name, results, case, lists[case])
    named = [case for case in cases if case.described.coordinates]
    swept = {}
    for i, case in enumerate(named[:_MOST_CASES]):
        table = _coordinates_table(
            "solution" if len(named) == 1 else f"solution_{slug(case.label)}", case, i < _MOST_IN_TERMINAL
        )
        if case.is_swept:
            swept[case.label] = table
        else:
            yield table
    yield from stack_tables("solution_by_case", "Solutions", swept)


def _coordinates_table(name: str, case: Case, in_terminal: bool) -> Table:
    """Return the table of x by coordinate: that of the best method's best seed, and the range over its seeds."""
    best = case.best()
    runs = runs_with_answer(best.runs)
    first = min(runs, key=lambda run: case.sign() * float(run.get("obj", 0)))
    columns, note = {"x": json.loads(first["x"])}, f"By {best.label}."
    if len(runs) > 1:
        x = np.array([json.loads(run["x"]) for run in runs])
        columns |= {"lowest": x.min(axis=0), "highest": x.max(axis=0)}
        note = f"By {best.label}: x of its best seed, {first['seed']}, and the range over {len(runs)} seeds."
    if first["status"] != "ok":
        note += " The run is not finished: this is its answer so far."
    note = " ".join(
        [note, *commonest_messages([run for run in runs if run["status"] != "error"], len(runs), 2)]
    )
    named = zip(case.described.coordinates, *columns.values(), strict=False)
    rows = [[label, *(NumberCell.of(value, ".5g") for value in own)] for label, *own in named]
    return Table(
        name, f"Solution: {case.label}", ["coordinate", *columns], rows, note, in_terminal=in_terminal
    )


def _prices_table(name: str, results: GroupedRuns, case: Case, products: list[Row]) -> Iterator[Table]:
    """Yield the table of the best method's prices in the file's units, if its x fits the list of products."""
    best = case.best()
    runs = runs_with_answer(best.runs)
    listed = [number(product, "list_price") for product in products]
    outputs = [json.loads(run["x"]) for run in runs]
    if any(len(x) != len(listed) for x in outputs):
        return
    details = (read_details(results.stored.folder_of(run), run) for run in runs)
    sold = [own["sold"] for own in details if "sold" in own]
    rows = []
    for i, prices in enumerate(max(listed) * np.array(outputs).T):
        figures = map(NumberCell.of, (prices.mean(), prices.min(), prices.max()))
        remark = "sells nothing" if sold and np.median([own[i] for own in sold]) < _NO_SALES else ""
        rows.append([products[i]["product"], NumberCell.of(listed[i], ".10g"), *figures, remark])
    header = ["product", "list price", "recommended price", "lowest", "highest", "remark"]
    note = (
        f"In the file's units, by {best.label}: the mean, lowest and highest of {len(outputs)} seeds, each with "
        "its own drawn costs. They hold for the paper's demand model, which is not fitted to your sales."
    )
    if any(row[-1] for row in rows):
        note += (
            " An item that sells nothing at its price gives no sign of a better one: do not use that price."
        )
    yield Table(name, f"Recommended prices: {case.label}", header, rows, note)
