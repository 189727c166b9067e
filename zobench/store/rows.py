"""The rows of a results folder, as text. Finished batches wait in journal/ until results.csv takes them in."""

import csv
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path

from zobench.errors import InputError
from zobench.store.files import replacing, unguard, write_csv

Row = dict[str, str]

LEADING = (
    *("run_id", "phase", "problem", "week", "estimator", "mu", "N", "m", "step_size", "seed"),
    *("status", "samples", "obj"),
)
METRICS = (
    *("obj_sampled", "regret", "train_loss", "test_loss", "test_accuracy", "test_auc"),
    *("grad_norm_sq", "mean_grad_norm_sq", "grad_error", "d", "sigma", "M", "H"),
)
TRAILING = (
    *("source", "budget", "steps", "optimizer", "tuned", "tuning_samples", "experiment", "superseded"),
    *("message", "setting_id", "case_id", "method_id", "inputs_id"),
)
_REQUIRED = (
    "run_id",
    "phase",
    "problem",
    "source",
    "estimator",
    "status",
    "seed",
    "setting_id",
    "case_id",
    "method_id",
)
PRODUCT_COLUMNS = ["case_id", "product", "list_price"]
_RESTORE = "It was changed outside zobench. Restore it, or delete it and run the command again."


def columns_of(rows: Collection[Row]) -> list[str]:
    present = set(chain.from_iterable(rows))
    settings = sorted(present - {*LEADING, *METRICS, *TRAILING, "x"})
    return [*LEADING, *(name for name in METRICS if name in present), *settings, *TRAILING]


def write_rows(path: Path, columns: list[str], rows: Collection[Row]) -> None:
    with replacing(path) as file:
        write_csv(file, chain([columns], ([row.get(name, "") for name in columns] for row in rows)))


def read_csv(path: Path, required: Collection[str]) -> Iterator[Row]:
    """The rows without their empty cells. A file that is not there has none."""
    csv.field_size_limit(2**31 - 1)  # a solution is one cell
    shared: dict[str, str] = {}  # one string for all equal cells
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            header = next(reader, [])
            if missing := [name for name in required if name not in header]:
                raise InputError(f"{path} has no column {missing[0]}. {_RESTORE}")
            for cells in filter(any, reader):
                if len(cells) != len(header):
                    raise InputError(f"{path}, row {reader.line_num}, does not fit the header. {_RESTORE}")
                pairs = zip(header, cells, strict=True)
                row = {name: shared.get(c) or shared.setdefault(c, unguard(c)) for name, c in pairs if c}
                if missing := [name for name in required if name not in row]:
                    raise InputError(f"{path}, row {reader.line_num}, has no {missing[0]}. {_RESTORE}")
                yield row
    except FileNotFoundError:
        return
    except (UnicodeError, csv.Error):
        raise InputError(f"{path} is not the UTF-8 CSV that zobench wrote. {_RESTORE}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the permissions.") from None


def journal_files(folder: Path) -> list[Path]:
    return sorted((folder / "journal").glob("*.csv"))


def read_rows(folder: Path) -> dict[str, Row]:
    """Every run by its id, with its solution under "x"."""
    # The journal comes first: a running sweep may move its rows to results.csv meanwhile.
    waiting = [row for file in journal_files(folder) for row in read_csv(file, _REQUIRED)]
    rows = {row["run_id"]: row for row in read_csv(folder / "results.csv", _REQUIRED)}
    for solution in read_csv(folder / "solutions.csv", ("run_id", "x")):
        if solution["run_id"] in rows:
            rows[solution["run_id"]]["x"] = solution["x"]
    return rows | {row["run_id"]: row for row in waiting}
