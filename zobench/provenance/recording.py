"""What the manifest's history says of a command, so that it can be repeated: its files, and how it ended."""

import contextlib
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from zobench.config.folders import BUILT_IN
from zobench.config.setting import Setting
from zobench.errors import ZobenchError
from zobench.provenance.watching import Used, watching
from zobench.runner.campaign import Campaign
from zobench.store.folder import Folder


class Recording:
    def __init__(
        self, folder: Folder, command: list[str], settings: list[Setting], used: Used, search: list[str]
    ) -> None:
        self._folder, self._keeper, history = folder, None, folder.manifest.get("history", [])
        self._record: dict[str, Any] = {
            "inputs": sorted({setting.columns["inputs_id"] for setting in settings}),
            "estimators": sorted({setting.method.name for setting in settings}),
        }
        parts = {part for setting in settings for part in setting.parts}
        texts = {text for part in parts for text in _texts(part.values)}
        watched = set(used.noted)  # what zobench reads itself is part of a run's id
        used.noted |= {str(Path(text).absolute()) for text in texts if os.path.exists(text)}  # noqa: PTH110
        if used.ran or not all(Path(path).is_relative_to(BUILT_IN) for path in used.noted):
            from zobench.provenance.keeping import Keeper

            self._keeper = Keeper(folder.path, command, search)
            self._keeper.add(used)
            inputs = set(self._record["inputs"])
            alike = [record for record in history if not inputs.isdisjoint(record.get("inputs", ()))]
            for name in self._keeper.edited_data(alike, watched):
                print(
                    f"warning: {name} has changed since earlier runs in {folder.path} read it, but they are not made "
                    "anew. List it in problem.depends_on, or set another out.",
                    file=sys.stderr,
                )
        same = [record for record in history if record.get("command") == command]
        if same and "kept" in same[-1] and (not self._keeper or self._keeper.go_on_from(same[-1])):
            self._record |= {key: same[-1][key] for key in ("ended",) if key in same[-1]}
            self._made = same[-1].get("made", 1)  # not known of one that was killed
        else:
            self._made = 0

    @property
    def record(self) -> dict[str, Any]:
        if not self._keeper:
            return self._record | {"kept": {}}
        kept = {key: value for key, value in asdict(self._keeper.kept).items() if value}
        return self._record | {"packages": self._keeper.packages, "kept": kept}

    def carry_out(self, campaign: Campaign) -> None:
        """A user's code may read more files as it runs."""
        with watching() as used:
            try:
                campaign.carry_out()
            except BaseException:
                with contextlib.suppress(ZobenchError):  # the first error is the one to show
                    self._conclude(campaign, used)
                raise
        self._record["ended"] = "errors" if campaign.errors else "done"
        self._conclude(campaign, used)

    def _conclude(self, campaign: Campaign, used: Used) -> None:
        if self._keeper:
            self._keeper.add(used)
        self._folder.amend(self.record | {"made": self._made + campaign.made})


def _texts(value: Any) -> Iterator[str]:
    """Any of them may name a file, which a library may then read without Python's knowing."""
    if isinstance(value, str):
        yield os.path.expanduser(value)  # noqa: PTH111
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)
