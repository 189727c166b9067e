"""A simulator that finds its modules only as it is called, notes each call, and can be made to die at one."""

import importlib
import os
import sys
from pathlib import Path

CALLS, RATES = Path("calls.txt"), "queue_rates"


def loss(x, rng):
    lib = Path(__file__).resolve().parent / "lib"
    sys.path.append(str(lib))
    from queue_costs import cost
    from queue_noise import noise

    with CALLS.open("a") as file:
        file.write(".")
    if f"{CALLS.stat().st_size}" == os.environ.get("DIE_AT_CALL"):
        os._exit(9)
    return importlib.import_module(RATES).rate() * cost(x) + noise(rng)
