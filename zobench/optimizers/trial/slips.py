"""Find the cells that look mistyped, and that would bend the whole demand curve. A trial leaves their rows out."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.recommender import Slip
from zobench.optimizers.record import FREE
from zobench.optimizers.response.draw_table import drawn_rows
from zobench.optimizers.response.inputs import as_numbers

CONFIRMED = "confirmed"  # a row whose note begins with this word counts, whatever it holds
_FAR_PRICE = 2  # a factor beyond all prices that were asked for
_FAR_COUNT = 20  # a factor beyond a product's usual units
_FEW = 5  # the units by which a product that seldom sells may jump


def is_impossible(units: Array) -> Array:
    """Return a mask (n, k) of the counts that are far beyond their product's usual ones, as a barcode is."""
    sold = np.ma.masked_where(~(units > 0), units)
    # The lower median tells one sale from one barcode. A product's only sale is set against those of all.
    ranked, counts = np.sort(sold.filled(np.inf), axis=0), sold.count(axis=0)
    usual = ranked[(counts - 1).clip(0) // 2, np.arange(units.shape[1])]
    of_all = np.sort(sold.compressed())[(sold.count() - 1) // 2] if sold.count() else np.inf
    return units > _FAR_COUNT * (np.where(counts > 1, usual, _FAR_COUNT * of_all) + _FEW)


def find_slips(run: Run) -> dict[int, Slip]:
    """Return the rows with a price or count that looks mistyped, each with that cell, unless the user confirmed the
    row.
    """
    record, rows = run.record, drawn_rows(run.record)
    asked, tried = np.vstack([run.start, record["asked"][record["step"] != FREE]]), record["point"][rows]
    is_far = (tried > _FAR_PRICE * np.nanmax(asked, 0)) | (tried < np.nanmin(asked, 0) / _FAR_PRICE)
    found = {rows[i]: Slip(is_draw=False, entry=j) for i, j in np.argwhere(is_far).tolist()}
    units = as_numbers([record.draws[row] for row in rows])
    if units is not None and units.size:
        cells = np.argwhere(is_impossible(units.reshape(len(rows), -1).astype(float))).tolist()
        found = {rows[i]: Slip(is_draw=True, entry=j) for i, j in cells} | found
    return {row: slip for row, slip in found.items() if not _is_confirmed(record.notes.get(row, {}))}


def _is_confirmed(cells: dict[str, str]) -> bool:
    """True if the row's note begins with "confirmed", by which the user vouches for its numbers."""
    return cells.get("note", "").strip().casefold().startswith(CONFIRMED)
