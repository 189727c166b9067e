"""`zobench data`, which downloads the paper's real data."""

import argparse
from collections.abc import Sequence

from zobench.errors import InputError, ZobenchError
from zobench.problems import published


def main(arguments: Sequence[str]) -> int:
    """Run `zobench data`: download the paper's data files unless `--offline`, print where each is, and return 0.

    Raise a `ZobenchError` if one cannot be had.
    """
    parser = argparse.ArgumentParser(
        prog="zobench data",
        description="Download the paper's real data, check it, and show where each file is. "
        "Files in the folder ZOBENCH_DATA_DIR are used where they are; ZOBENCH_DATA_URL names a mirror.",
    )
    parser.add_argument("--offline", action="store_true", help="only show what is present")
    offline = parser.parse_args(arguments).offline
    faults: list[str] = []
    for file in published.FILES:
        try:
            # After one failure, the other downloads would only wait for the same time-out.
            path = published.find(file) if offline or faults else published.fetch(file)
        except InputError as error:
            path = None
            faults.append(str(error))
        print(f"{file.name:22}{f'present  {path}' if path else 'missing'}")
    if faults:
        raise ZobenchError("\n".join(faults))
    return 0
