"""What the manifest says of a command as it runs: the files that it uses, and how it ended."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from zobench.config.setting import Setting
from zobench.errors import ZobenchError
from zobench.provenance.files import is_users_file
from zobench.provenance.revisions import Revisions
from zobench.store.folder import Folder
from zobench.store.manifest import FORMAT_VERSION


class CommandRecorder:
    """Keeps one command's entry in the manifest up to date, and has its files copied into kept/.

    Create it before that entry joins the history, as it looks there for an earlier try of the same command.
    """

    def __init__(
        self,
        folder: Folder,
        revisions: Revisions,
        command: list[str],
        settings: list[Setting],
        original_sys_path: list[str],
    ) -> None:
        self.revisions, self._folder, self._keeper = revisions, folder, None
        self.has_errors = False
        self._made = self._made_earlier = 0  # the runs that it has stored, now and when it was last given
        self.record: dict[str, Any] = {
            "format": FORMAT_VERSION,
            "inputs": sorted({setting.inputs_id for setting in settings}),
            "estimators": sorted({setting.method.name for setting in settings}),
            "kept": {},
        }
        if revisions.current or any(map(is_users_file, revisions.watch.noted)):
            from zobench.provenance.keeping import FileKeeper

            self._keeper = FileKeeper(folder.path, command, settings, original_sys_path)
        revisions.update()
        self._keep()
        same = [each for each in folder.manifest.get("history", []) if each.get("command") == command]
        earlier = same[-1] if same else {}
        if "kept" in earlier and earlier["kept"].get("files") == self.record["kept"].get("files"):
            # The same command goes on. It may make no call, and so not show which folders it writes to.
            if "ended" in earlier:
                self.record["ended"] = earlier["ended"]
            self._made_earlier = earlier.get("made", 1)  # not known of one that was killed
            if self._keeper:
                self._keeper.kept.folders += earlier["kept"].get("folders", [])
                self._keep()

    def _keep(self) -> None:
        """Copy any newly used files into kept/, and list them in the command's manifest entry, `self.record`."""
        if self._keeper:
            self._keeper.update(self.revisions.watch, self.revisions.files)
            kept = {key: value for key, value in asdict(self._keeper.kept).items() if value}
            self.record |= {"packages": self._keeper.packages, "kept": kept}

    def before_storing(self, runs: int) -> None:
        """Write any newly used files into the manifest, and add `runs` to the count of runs that the command has made.

        If it has met two versions of one file, this raises `InputEditedError`.
        """
        if self.revisions.update():
            self._keep()
            self._folder.amend_record(self.record)
        self._made += runs

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Wrap the command's runs in a `with` block, at whose end the manifest records how the command ended."""
        try:
            yield
        except BaseException:
            with contextlib.suppress(ZobenchError):  # the first error is the one to show
                self._conclude()
            raise
        self.record["ended"] = "errors" if self.has_errors else "done"
        self._conclude()
        if self._keeper and self._made:
            self._keeper.print_missing_copies()

    def _conclude(self) -> None:
        """Copy any remaining files, and write the command's final entry, with its count of runs, into the manifest."""
        self.revisions.conclude()
        self._keep()
        self._folder.amend_record(self.record | {"made": self._made_earlier + self._made})
