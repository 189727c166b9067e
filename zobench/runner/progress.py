"""How far a command is: a bar on a terminal, and a plain line now and then anywhere else."""

import contextlib
import math
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple, Self

from tqdm import tqdm

from zobench.runner.batches import SECONDS_A_LONE_SAMPLE

# The files in which simulators' runs say how far they are. They are named after their logs, so that no file of the
# user's is taken for one.
_PROGRESS_FILES = f"l{'[0-9a-f]' * 16}-*.progress"
_LOOK_SECONDS = 0.25
_FIRST_LINE_SECONDS, _MOST_SECONDS_A_LINE = 2, 60


class Work(NamedTuple):
    """An amount of work, as a number of samples and as time."""

    samples: int = 0
    cost: float = 0.0  # a guess, in seconds

    def plus(self, other: "Work", times: int = 1) -> "Work":
        """Return this work plus `times` × `other`."""
        return Work(self.samples + times * other.samples, self.cost + times * other.cost)


class Progress:
    """Shows how far a command is, from a thread of its own, within a `with` block.

    The share that is done and the time left go by cost, as one sample may cost a thousand times another.
    """

    def __init__(self, folder: Path) -> None:
        """Start with no work. `folder` is where the runs of a user's simulator write how far they are."""
        tqdm.monitor_interval = 0
        self._bar = tqdm(total=1, bar_format="|{bar}| {desc}", leave=False, disable=not sys.stderr.isatty())
        self._folder, self._finished, self._total = folder, Work(), Work()
        self._marks = [(0.0, 0.0)] * 2  # a time and the cost done by then; the later one is twice as late
        self._next_line: float = _FIRST_LINE_SECONDS
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._show_until_over, daemon=True)

    def __enter__(self) -> Self:
        self._remove_progress_files()
        self._thread.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._is_over.set()
        self._thread.join()
        self._bar.close()
        self._remove_progress_files()

    def _remove_progress_files(self) -> None:
        """Delete the files in which the simulators' runs write how far they are."""
        for file in self._folder.glob(_PROGRESS_FILES):
            file.unlink(missing_ok=True)

    def expect(self, ahead: Work) -> None:
        """Set the progress bar's total to the work finished so far plus `ahead`, the work still to do.

        Runs that an earlier command made do not count.
        """
        self._total = self._finished.plus(ahead)

    def add(self, work: Work) -> None:
        """Count this work as finished."""
        self._finished = self._finished.plus(work)

    def write(self, line: str) -> None:
        """Print a line without breaking the bar."""
        self._bar.write(line, file=sys.stderr)

    def _show_until_over(self) -> None:
        """Call `show` every `_LOOK_SECONDS` until the `with` block ends."""
        started = time.monotonic()
        while not self._is_over.wait(_LOOK_SECONDS):
            self.show(time.monotonic() - started)

    def show(self, elapsed: float) -> None:
        """Update the bar, or print a line if one is due. `elapsed` is in seconds."""
        total = self._total
        if not total.cost:
            return
        calls, estimate = self._read_progress_files()
        done = self._finished.plus(Work(1, SECONDS_A_LONE_SAMPLE), calls)
        share = min(1.0, done.cost / total.cost)
        parts = [f"{share:.0%}", f"{min(done.samples, total.samples):,} of {total.samples:,} samples"]
        parts.append(f"{tqdm.format_interval(elapsed)} so far")
        if pace := self._pace(elapsed, done.cost):
            parts.append(f"about {tqdm.format_interval((1 - share) * total.cost / pace)} left")
        if not math.isnan(estimate):
            parts.append(f"estimate {estimate:.5g}")
        if not self._bar.disable:
            self._bar.n = share
            self._bar.set_description_str(", ".join(parts))
        elif elapsed >= self._next_line:
            self._next_line = elapsed + min(elapsed, _MOST_SECONDS_A_LINE)
            with contextlib.suppress(OSError):  # whoever read the pipe may be gone
                self.write(", ".join(parts))

    def _pace(self, elapsed: float, done: float) -> float:
        """Return the estimated cost finished per second, over the last half or more of the time so far, and note `done`
        for later calls.

        The start is left out, as it is slowed by imports, or sped up by a log.
        """
        if elapsed >= 2 * self._marks[1][0]:
            self._marks = [self._marks[1], (elapsed, done)]
        then, done_then = self._marks[0]
        return max(0.0, done - done_then) / (elapsed - then)

    def _read_progress_files(self) -> tuple[int, float]:
        """Return how many simulator calls the unfinished runs have made, and the estimated objective of the one with
        most.
        """
        notes = []
        for file in self._folder.glob(_PROGRESS_FILES):
            with contextlib.suppress(OSError, ValueError):
                calls, estimate = map(float, file.read_text().split())
                notes.append((int(calls), estimate))
        return sum(calls for calls, _ in notes), max(notes, default=(0, math.nan))[1]
