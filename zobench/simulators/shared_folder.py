"""Makes the programs of a command take turns in the working folder, and tells the user of one that writes there."""

import contextlib
import os
import shutil
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator

from tqdm import tqdm

from zobench.config.agenda import Agenda
from zobench.core.problem import Problem
from zobench.runner.workers import Workers
from zobench.simulators.program import Program
from zobench.simulators.turns import Turns, identity

_CURE = "List the files that it needs in problem.files ([] for none), and each call gets a folder of its own."


@contextlib.contextmanager
def taking_turns(problems: Iterable[Problem], agenda: Agenda, workers: Workers) -> Iterator[None]:
    found = (getattr(problem, "program", None) for problem in dict.fromkeys(problems))
    programs: list[Program] = [program for program in found if program and not program.call_folder]
    if not programs or not (workers.is_remote or workers.count > 1):
        yield
        return
    for leftover in agenda.out.glob(".zobench-turns-*"):  # of a command that was killed
        shutil.rmtree(leftover, ignore_errors=True)
    folder = agenda.out.resolve() / f".zobench-turns-{uuid.uuid4().hex}"
    folder.mkdir()
    (agenda.out / "samples").mkdir(exist_ok=True)  # out may be the working folder itself
    ignored = _being_written() | {identity(path.stat()) for path in (folder, agenda.out / "samples")}
    waits = workers.is_remote or not agenda.is_n_jobs_set
    findings = {}
    for number, program in enumerate(programs):
        program.turns = Turns(folder, str(number), waits, frozenset(ignored))
        findings[program.turns.written] = program.name
    is_over, told = threading.Event(), set[str]()

    def report() -> None:
        is_last = False
        while not is_last:
            is_last = is_over.wait(0.25)
            for file, name in findings.items():
                if name not in told and file.exists():
                    told.add(name)
                    tqdm.write(_line(name, os.fsdecode(file.read_bytes()), waits), file=sys.stderr)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        is_over.set()
        reporter.join()
        shutil.rmtree(folder, ignore_errors=True)


def _line(program: str, written: str, waits: bool) -> str:
    finding = f"{program} writes into the working folder{'' if written == os.curdir else f' ({written})'}"
    if waits:
        return f"{finding}, so it runs one call at a time. {_CURE}"
    return f"warning: {finding}, so parallel calls may read each other's files and give wrong losses. {_CURE}"


def _being_written() -> set[tuple[int, int]]:
    """Our redirected output and, on Linux, any file that is open for writing already, such as that of `tee`."""
    import psutil

    written: list[int | str] = [1, 2]
    for process in psutil.process_iter(["open_files"]) if psutil.LINUX else ():  # no other tells the mode
        written += [file.path for file in process.info["open_files"] or () if file.mode != "r"]
    found = set()
    for file in written:
        with contextlib.suppress(OSError):
            found.add(identity(os.stat(file)))  # noqa: PTH116
    return found
