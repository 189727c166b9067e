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

from zobench.core.arrays import Array, default_names
from zobench.errors import InputError
from zobench.provenance.imports import modules_beside, read_source
from zobench.provenance.watching import InputEditedError
from zobench.simulators.call_folder import CallFolder
from zobench.simulators.calling import Failure, OutOfTime
from zobench.simulators.placeholders import Values, check_placeholders, fill_in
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


def split_command(command: str) -> list[str]:
    """Split a command into words as a POSIX shell would, except that the backslashes of a Windows path stay."""
    hidden = _PATH_BACKSLASH.sub(lambda match: match[1] or "\0" * len(match[0]), command)
    try:
        return [word.replace("\0", "\\") for word in shlex.split(hidden)]
    except ValueError as error:
        raise InputError(f"problem.command cannot be split into words: {error}. Check its quotes.") from None


class Program:
    """An external command as a loss function: each call fills x into its placeholders, runs it and reads the loss."""

    def __init__(
        self,
        command: str,
        names: Sequence[str],
        args: dict[str, Any],
        timeout: float | None,
        files: Sequence[str] | None = None,
        whole: Array | bool = False,  # which coordinates are whole numbers
    ) -> None:
        """Split and check the command, and find the files that hold its code."""
        self._whole = np.broadcast_to(whole, len(names))
        self._names, self._args, self._timeout = names, args, timeout
        self.call_folder = None if files is None else CallFolder(files)
        self.words = split_command(command) or [""]
        self.__qualname__ = first = self.words[0]
        self._check_words()
        self.notes = self._check_all_placeholders()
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
        """The texts that may be paths of the program's inputs: its arguments, its files, and what its Python scripts
        import.
        """
        texts = [text for word in self.words[1:] for text in self._paths_in(word)]
        texts += map(str, self.code.values())
        if self.call_folder:
            texts += map(str, self.call_folder.sources.values())
        scripts = [file for file in self.code.values() if file.suffix == ".py"]
        for file in scripts:
            with contextlib.suppress(InputError):  # whether they can be read is for the program to say
                texts += [
                    source.file for source in modules_beside(read_source("__main__", file), file.parent)
                ]
        return texts

    def _paths_in(self, word: str) -> set[str]:
        """Return the texts in one word of the command that may be paths: the word, and what follows `--input=` or `-i`.

        `problem.args` are filled in first.
        """
        word = fill_in(word, self._args)
        return {word, word.rpartition("=")[2], word[2:] if word.startswith("-") else word}

    def _is_copied(self, word: str) -> bool:
        """True if the word names a file that each call's folder gets a copy of."""
        return self.call_folder is not None and Path(word) in self.call_folder.sources

    def _check_words(self) -> None:
        """Refuse a command whose program cannot be run, or that needs a shell."""
        first = self.words[0]
        source = self.call_folder.sources.get(Path(first)) if self.call_folder else None
        is_template = source and first != Path(first).name and os.access(source, os.X_OK)
        if not (shutil.which(first) or is_template):
            is_here = source or Path(first).is_file()
            naming = "" if "/" in first else f", and put ./{first} in the command"
            hint = f"Make that file executable with chmod +x{naming}." if is_here else "Check the path."
            raise InputError(f"problem.command: there is no program '{first}' to run. {hint}")
        signs = [word for word in self.words if word in _SHELL_SIGNS]
        if signs:
            raise InputError(
                f"problem.command runs without a shell, so {signs[0]} has no meaning. Put it in a script."
            )

    def _check_all_placeholders(self) -> tuple[str, ...]:
        """Refuse bad placeholders and a command that never gets x, and return a warning for each template with an
        unknown name in braces.

        Such a name may be a mistyped placeholder.
        """
        values, notes = self._placeholder_values(np.zeros(len(self._names)), 0), []
        used = {name for word in self.words for name in check_placeholders(word, values, "problem.command")}
        templates = self.call_folder.templates if self.call_folder else {}
        for file, text in templates.items():
            names = check_placeholders(text, values, str(file), is_template=True)
            used |= names
            if others := [f"{{{name}}}" for name in sorted(names - set(values))]:
                notes.append(f"in {file}, these are no placeholders and stay text: {' '.join(others[:8])}")
        if not used & (set(values) - {"seed", *self._args}):
            raise InputError(
                f"problem.command never gets x. Add {{{self._names[0]}}} and the others, or {{x}} for all, "
                "to the command or to a .tmpl file in problem.files."
            )
        return tuple(notes)

    def _placeholder_values(self, x: Array, seed: int) -> Values:
        """Return the value of each placeholder: `problem.args`, x, its coordinates and the seed."""
        pairs = zip(np.asarray(x, float), self._whole, strict=True)
        x = np.array([round(value) if is_whole else value for value, is_whole in pairs], object)
        return (
            self._args
            | dict(zip(default_names(len(x)), x, strict=True))
            | {"x": x, "seed": seed}
            | dict(zip(self._names, x, strict=True))
        )

    def _filled_words(self, values: Values, folder: Path | None) -> list[str]:
        """Return the command line of one call as a list, with `values` filled in and paths that work from `folder`."""
        words = []
        for word in self.words:
            text = fill_in(word, values)
            is_all_of_x = text != word and re.fullmatch(r"\{x(:[^{}]*)?\}", word)
            words += text.split() if is_all_of_x else [text]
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
        """Raise an error if one of the program's files has changed since the command began.

        The loss would otherwise be stored under the version that the command began with.
        """
        if self._host != platform.node():  # another machine's copies have other times
            return
        for file, stamp in self._stamps.items():
            if _stamp(file) != stamp:
                raise InputEditedError.for_file(file)

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        """Run the program at x, and return the number on its last line, or raise a `Failure` that says what
        happened.
        """
        values = self._placeholder_values(x, int(rng.integers(1, 2**31)))
        self._check_unchanged()
        with (
            Process() as process,
            self.call_folder.create(values) if self.call_folder else contextlib.nullcontext() as folder,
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
    """Return a file's size and time of change, or None if it is missing."""
    return (file.stat().st_size, file.stat().st_mtime_ns) if file.exists() else None


def _last_lines(file: IO[bytes]) -> list[str]:
    """Return the last few non-empty lines of a program's output, with long values of environment variables masked.

    They go into the results, so they must not show an inherited secret.
    """
    file.seek(max(0, file.seek(0, os.SEEK_END) - _BYTES_READ))
    text = file.read().decode("utf-8-sig", "replace")
    for name, value in sorted(os.environ.items(), key=lambda each: -len(each[1])):
        if len(value) >= _SHORTEST_SECRET and not Path(value).is_absolute():
            text = text.replace(value, f"${{oc.env:{name}}}")
    return [line.strip() for line in text.splitlines() if line.strip()][-_LINES_SHOWN:]
