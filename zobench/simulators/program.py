"""Any program as a simulator. It runs without a shell, so whatever is put into its words stays text."""

import contextlib
import math
import os
import platform
import re
import shlex
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from zobench.core.arrays import Array, numbered
from zobench.errors import InputError
from zobench.provenance.imports import beside, read_source
from zobench.provenance.watching import InputEditedError
from zobench.simulators.call_folder import CallFolder
from zobench.simulators.calling import Failure, OutOfTime
from zobench.simulators.placeholders import Values, checked_names, filled
from zobench.simulators.process import DEADLINE, Process

_SCRIPTS = (".py", ".r", ".jl", ".sh", ".m", ".js", ".rb", ".pl", ".jar", ".awk")
_INTERPRETER = re.compile(
    r"(python|pypy|py|uv|conda|pixi|poetry|Rscript|R|julia|(ba|da|z|k|t?c)?sh|pwsh|powershell|cmd|octave(-cli)?"
    r"|matlab|node|deno|ruby|perl|php|lua|tclsh|java|dotnet|[gmn]?awk|env)[\d.]*(\.exe)?",
    re.I,
)
# The two that open \\host\share, or one before a name. Any other pair is matched only to pass over it.
_PATH_BACKSLASH = re.compile(r"""(?<![^\s"'=])\\\\(?=[\w.?-]+\\[^\\])|(\\\\)|\\(?=[\w.{%~@+-]|$)""")
_SHELL_SIGNS = ("|", "||", "&&", ";", ">", ">>", "<", "2>", "2>&1")
_SHORTEST_SECRET = 12  # a shorter value of a variable may well be an ordinary word
_LINES_SHOWN, _BYTES_READ = 8, 2**14


def split(command: str) -> list[str]:
    """Into words, as a POSIX shell would, except that the backslashes of a Windows path stay."""
    hidden = _PATH_BACKSLASH.sub(lambda match: match[1] or "\0" * len(match[0]), command)
    try:
        return [word.replace("\0", "\\") for word in shlex.split(hidden)]
    except ValueError as error:
        raise InputError(f"problem.command cannot be split into words: {error}. Check its quotes.") from None


class Program:
    """A command with placeholders, which is called like a loss function."""

    def __init__(
        self,
        command: str,
        names: Sequence[str],
        args: dict[str, Any],
        timeout: float | None,
        files: Sequence[str] | None = None,
        whole: Array | bool = False,  # which coordinates are whole numbers
    ) -> None:
        self._whole = np.broadcast_to(whole, len(names))
        self._names, self._args, self._timeout = names, args, timeout
        self.call_folder = None if files is None else CallFolder(files)
        self.words = split(command) or [""]
        self.__qualname__ = first = self.words[0]
        self._check_words()
        self.notes = self._check_placeholders()
        # Other files among its words may be ones that it writes.
        scripts = [word for word in self.words[1:] if word.lower().endswith(_SCRIPTS)]
        executable = [] if Path(first).is_absolute() and scripts else [first]
        named = [word for word in [*executable, *scripts] if Path(word).is_file()]
        self.name = Path(named[-1] if named else first).name
        self.code = {word: Path(word) for word in named}  # the files in which an edit makes new runs
        if _INTERPRETER.fullmatch(Path(first).name):
            self.code |= {word: Path(word) for word in self.words[1:2] if Path(word).is_file()}
        elif (found := shutil.which(first)) and os.access(found, os.R_OK):
            self.code[first if found == first else f"{first} on PATH"] = Path(found)
        watched = [*self.code.values(), *(self.call_folder.files if self.call_folder else ())]
        self._stamps, self._host = {file: _stamp(file) for file in watched}, platform.node()

    @property
    def named_files(self) -> list[str]:
        """All that may be the path of an input: its words, its files, and what its Python scripts import."""
        texts = [text for word in self.words[1:] for text in self._paths_in(word)]
        texts += map(
            str, [*self.code.values(), *(self.call_folder.sources.values() if self.call_folder else ())]
        )
        for file in (file for file in self.code.values() if file.suffix == ".py"):
            with contextlib.suppress(InputError):  # whether they can be read is for the program to say
                texts += [source.file for source in beside(read_source("__main__", file), file.parent)]
        return texts

    def _paths_in(self, word: str) -> set[str]:
        """Return the word, and what follows `--input=` or `-i` in it, with `problem.args` filled in."""
        word = filled(word, self._args)
        return {word, word.rpartition("=")[2], word[2:] if word.startswith("-") else word}

    def _is_copied(self, word: str) -> bool:
        return self.call_folder is not None and Path(word) in self.call_folder.sources

    def _check_words(self) -> None:
        first = self.words[0]
        source = self.call_folder.sources.get(Path(first)) if self.call_folder else None
        is_template = source and first != Path(first).name and os.access(source, os.X_OK)
        if not (shutil.which(first) or is_template):
            is_here = source or Path(first).is_file()
            naming = "" if "/" in first else f", and put ./{first} in the command"
            cure = f"Make that file executable with chmod +x{naming}." if is_here else "Check the path."
            raise InputError(f"problem.command: there is no program '{first}' to run. {cure}")
        for sign in set(self.words) & set(_SHELL_SIGNS):
            raise InputError(
                f"problem.command runs without a shell, so {sign} has no meaning. Put it in a script."
            )

    def _check_placeholders(self) -> tuple[str, ...]:
        """Returns a note for each template with a name in braces that may be a mistyped placeholder."""
        values, notes = self._values(np.zeros(len(self._names)), 0), []
        used = {name for word in self.words for name in checked_names(word, values, "problem.command")}
        for file, text in self.call_folder.templates.items() if self.call_folder else ():
            used |= (names := checked_names(text, values, str(file), is_template=True))
            if others := [f"{{{name}}}" for name in sorted(names - set(values))]:
                notes.append(f"in {file}, these are no placeholders and stay text: {' '.join(others[:8])}")
        if not used & (set(values) - {"seed", *self._args}):
            raise InputError(
                f"problem.command never gets x. Add {{{self._names[0]}}} and the others, or {{x}} for all, "
                "to the command or to a .tmpl file in problem.files."
            )
        return tuple(notes)

    def _values(self, x: Array, seed: int) -> Values:
        pairs = zip(np.asarray(x, float), self._whole, strict=True)
        x = np.array([round(value) if is_whole else value for value, is_whole in pairs], object)
        return (
            self._args
            | dict(zip(numbered(len(x)), x, strict=True))
            | {"x": x, "seed": seed}
            | dict(zip(self._names, x, strict=True))
        )

    def _filled_words(self, values: Values, folder: Path | None) -> list[str]:
        words = []
        for word in self.words:
            text = filled(word, values)
            words += text.split() if text != word and re.fullmatch(r"\{x(:[^{}]*)?\}", word) else [text]
        if folder:  # the program and its scripts are named from the user's working folder
            first = words[0]
            is_copy = self._is_copied(first) and first != Path(first).name
            words[0] = str(folder / first if is_copy else Path(shutil.which(first) or first).absolute())
            for i, word in enumerate(words[1:], start=1):
                is_script = word in self.code or (word.lower().endswith(_SCRIPTS) and Path(word).is_file())
                if is_script and not self._is_copied(word):
                    words[i] = str(Path(word).absolute())
        return words

    def _check_unchanged(self) -> None:
        """The loss would be stored under the version that the command began with."""
        for file, stamp in self._stamps.items() if self._host == platform.node() else ():
            if _stamp(file) != stamp:
                raise InputEditedError.for_file(file)

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        values = self._values(x, int(rng.integers(1, 2**31)))
        self._check_unchanged()
        with (
            Process() as process,
            self.call_folder.made(values) if self.call_folder else contextlib.nullcontext() as folder,
            tempfile.TemporaryFile() as output,  # a pipe stays open for as long as any child lives
            tempfile.TemporaryFile() as errors,
        ):
            words = self._filled_words(values, folder)
            seconds_left = DEADLINE.get() - time.time()
            status = process.run(words, folder, output, errors, min(seconds_left, self._timeout or math.inf))
            if status is None and seconds_left < (self._timeout or math.inf):
                raise OutOfTime("no answer within max_time")
            self._check_unchanged()
            last = (_last_lines(output) or [""])[-1]
            if status == 0:
                with contextlib.suppress(ValueError):  # R prints [1] 2.5, and Fortran 2.5D+00
                    return float(re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", last.removeprefix("[1]")))
            where = ", in a folder that holds only problem.files" if folder else ""
            # An argument may be a secret from the environment, and the message goes into results.csv.
            shown = self._filled_words({key: values[key] for key in values if key not in self._args}, folder)
            call = "\n  ".join([f"{shlex.join(shown)[:300]}{where}", *_last_lines(errors)])
            if status is None and self._timeout:
                said = f"a time-out after {self._timeout:g} s (problem.timeout): {call}"
                raise Failure(said, self._timeout)
            if status:
                raise Failure(f"exit status {status}: {call}")
            raise Failure(f"{last[:80]!r} on its last line, which must be the loss alone: {call}")


def _stamp(file: Path) -> tuple[int, int] | None:
    return (file.stat().st_size, file.stat().st_mtime_ns) if file.exists() else None


def _last_lines(file: IO[bytes]) -> list[str]:
    """Return the end of a program's output. It goes into the results, so it must not show an inherited secret."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - _BYTES_READ))
    text = file.read().decode("utf-8-sig", "replace")
    for name, value in sorted(os.environ.items(), key=lambda each: -len(each[1])):
        if len(value) >= _SHORTEST_SECRET and not Path(value).is_absolute():
            text = text.replace(value, f"${{oc.env:{name}}}")
    return [line.strip() for line in text.splitlines() if line.strip()][-_LINES_SHOWN:]
