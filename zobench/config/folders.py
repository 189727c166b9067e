"""Where the YAML files are. Loads nothing heavy, so that `--help` can list the groups."""

from pathlib import Path

GROUPS = ("estimator", "optimizer", "problem", "parallel", "sweep", "experiment")

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds conf/ inside the package; a checkout holds it beside the package.
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def yaml_files(folder: Path) -> dict[str, Path]:
    return {
        file.stem: file for file in sorted(folder.glob("[!.]*")) if file.suffix.lower() in (".yaml", ".yml")
    }


def catalogue(*config_dirs: Path) -> dict[str, dict[str, Path]]:
    """The file of each choice of each group. A user's wins, so a new built-in name breaks nobody's configs."""
    return {
        group: {
            name: file
            for folder in (BUILT_IN, *config_dirs)
            for name, file in yaml_files(folder / group).items()
        }
        for group in GROUPS
    }
