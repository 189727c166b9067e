"""Digests are kept between commands, and no result depends on that."""

import importlib.util

import pytest

from zobench.core import cache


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
