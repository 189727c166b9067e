"""The paper's real data: other people's files, downloaded on first use and checked by SHA-256."""

import hashlib
import os
import re
import time
from pathlib import Path
from typing import NamedTuple

from zobench.errors import InputError

_PRICES_AT = (
    "https://raw.githubusercontent.com/Yuya-Hikima/AAAI25-Zeroth-Order-Methods-for-Nonconvex-Stochastic-"
    "Problems-with-Decision-Dependent-Distributions/a4bdb44db4c8bb2b2bd676f7e73010527569a880/data"
)
_CREDIT_AT = (
    "https://raw.githubusercontent.com/ustunb/actionable-recourse/"
    "e851de05ad32c077daf037a231addd271fcb1aac/examples/paper/data"
)
_TIMEOUT_SECONDS = 10, 30  # to connect, and between two pieces of data
_PAUSES = 0, 0.5, 2  # before each try


class DataUnavailable(InputError):
    """A published file is not on this machine and cannot be downloaded."""


class PublishedFile(NamedTuple):
    """A file that others have published: its name, the address of its folder, and its checksum."""

    name: str
    home: str
    sha256: str

    @property
    def url(self) -> str:
        """The file's download address: under `home`, or under the mirror ZOBENCH_DATA_URL if that is set."""
        return f"{(os.environ.get('ZOBENCH_DATA_URL') or self.home).rstrip('/')}/{self.name}"

    def matches(self, path: Path) -> bool:
        """True if the file at `path` exists and has the published checksum."""
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


WEEKS = {
    week: PublishedFile(f"2022_{week:02}.csv", _PRICES_AT, sha256)
    for week, sha256 in {
        8: "90ede304144b50425a24f7a9e595707eda91d451cd5d397c7dc9000df80eaf2d",
        12: "de5ea4cc181d9ab8d8d1a320e47e0adf8c7cddd3a68ca409074d11ffb1160812",
        21: "1bdd97b79c301ccdbcd227609930a02c20d861264cea726e92bc8f273ba25543",
        25: "566a589e28f121a770900eff97be3dedc642f472a3d4fe912a027fd576bf68cd",
        29: "1cb34b23d383e8e400b4d19696a22aa524fae03201e53bc6d167829966190d3e",
        32: "70d93e0118fe899f3ceaaef666067a8f1c48491e282ffdb353323a90eeeb6e9e",
    }.items()
}
CREDIT = PublishedFile(
    "credit_processed.csv", _CREDIT_AT, "b8b6d8b81a0d122648279c663240e6180bbfc9f5b24ad4efcb8dbaa549efcc34"
)
FILES = (*WEEKS.values(), CREDIT)


def cache_folder() -> Path:
    """Return the folder that downloads are kept in."""
    import pooch

    return Path(pooch.os_cache("zobench"))


def _data_dir() -> Path | None:
    """Return the folder that ZOBENCH_DATA_DIR names, if it is set."""
    folder = os.environ.get("ZOBENCH_DATA_DIR")
    return Path(folder).expanduser() if folder else None


def find(file: PublishedFile) -> Path | None:
    """Return the file's path in ZOBENCH_DATA_DIR or the cache, or None; raise if ZOBENCH_DATA_DIR has an
    edited copy.
    """
    if (folder := _data_dir()) and (folder / file.name).exists():
        if not file.matches(folder / file.name):
            raise InputError(
                f"{folder / file.name} is not the published file: its SHA-256 should be {file.sha256}. "
                f"Replace it with an unedited copy of {file.url}"
            )
        return folder / file.name
    cached = cache_folder() / file.name
    return cached if file.matches(cached) else None


def fetch(file: PublishedFile) -> Path:
    """Return the file's path, after downloading it if need be. Raise `DataUnavailable` if that fails."""
    if path := find(file):
        return path
    import pooch

    pooch.get_logger().setLevel("ERROR")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            return Path(
                pooch.retrieve(file.url, file.sha256, file.name, cache_folder(), downloader=downloader)
            )
        except (OSError, ValueError) as error:
            cause, is_temporary = _explain(error, file.url)
        if not is_temporary:
            break
    raise DataUnavailable(
        f"{file.name} is not on this machine, and its download failed ({cause}).\n"
        f"Get it from {file.home}/{file.name}\n"
        f"and put it in {_data_dir() or cache_folder()}, or set ZOBENCH_DATA_DIR to a folder that holds it."
    )


def _explain(error: Exception, url: str) -> tuple[str, bool]:
    """Return what went wrong with a download, and whether another try may succeed."""
    if type(error) is ValueError:  # pooch's, for a wrong checksum; those of `requests` are subclasses
        return f"what arrived from {url} has the wrong SHA-256", False
    if isinstance(error, ValueError) and os.environ.get("ZOBENCH_DATA_URL"):  # `requests` refused the address
        return f"ZOBENCH_DATA_URL gives {url!r}, which is no http(s) address. Correct it, or unset it", False
    if status := getattr(getattr(error, "response", None), "status_code", None):
        return f"HTTP status {status} from {url}", status >= 500 or status in (408, 429)
    reason = re.search(r"\[Errno -?\d+\] ([^'\")]+)|(timed out)", str(error))
    said = (reason[1] or reason[2]) if reason else str(error)[:200]
    return f"{type(error).__name__}: {said}, at {url}", not isinstance(error, PermissionError)
