"""What a run leaves in a results folder."""

import json
from typing import NamedTuple

from zobench.core.findings import Findings
from zobench.store.columns import FOUND, Row

STOPPED = {"status": "stopped", "message": "max_time is reached."}  # the cells of a run that ran out of time


class Outcome(NamedTuple):
    """One run's results, ready to be written: its row of results.csv, its trace (metrics at each checkpoint) and its
    details as JSON.
    """

    run_id: str
    cells: Row  # of its row in results.csv, and "x" for solutions.csv
    trace: str = ""  # CSV
    details: str = ""  # JSON
    has_overflowed: bool = False  # True if it ended in an error because a sample was not finite

    @property
    def files(self) -> dict[str, str]:
        """The texts of the run's trace and details, by their paths in the folder."""
        texts = {f"traces/{self.run_id}.csv": self.trace, f"details/{self.run_id}.json": self.details}
        return {name: text for name, text in texts.items() if text}


def found_cells(findings: Findings) -> Row:
    """Convert what a method reports of its own run to cells of results.csv: its `message`, and each number under
    `found.NAME`.
    """
    cells = {FOUND + name: json.dumps(value) for name, value in findings.figures.items()}
    return cells | ({"message": findings.message} if findings.message else {})
