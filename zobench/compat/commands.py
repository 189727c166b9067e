"""The command that made a results folder of format 1."""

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
