"""What a run leaves in a results folder."""

import json
from typing import Any, NamedTuple

from zobench.store.columns import FOUND, Row

STOPPED = {"status": "stopped", "message": "max_time is reached."}


class Outcome(NamedTuple):
    run_id: str
    cells: Row  # of its row in results.csv, and "x" for solutions.csv
    trace: str = ""  # CSV
    details: str = ""  # JSON

    @property
    def files(self) -> dict[str, str]:
        texts = {f"traces/{self.run_id}.csv": self.trace, f"details/{self.run_id}.json": self.details}
        return {name: text for name, text in texts.items() if text}


def found_cells(findings: dict[str, Any]) -> Row:
    cells = {
        FOUND + name: json.dumps(value) for name, value in findings.items() if name not in ("message", "fit")
    }
    return cells | ({"message": findings["message"]} if "message" in findings else {})
