"""Where the YAML files are. Loads nothing heavy, so that `--help` can list the groups."""

from pathlib import Path

from zobench.errors import InputError

GROUPS = ("estimator", "optimizer", "problem", "parallel", "sweep")

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds conf/ inside the package; a checkout holds it beside the package.
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def choices_in(folder: Path, group: str) -> dict[str, Path]:
    files = sorted((folder / group).glob("[!.]*"))
    return {file.stem: file for file in files if file.suffix.lower() in (".yaml", ".yml")}


def catalogue(own: Path | None = None) -> dict[str, dict[str, Path]]:
    """The file of each choice of each group, the user's own among them."""
    files = {group: choices_in(BUILT_IN, group) for group in GROUPS}
    if own is None:
        return files
    added = {group: choices_in(own, group) for group in GROUPS}
    if not any(added.values()):
        raise InputError(
            f"--config-dir {own} holds no configs. They go in a folder for their group, "
            f"such as {own / 'estimator' / 'mine.yaml'}."
        )
    for group, choices in added.items():
        for name, file in choices.items():
            if name in files[group] and file.resolve() != files[group][name]:
                raise InputError(f"{file} has the name of a built-in {group}. Rename the file.")
            files[group][name] = file
    return files
