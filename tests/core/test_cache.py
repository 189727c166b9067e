"""Compiled code and digests are kept between commands, and no result depends on that."""

import importlib.util
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import write

from zobench.core import cache
from zobench.problems.pricing import native

EXPONENTIAL = """
import pathlib, sys, numpy as np, zobench.core.cache
zobench.core.cache._folders = lambda: [pathlib.Path()]
from zobench.problems.pricing.native import call
call("exponentiate", z := np.array([0.0, 1.0]))
print(z.round(6).tolist(), "numba" in sys.modules)
"""


@pytest.fixture
def derived(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(importlib.util, "cache_from_source", lambda _: tmp_path / "own" / "cache.pyc")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "user")

    def derive(basis):
        def slowly():
            calls.append(basis)
            return basis.upper().encode()

        return cache.disk_cached("test", basis, slowly), len(calls)

    return derive


def test_a_result_is_derived_once_for_each_basis(derived):
    assert [derived(basis) for basis in "aaba"] == [(b"A", 1), (b"A", 1), (b"B", 2), (b"A", 2)]


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: data[:-1] + b"Z", lambda data: b""])
def test_a_damaged_file_is_derived_again(derived, tmp_path, damage):
    derived("abc")
    (file,) = (tmp_path / "own").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [derived("abc"), derived("abc")] == [(b"ABC", 2), (b"ABC", 2)]


@pytest.mark.parametrize(("blocked", "calls"), [(["own"], 1), (["own", "user"], 2)])
def test_folders_that_cannot_be_written_only_cost_time(derived, tmp_path, blocked, calls):
    for name in blocked:
        (tmp_path / name).touch()
    derived("a")
    assert derived("a") == (b"A", calls)


@pytest.mark.slow
def test_only_the_first_process_loads_numba_even_if_the_user_has_turned_it_off(tmp_path):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    outputs = [
        subprocess.check_output([sys.executable, "-c", EXPONENTIAL], env=environment, cwd=tmp_path, text=True)
        for _ in range(2)
    ]
    assert outputs == ["[1.0, 2.718282] True\n", "[1.0, 2.718282] False\n"]


@pytest.mark.parametrize(
    ("change", "counts"),
    [
        (lambda patch: patch.setenv("NUMBA_OPT", "0"), True),
        (lambda patch: patch.setenv("NUMBA_LOOP_VECTORIZE", "0"), True),
        (lambda patch: write(".numba_config.yaml", "opt: 0"), True),
        (lambda patch: patch.setattr(sys.modules["numba"].config, "OPT", 0), True),
        (lambda patch: patch.setattr(native.metadata, "version", lambda name: "99"), True),
        (lambda patch: patch.setenv("NUMBA_NUM_THREADS", "7"), False),
    ],
)
def test_a_kernel_is_kept_under_numbas_version_and_settings(monkeypatch, change, counts):
    def basis():
        with pytest.raises(LookupError) as caught:
            native._loaded.__wrapped__("exponentiate", ())
        return caught.value.args[0]

    monkeypatch.setitem(sys.modules, "numba", SimpleNamespace(config=SimpleNamespace(OPT=3)))
    monkeypatch.setattr(native, "_compiler", native._compiler.__wrapped__)
    monkeypatch.setattr(native, "disk_cached", lambda name, basis, derive: {}[basis])
    before = basis()
    change(monkeypatch)
    assert (basis() != before) == counts
