"""Where the YAML files are. Loads nothing heavy, so that `--help` can list the groups."""

from pathlib import Path

from zobench.config.names import GROUPS

SUFFIXES = (".yaml", ".yml")

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds conf/ inside the package; a checkout holds it beside the package.
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def yaml_files(folder: Path, pattern: str = "[!.]*") -> dict[str, Path]:
    """Return the folder's YAML files, by their path inside it without the suffix."""
    files = [file for file in sorted(folder.glob(pattern)) if file.suffix.lower() in SUFFIXES]
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def catalogue(*config_dirs: Path) -> dict[str, dict[str, Path]]:
    """Return the file of each choice of each group, as in `catalogue()["estimator"]["ga"]`.

    A user's file wins over a built-in one of the same name, so a new built-in name breaks nobody's configs.
    """
    return {
        group: {
            name: file
            for folder in (BUILT_IN, *config_dirs)
            for name, file in yaml_files(folder / group, "**/[!.]*").items()
        }
        for group in GROUPS
    }
