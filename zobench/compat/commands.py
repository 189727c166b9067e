"""The commands that made the results folders of zobench 0.1, 0.2 and 0.3."""

import json
from pathlib import Path

from zobench.config.yaml_files import Config


def command_beside(file: Path) -> Config | None:
    """Beside a config.yaml, as later formats record it in that file. Format 1 has it in the manifest alone."""
    try:
        words = [
            part
            for word in json.loads(file.with_name("manifest.json").read_bytes())["command"]
            for part in (word.split("=", 1) if word.startswith("--") else [word])
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    folders = [words[i + 1] for i, word in enumerate(words) if word in ("-cd", "--config-dir")]
    found = [word for word in words if word not in folders and ("=" in word or word.startswith("~"))]
    return {"overrides": found, "multirun": bool({"-m", "--multirun"} & set(words)), "config_dirs": folders}


def upgraded(record: Config) -> Config:
    """An entry of the manifest's history. It does not say how its command ended, and has no copies of files."""
    names = ", ".join(sorted(name for name in record["data_checksums"] if ":" not in name))
    why = (
        f"zobench {dict(record['versions']).get('zobench')} kept no configs, code or data. Whatever the command "
        f"names{names and f' ({names})'} is taken from the working folder, so work in the folder where it was given."
    )
    return record | {"ended": "done", "why_none_kept": why}
