"""A simulator that notes each of its calls, and can be made to die at one."""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "lib"))

from queue_costs import cost
from queue_noise import noise

CALLS = Path("calls.txt")


def loss(x, rng):
    with CALLS.open("a") as file:
        file.write(".")
    if f"{CALLS.stat().st_size}" == os.environ.get("DIE_AT_CALL"):
        os._exit(9)
    return cost(x) + noise(rng)
