"""What a command says while it runs."""

import sys

import pytest

from zobench.runner import runner
from zobench.runner.progress import Progress, Work


@pytest.fixture
def progress(tmp_path, capsys):
    made = Progress(tmp_path)
    made.expect(Work(1000, 10.0))
    return made


def test_the_share_and_the_time_left_go_by_cost(progress, capsys):
    progress.add(Work(900, 1.0))
    progress.show(5)
    assert capsys.readouterr().err == "10%, 900 of 1,000 samples, 00:05 so far, about 00:45 left\n"


def test_a_quick_start_does_not_shorten_the_time_left(progress, capsys):
    progress.add(Work(500, 5.0))
    for second in range(1, 17):
        progress.add(Work(0, 0.125))
        progress.show(second)
    assert capsys.readouterr().err.endswith("70%, 500 of 1,000 samples, 00:16 so far, about 00:24 left\n")


def test_a_log_gets_a_plain_line_now_and_then(progress, capsys):
    for quarter in range(1, 4 * 200):
        progress.show(quarter / 4)
    times = ["00:02", "00:04", "00:08", "00:16", "00:32", "01:04", "02:04", "03:04"]
    assert capsys.readouterr().err == "".join(f"0%, 0 of 1,000 samples, {at} so far\n" for at in times)


def test_a_terminal_gets_a_bar_that_leaves_nothing_behind(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress(tmp_path) as progress:
        progress.expect(Work(10, 1.0))
        progress.add(Work(1, 0.5))
        progress.show(1)
    shown = capsys.readouterr().err
    assert "| 50%, 1 of 10 samples" in shown and "\n" not in shown and shown.endswith(" \r")


@pytest.fixture
def counted(monkeypatch):
    """The work that commands expect, and that they then add."""
    expected, added = [], []
    monkeypatch.setattr(runner.Progress, "expect", lambda self, work: expected.append(work))
    monkeypatch.setattr(runner.Progress, "add", lambda self, work: added.append(work))
    return expected, added


def test_a_method_that_fits_a_model_outweighs_runs_in_lockstep(zobench, counted):
    zobench("run -m problem=square_root estimator=ga,cma,response budget=60 seeds=1")
    (total, _), added = counted
    assert total == pytest.approx((180, sum(work.cost for work in added)))
    lockstep, solver, model = sorted(work.cost for work in added)
    assert model > 10 * solver > 50 * lockstep


def test_stored_runs_are_not_counted(zobench, counted):
    for seeds in (2, 3):
        zobench(f"run problem=square_root budget=60 seeds={seeds} out=r")
    assert [work.samples for work in counted[0] if work.samples] == [120, 60]
