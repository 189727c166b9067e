import os
import shutil
import socket
from pathlib import Path

import pytest
from hypothesis import settings
from support import ROOT

from zobench import cli
from zobench.config.composer import SAVED_SWEEP, Composer
from zobench.problems import published

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

if "ZOBENCH_DATA_DIR" in os.environ:  # tests change the working folder
    os.environ["ZOBENCH_DATA_DIR"] = str(Path(os.environ["ZOBENCH_DATA_DIR"]).resolve())


@pytest.fixture(scope="session")
def closed_port():
    """A port on loopback that is ours, and that nothing listens on."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@pytest.fixture(autouse=True)
def offline_in_an_empty_folder(tmp_path, monkeypatch, closed_port):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ZOBENCH_DATA_URL", f"http://127.0.0.1:{closed_port}")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")


@pytest.fixture(autouse=True, scope="session")
def shared_compositions():
    """Hydra would take half of the tests' time. So they share what it composes from built-in files alone."""
    compose, known = Composer.compose, {}

    def shared(composer, overrides, *more):
        request = repr((overrides, more))
        if composer.folders or any(mark in request for mark in ("${", "hydra", SAVED_SWEEP)):
            return compose(composer, overrides, *more)
        return (
            known[request]
            if request in known
            else known.setdefault(request, compose(composer, overrides, *more))
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Composer, "compose", shared)
        yield


@pytest.fixture
def real_data():
    if not all(map(published.find, published.FILES)):
        reason = "the real data is absent: run `zobench data`, or set ZOBENCH_DATA_DIR"
        (pytest.fail if os.environ.get("ZOBENCH_TESTS_NEED_DATA") else pytest.skip)(reason)


@pytest.fixture
def no_data(tmp_path, monkeypatch):
    monkeypatch.delenv("ZOBENCH_DATA_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(published, "cache_folder", lambda: tmp_path / "cache")


@pytest.fixture
def examples(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)


@pytest.fixture
def charts(monkeypatch):
    """The report's charts by name. They are not drawn, which would take most of a test's time."""
    found = {}

    def keep(chart):
        found[chart.name] = chart
        return b"", b""

    monkeypatch.setattr("zobench.report.build.render", keep)
    return found


@pytest.fixture
def zobench(capsys, monkeypatch):
    """Runs a command line in this process, checks its exit status, and gives all that it printed."""

    def run(line, *more, status=0, bare=False):
        words = [*line.split(), *map(str, more)]
        if words[0] == "run" and not bare and not any(word.startswith("n_jobs=") for word in words):
            words.append("n_jobs=1")
        with monkeypatch.context() as patch:
            if words[0] == "report":  # the cores are busy, and new workers would each load matplotlib
                patch.setenv("LOKY_MAX_CPU_COUNT", "1")
            found = cli.main(words)
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        assert "Traceback" not in printed
        return printed

    return run
