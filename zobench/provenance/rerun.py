"""`zobench rerun`: every command of a results folder again, each in a process of its own and among its own files."""

import argparse
import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import zobench
from zobench.config.overrides import key_of
from zobench.config.setting import digest
from zobench.errors import InputError, ZobenchError, unknown
from zobench.provenance.differences import changed_inputs, compared_runs, other_versions
from zobench.provenance.history import Command, commands_in
from zobench.provenance.kept import head_and_checksum
from zobench.provenance.relocating import CODE, CONFIGS, Layout
from zobench.runner.environment import users_environment
from zobench.store.files import read_log, write_text, writing
from zobench.store.folder import DEPLOYMENT
from zobench.store.manifest import read_manifest
from zobench.store.reading import open_folder

_PROJECT = "project"  # in the new folder: where the kept files are laid out
_MARK = ".rerun"  # says whose rerun a folder is
_KEYS = ("out", "n_jobs", "parallel", "parallel.address", "parallel.timeout")
_SHOWN = 12  # data files
_TIDYING_SECONDS = 3


def _parser() -> argparse.ArgumentParser:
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
    flags = _parser().parse_intermixed_args(arguments)
    folder, keys = flags.folder.expanduser(), {key_of(word): word.partition("=")[2] for word in flags.keys}
    for key in keys.keys() - _KEYS:
        raise unknown(
            "key of a rerun:", key, _KEYS, "It takes out=NEW, n_jobs and parallel, and changes no setting."
        )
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

    sources = _introduce(commands, folder)
    print("\n".join(other_versions(manifest, commands)))
    if flags.dry_run:
        return 0
    top = out.resolve() / _PROJECT
    layouts = [Layout(command.kept, top) for command in commands]
    with writing(out):
        top.mkdir(parents=True, exist_ok=True)
    write_text(out / _MARK, mark)
    failed = []
    for number, (command, layout) in enumerate(zip(commands, layouts, strict=True), start=1):
        if command.is_abandoned:
            continue
        for each in layouts:
            each.clear()
        layout.fill(sources.get(number, {}))
        print(f"\nCommand {number} of {len(commands)}:", flush=True)
        status = _give(command, layout, keys | {"out": str(out.resolve())})
        if status and command.ended != "errors":
            failed.append(number)
        elif changed := changed_inputs(command, (read_manifest(out) or {}).get("data_checksums", {})):
            print(f"These differ from what the command had then: {', '.join(changed)}.")
    print("", *compared_runs(rows, out, folder, top), sep="\n")
    if failed:
        cures = dict.fromkeys(commands[number - 1].why_none_kept for number in failed)
        said = f"command {', '.join(map(str, failed))} failed, as shown above."
        raise ZobenchError(" ".join([said, *filter(None, cures)]))
    print(f"Next: zobench report {shlex.quote(str(out))}")
    return 0


def _introduce(commands: list[Command], folder: Path) -> dict[int, dict[str, Path]]:
    """Say what each command runs. Returns where its files are, by its number."""
    found: dict[int, dict[str, Path]] = {}
    for number, command in enumerate(commands, start=1):
        print(f"{number}. {shlex.join(command.words)}")
        if command.is_abandoned:
            print("   It is left out: it was stopped, and made no run or was given again later.")
        elif command.why_none_kept:
            print(f"   {command.why_none_kept}")
        else:
            found[number] = _sources(command, folder)
    return found


def _sources(command: Command, folder: Path) -> dict[str, Path]:
    kept, sources = command.kept, {}
    code, configs, data, remarks = [], [], [], []
    for name, checksum in sorted(kept.files.items()):
        copy = kept.copy_of(name, folder)
        places = [
            copy,
            Path(name),
            *(Path(text).expanduser() for text, to in kept.absolute.items() if to == name),
        ]
        source = next((each for each in places if each.is_file() and os.access(each, os.R_OK)), None)
        if source is None:
            cause = "was too large to keep" if name in kept.too_large else f"is no longer at {copy}"
            raise InputError(f"{name} {cause}. Put it at {Path(name).resolve()}, and try again.")
        sources[name] = source
        if source != copy:
            remarks.append(f"{name} has no copy, so it is taken from {source.resolve()}.")
        if head_and_checksum(source)[1] != checksum:
            remarks.append(f"{source} differs from the {name} that the command had then.")
        if name.lower().endswith(CONFIGS):
            configs.append(name)
        elif name.lower().endswith(CODE) or name in kept.executable:
            code.append(f"{name} ({source})")
        else:
            data.append(name)
    data[_SHOWN:] = [f"and {len(data) - _SHOWN:,} more"] * (len(data) > _SHOWN)
    lines = [f"code: {each}" for each in code] or ["code: none of yours"]
    lines += [
        f"{kind}: {', '.join(names)}" for kind, names in (("configs", configs), ("data", data)) if names
    ]
    if kept.absolute:
        lines.append(f"These paths will lead to the copies: {', '.join(kept.absolute)}")
    if not command.ended:
        lines.append("It was stopped then, and now runs to its end.")
    print("\n".join(f"   {line}" for line in lines + remarks))
    return sources


def _give(command: Command, layout: Layout, keys: dict[str, str]) -> int:
    """Returns its exit status. It runs on this machine unless `keys` name a cluster, as the old one is another's."""
    keys = keys if "parallel" in keys else {"parallel.backend": "local"} | keys
    replaced = {*keys, *(["parallel.backend"] if "parallel" in keys else [])}
    words = [
        layout.moved(word) for word in command.words[1:] if not ("=" in word and key_of(word) in replaced)
    ]
    keys = keys | {"out": "'" + keys["out"].replace("'", "\\'") + "'"}
    words += [f"{key}={value}" for key, value in keys.items()]
    working_folder = Path() if command.why_none_kept else layout.working_folder
    # -P leaves the working folder off `sys.path`, and -B lets no bytecode outlive the file that it came from.
    python = [sys.executable, "-P", "-B", "-m", "zobench"]
    with subprocess.Popen([*python, *words], cwd=working_folder, env=_environment(layout)) as process:
        try:
            return process.wait()
        except KeyboardInterrupt as stop:
            stop.add_note("To go on, give the same `zobench rerun` again.")
            try:
                process.wait(_TIDYING_SECONDS)  # Ctrl-C has reached it too
            except subprocess.TimeoutExpired:
                process.terminate()
            raise


def _environment(layout: Layout) -> dict[str, str]:
    variables = users_environment()
    home = Path(zobench.__file__).parents[1]
    if home.name not in ("site-packages", "dist-packages"):
        variables["PYTHONPATH"] = os.pathsep.join([variables.get("PYTHONPATH", ""), str(home)])
    for name in ("PATH", "PYTHONPATH", "ZOBENCH_DATA_DIR"):
        entries = [layout.place(each) for each in layout.kept.search.get(name, ())]
        given = filter(None, variables.get(name, "").split(os.pathsep))
        entries += [Path(each).expanduser().absolute() for each in given]  # as the working folder changes
        variables |= {name: os.pathsep.join(map(str, entries))} if entries else {}
    return variables
