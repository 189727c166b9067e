"""The variables and files that a simulator's code mentions. A change in them makes the replay take more samples.

A relaxed limit changes just the samples that had met it, and two samples often miss those. But code that reads a
variable or a file nearly always spells out its name, in whatever language it is written.
"""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from zobench.config.setting import digest
from zobench.provenance import files
from zobench.provenance.files import OUTPUT, Checksums
from zobench.provenance.kept import text_of

_VARIABLES, _HAS_FILES = "variables", "with files"  # keys of a state, beside those of its files
_WORD = re.compile(r"[\w./~*-]{2,}")
_PATTERN = re.compile(r"[^*]*\*[^*]*\.[A-Za-z]\w*")  # as in data/*.csv
_MOST_FILES, _MOST_BYTES = 200, 2**24  # a larger file counts by its size


def differ(stored: Checksums, now: Checksums) -> bool:
    """True if any variable or file that a simulator mentions has another checksum `now` than `stored`, leaving aside
    the files that the simulator writes.

    A command that was killed stored no files.
    """
    names = {*stored, *now} if _HAS_FILES in stored else stored
    return any(stored.get(name) not in (now.get(name), OUTPUT) for name in names)


def while_running(state: Checksums) -> Checksums:
    """Return the part of `state` that stays true during a run: the checksum of the environment variables, and the
    entries that say which files the simulator writes.
    """
    return {name: value for name, value in state.items() if name == _VARIABLES or value == OUTPUT}


def after_runs(before: Checksums, after: Checksums) -> Checksums:
    """Return the checksums `after` the runs, but with the marker `OUTPUT` for each file that differs from `before`.

    Such a file is taken to be one that the simulator writes.
    """
    return {name: after[name] if before.get(name) == after.get(name) else OUTPUT for name in before | after}


def mentioned_state(texts: Iterable[str]) -> Checksums:
    """Return checksums of the environment variables and files that these texts mention, and of those that the files
    mention in turn.

    So a script leads to its modules and to their data. The result gives away no name.
    """
    queue, seen = list(texts), set[str]()
    variables: dict[str, str] = {}
    checksums: Checksums = {}
    for text in queue:
        variables |= {name: os.environ[name] for name in re.findall(r"\w{2,}", text) if name in os.environ}
        words = set(_WORD.findall(text)) - seen
        seen |= words
        for path in _files_named_by(words)[: _MOST_FILES - len(checksums)]:
            size = path.stat().st_size
            is_small = size <= _MOST_BYTES
            checksums[digest(str(path))] = (
                files.checksum(path, path.suffix == ".py") if is_small else str(size)
            )
            queue.append(text_of(path))
    return checksums | {_VARIABLES: digest(sorted(variables.items())), _HAS_FILES: ""}


def _files_named_by(words: set[str]) -> list[Path]:
    """Return the user's files that these words stand for, as paths, patterns or Python modules."""
    names = {name for word in words for name in (word, f"{word}.py")}
    names |= {name for word in filter(_PATTERN.fullmatch, words) for name in glob.glob(word)}  # noqa: PTH207
    paths = (files.path_of(name) for name in sorted(names))
    return [
        path for path in paths if files.stamp(path) and files.is_users_file(path) and os.access(path, os.R_OK)
    ]
