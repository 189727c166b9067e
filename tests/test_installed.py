"""The package as users get it, installed outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from support import ROOT, rows, write

pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def installed(tmp_path, monkeypatch, way):
    """Gives the `zobench` command of a new environment, and works in an empty folder."""
    monkeypatch.delenv("PYTHONPATH", raising=False)  # it could lead back to the checkout
    source, python = tmp_path / "source", tmp_path / "env/bin/python"
    for name in ("zobench", "conf"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if way == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", source)  # through the source archive
        (package,) = source.glob("dist/*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
        for command in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
            call("git", *command, cwd=source)
        package = f"git+{source.as_uri()}"
    # The new environment borrows our dependencies, so that the test needs no network.
    venv.create("env", symlinks=True)
    site = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    write(site / "borrowed.pth", sysconfig.get_path("purelib"))
    call(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        package,
    )
    shutil.rmtree(source)
    Path("empty").mkdir()
    monkeypatch.chdir("empty")
    assert str(site) in call(python, "-c", "import zobench; print(zobench.__file__)")
    assert (site / "zobench/py.typed").exists()
    return python.with_name("zobench")


@pytest.mark.parametrize("way", ["wheel"])
def test_a_wheel_runs_and_reports_the_papers_problem_and_your_own(installed):
    call(installed, "run", "estimator=ga", "problem=pricing", "out=o")
    shutil.copytree(ROOT / "examples/my_configs", "my_configs")
    call(
        installed,
        "run",
        "--config-dir",
        "my_configs",
        "sweep=desks",
        "budget=100",
        "seeds=1",
        "estimator.use_surrogate=false",
        "out=o",
    )
    call(installed, "report")
    assert rows("o/report", "pricing.csv")[0]["ok"] == "5"
    found = {(line["method"], line["metric"]) for line in rows("o/report", "desk.csv")}
    assert {("cross_entropy (tuned)", "served"), ("ZO-SPH+sign (tuned)", "wages")} <= found


@pytest.mark.parametrize("way", ["git"])
def test_an_install_from_git_runs_and_reports(installed):
    call(installed, "run", "estimator=ga", "problem=square_root", "out=o")
    call(installed, "report", "o")
    assert rows("o/report", "square_root.csv")[0]["ok"] == "5"
