"""Numba is loaded only for runs of `pricing`, and its cache is never a condition for them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

COMMANDS = """
import sys
from zobench.cli import main
for line in sys.argv[1:]:
    try:
        assert main(line.split()) == 0
    except SystemExit as stop:
        assert not stop.code
    print("loaded:", "numba" in sys.modules)
"""
RUN = "run estimator=ga problem=pricing seeds=2 budget=100 n_jobs=1"
SAMPLE = """
from zobench.core.streams import Streams
from zobench.problems.pricing import Pricing, kernels
runs = Pricing().for_seeds([0])
x = runs.start[None, None]
print(kernels.__file__, runs.loss(x, runs.draw(x, 3, Streams([0], "draws"))).tobytes().hex(), sep="\\n")
print(len(kernels.draw_sales.stats.cache_hits))
"""


def loaded_after_each(*lines):
    printed = subprocess.check_output([sys.executable, "-c", COMMANDS, *lines], text=True)
    return [line for line in printed.splitlines() if line.startswith("loaded:")]


@pytest.mark.slow
def test_only_runs_of_pricing_load_numba():
    others = [
        "run --help",
        f"{RUN} --dry-run",
        "run estimator=ga problem=location seeds=2 budget=100 out=other",
    ]
    assert loaded_after_each(*others, f"{RUN} out=runs") == [*["loaded: False"] * 3, "loaded: True"]
    assert loaded_after_each("report runs") == ["loaded: False"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it moves the user's cache folder as on Linux")
@pytest.mark.parametrize("has_user_cache", [True, False])
def test_a_read_only_install_gives_the_same_numbers_even_with_numba_turned_off(has_user_cache):
    def sample(environment):
        return subprocess.check_output(
            [sys.executable, "-c", SAMPLE], env=environment, text=True
        ).splitlines()

    install, cache = Path("install").resolve(), Path("cache").resolve()
    shutil.copytree(ROOT / "zobench", install / "zobench", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops root too, which permissions do not.
    (install / "zobench/problems/pricing/__pycache__").touch()
    if not has_user_cache:
        cache.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(install), "XDG_CACHE_HOME": str(cache), "NUMBA_DISABLE_JIT": "1"}

    file, losses, hits = sample(environment)
    assert Path(file).is_relative_to(install)
    assert (losses, hits) == (sample(os.environ)[1], "0")
    if has_user_cache:
        assert sample(environment)[1:] == [losses, "1"]
