"""`zobench rerun`: every command of a results folder again, each in a process of its own and among its own files."""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import platformdirs

import zobench
from zobench.config.overrides import key_of
from zobench.config.setting import digest
from zobench.errors import InputError, ZobenchError, unknown
from zobench.provenance import files
from zobench.provenance.audit_hook import CONFINEMENT
from zobench.provenance.differences import compare_runs, other_versions
from zobench.provenance.kept import KEPT, MOST_BYTES, MOST_FILES
from zobench.provenance.past_commands import PastCommand, commands_in
from zobench.provenance.rerun_tree import RerunTree
from zobench.runner.environment import users_environment
from zobench.store.columns import Row
from zobench.store.files import read_log, write_text, writing
from zobench.store.folder import DEPLOYMENT
from zobench.store.reading import open_folder

_PROJECT = "project"  # in the new folder: where the kept files are laid out
_MARK = ".rerun"  # says whose rerun a folder is
_KEYS = ("out", "n_jobs", "parallel", "parallel.address", "parallel.timeout")
_SHOWN = 12  # data files
_TIDYING_SECONDS = 3


def _parser() -> argparse.ArgumentParser:
    """Return the argument parser of `zobench rerun`."""
    parser = argparse.ArgumentParser(
        prog="zobench rerun",
        description="Repeat every command of a results folder, from the configs, code and data that it keeps. "
        "This runs the code in that folder, so look first with --dry-run unless you trust it.",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a results folder; it is left as it is")
    add("keys", nargs="*", metavar="key=value", help="out=NEW, and if you like n_jobs or parallel")
    add("--dry-run", action="store_true", help="say what would run and what differs, and run nothing")
    return parser


def main(arguments: Sequence[str]) -> int:
    """Run `zobench rerun`, and return 0 if the figures come out the same, or else 1."""
    flags = _parser().parse_intermixed_args(arguments)
    folder, keys = flags.folder.expanduser(), {key_of(word): word.partition("=")[2] for word in flags.keys}
    if others := [key for key in keys if key not in _KEYS]:
        hint = "It takes out=NEW, n_jobs and parallel, and changes no setting."
        raise unknown("key of a rerun:", others[0], _KEYS, hint)
    if (folder / DEPLOYMENT).exists():
        raise InputError(
            f"{folder} belongs to `zobench ask`. What was observed in the world cannot be run again."
        )
    manifest, rows = open_folder(folder)
    commands = commands_in(manifest, folder)
    if not keys.get("out") and not flags.dry_run:
        raise InputError(f"a rerun needs a new folder: zobench rerun {shlex.quote(str(folder))} out=NEW")
    out, mark = Path(keys.pop("out", "")).expanduser(), digest(manifest["history"])
    is_free = not out.exists() or (out.is_dir() and (not any(out.iterdir()) or read_log(out / _MARK) == mark))
    if not (is_free or flags.dry_run):
        raise InputError(f"{out} is there already, and is no rerun of {folder}. Set another out.")

    top = out.resolve() / _PROJECT
    trees = _plan_trees(commands, rows, folder, top)
    print("\n".join(other_versions(manifest, commands)))
    if flags.dry_run:
        return 0
    with writing(out):
        top.mkdir(parents=True, exist_ok=True)
    write_text(out / _MARK, mark)
    failed = _run_commands(commands, trees, keys, folder, out)

    print()
    is_same = compare_runs(rows, out, folder, top)
    if failed:
        reasons = dict.fromkeys(commands[number - 1].why_none_kept for number in failed)
        said = f"command {', '.join(map(str, failed))} failed, as shown above."
        unseen = (
            f"If a file is missing, zobench never saw it opened: copy it to its place under {top} and give this rerun "
            "again, and in future list it in problem.depends_on."
        )
        raise ZobenchError(" ".join([said, *filter(None, reasons), unseen]))
    print(f"Next: zobench report {shlex.quote(str(out))}")
    return 0 if is_same else 1


def _run_commands(
    commands: list[PastCommand], trees: dict[int, RerunTree], keys: dict[str, str], folder: Path, out: Path
) -> list[int]:
    """Rerun each command that has an entry in `trees`, among copies of its files, and return the numbers of those that
    fail now but had no failed runs originally.
    """
    failed = []
    for number, tree in trees.items():
        command = commands[number - 1]
        print(f"\nCommand {number} of {len(commands)}:", flush=True)
        try:
            tree.fill()
            status = _run_in_process(command, tree, keys, out.resolve())
        finally:
            # Its files must not stand in for the next command's, and those without a copy are not to be handed on.
            tree.clear(spared=folder / KEPT if number == max(trees) else None)
        if status and command.ended != "errors":
            failed.append(number)
    return failed


def _plan_trees(
    commands: list[PastCommand], rows: list[Row], folder: Path, top: Path
) -> dict[int, RerunTree]:
    """Print what each command runs, and return the file layout of each one to repeat, by its number, or raise if an
    input is missing.
    """
    trees, lacking = {}, set[str]()
    for number, command in enumerate(commands, start=1):
        print(f"{number}. {shlex.join(command.words)}")
        if command.is_abandoned:
            print("   It is left out: it was stopped, and made no run or was given again later.")
            continue
        sources = _working_files(folder) if command.why_none_kept else _sources(command, folder)
        absent = command.kept.files.keys() - sources.keys() - set(command.kept.outputs)
        live = (row for row in rows if not row.get("superseded"))
        if absent and (command.is_given_again or not any(map(command.may_have_made, live))):
            print(f"   It is left out: {min(absent)} is gone, and later commands have replaced its runs.")
            continue
        lacking |= absent
        words = [word for word in command.words if "=" not in word or key_of(word) != "out"]
        trees[number] = RerunTree(command.kept, sources, words, top)
        print("\n".join(f"   {line}" for line in _description(command, sources, trees[number], folder)))
    if lacking:
        raise InputError(
            f"{folder} has no copy of these inputs, and they are not here either: {', '.join(sorted(lacking))}. "
            f"Put each at that path from {Path.cwd()}, or work in the folder where the commands were given."
        )
    return trees


def _sources(command: PastCommand, folder: Path) -> dict[str, Path]:
    """Return where to read each of the command's files from, by name: its copy in kept/, or else the original."""
    kept, sources = command.kept, {}
    for name in [*kept.files, *kept.outputs]:
        copies = []
        if name in kept.files and name not in kept.uncopied:
            copy = kept.copy_of(name, folder)
            copies = [copy, *copy.parent.glob("*")]  # a link had another name than its file
        places = [*copies, files.path_of(name), Path("/", kept.folder, name)]
        if source := next((each for each in places if files.stamp(each) and os.access(each, os.R_OK)), None):
            sources[name] = source
    return sources


def _working_files(results: Path) -> dict[str, Path]:
    """Return the files under the working folder by name, or print a note and return none if they are too many or too
    large.

    It is for a command that has no list of its own files.
    """
    found, size = dict[str, Path](), 0
    for folder, inner, names in os.walk(os.curdir):
        is_results = "manifest.json" in names and "traces" in inner and folder != os.curdir
        if is_results or "pyvenv.cfg" in names or _MARK in names:
            inner[:] = names[:] = []
        inner[:] = [name for name in inner if not name.startswith((".", "__pycache__"))]
        for name in names:
            file = Path(folder, name)
            if (version := files.stamp(file)) and os.access(file, os.R_OK):
                found[file.as_posix()], size = file, size + version.size
        if len(found) > MOST_FILES or size > MOST_BYTES:
            print(
                f"   The working folder is too large to copy. Put the files that {results} needs into a new one."
            )
            return {}
    return found


def _description(command: PastCommand, sources: dict[str, Path], tree: RerunTree, folder: Path) -> list[str]:
    """Return lines that list a command's code, configs and data, and say which files lack a copy or have changed."""
    kept, names = command.kept, sorted(sources.keys() & command.kept.files.keys())
    code = [f"code: {name} ({sources[name]})" for name in names if name in kept.code]
    lines = [command.why_none_kept] if command.why_none_kept else code or ["code: none of yours"]
    configs = [name for name in names if name.lower().endswith((".yaml", ".yml"))]
    data = [name for name in names if name not in kept.code and name not in configs]
    if len(data) > _SHOWN:
        data[_SHOWN:] = [f"and {len(data) - _SHOWN:,} more"]
    lines += [f"{kind}: {', '.join(each)}" for kind, each in (("configs", configs), ("data", data)) if each]
    if tree.moved_paths:
        lines.append(f"These paths will lead to the copies: {', '.join(sorted(tree.moved_paths))}")
    if not command.ended:
        lines.append("It was stopped then, and now runs to its end.")
    for name in names:
        if not sources[name].is_relative_to(folder / KEPT):
            lines.append(f"{name} has no copy, so it is taken from {sources[name].resolve()}.")
        if files.checksum(sources[name]) != kept.files[name]:
            lines.append(f"{sources[name]} differs from the {name} that the command had then.")
    return lines


def _run_in_process(command: PastCommand, tree: RerunTree, keys: dict[str, str], out: Path) -> int:
    """Run one command in a new process, and return its exit status. It uses a cluster only if `keys` name one."""
    keys = keys if "parallel" in keys else {"parallel.backend": "local"} | keys
    keys = keys | {"out": "'" + str(out).replace("'", "\\'") + "'"}
    replaced = {*keys, *(["parallel.backend"] if "parallel" in keys else [])}
    words = [
        tree.redirect(word) for word in command.words[1:] if not ("=" in word and key_of(word) in replaced)
    ]
    words += [f"{key}={value}" for key, value in keys.items()]
    if "format" not in command.record:  # no release before 0.4 tuned them by itself
        words.append("--suggested-step-sizes")
    # -P leaves the working folder off `sys.path`, and -B lets no bytecode outlive the file that it came from.
    python = [sys.executable, "-P", "-B", "-m", "zobench"]
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        subprocess.Popen(
            [*python, *words], cwd=tree.working_folder, env=_environment(tree, out, Path(scratch))
        ) as process,
    ):
        try:
            return process.wait()
        except KeyboardInterrupt as stop:
            stop.add_note("To go on, give the same `zobench rerun` again.")
            try:
                process.wait(_TIDYING_SECONDS)  # Ctrl-C has reached it too
            except subprocess.TimeoutExpired:
                process.terminate()
            raise


def _environment(tree: RerunTree, out: Path, scratch: Path) -> dict[str, str]:
    """Return the environment variables for a repeated command: the user's, with paths adapted to the rerun's folder."""
    writable = [out, scratch.resolve(), platformdirs.user_cache_path().resolve()]
    variables = users_environment() | {name: tree.redirect(value) for name, value in tree.variables.items()}
    variables |= {"TMPDIR": str(scratch), "PWD": str(tree.working_folder)}
    variables[CONFINEMENT] = os.pathsep.join(map(str, writable))
    home = Path(zobench.__file__).parents[1]
    if home.name not in ("site-packages", "dist-packages"):
        variables["PYTHONPATH"] = os.pathsep.join([variables.get("PYTHONPATH", ""), str(home)])
    for name in ("PATH", "PYTHONPATH", "ZOBENCH_DATA_DIR"):
        entries = [tree.place(each) for each in tree.kept.search.get(name, ())]
        given = filter(None, variables.get(name, "").split(os.pathsep))
        entries += [Path(each).expanduser().absolute() for each in given]  # as the working folder changes
        if entries:
            variables[name] = os.pathsep.join(map(str, entries))
    return variables
