"""A built-in problem's run is made anew when code that it uses changes, and only then."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, rows, write

from zobench.config.request import Request
from zobench.config.run_plan import make_run_plan
from zobench.provenance import engine
from zobench.runner.batches import make_batches
from zobench.runner.execute import execute_all


def setting_of(line):
    (setting,) = make_run_plan(
        Request.from_flags([*line.split(), "seeds=1"], False, None, None, None)
    ).untuned
    return setting


@pytest.fixture
def edit(monkeypatch):
    """Adds a statement to every module whose name starts so, as far as the digests can tell."""
    sources = dict(engine._sources())
    monkeypatch.setattr(engine, "_sources", lambda: sources)
    monkeypatch.setattr(engine, "disk_cached", lambda name, basis, derive: derive())
    normalized, edited = engine._normalized_module, set()
    monkeypatch.setattr(
        engine, "_normalized_module", lambda name: normalized(name) + " Pass" * (name in edited)
    )

    def edit(start):
        edited.update(name for name in sources if name.startswith(f"zobench.{start}"))
        engine.engine_digest.cache_clear()

    yield edit
    engine.engine_digest.cache_clear()


@pytest.mark.parametrize(
    ("estimator", "counted", "others"),
    [
        (
            "ga",
            "methods.two_point methods.updates core.descent runner.measure problems.pricing.kernels",
            "optimizers study space simulators store tables runner.workers methods.one_point problems.shop",
        ),
        ("ga problem.lower=0", "space", "optimizers study"),
        ("ga problem.period=7", "study.phase_scheduler", "problems.shop"),
        ("auto", "optimizers.search study.phase_scheduler", "problems.shop tables"),
    ],
)
def test_which_edits_renew_a_run(edit, estimator, counted, others):
    line = f"problem=pricing estimator={estimator}"
    ids = [setting_of(line).id]
    for start in others.split():
        edit(start)
    assert setting_of(line).id == ids[0]
    for start in counted.split():
        edit(start)
        ids.append(setting_of(line).id)
    assert len(set(ids)) == len(ids)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "problem=pricing estimator=ga optimizer=adam",
        "problem=strategic estimator=ogvr problem.lower=-9",
        "problem=location estimator=sph problem.inertia=0.5",
        "problem=location estimator=co estimator.hold=2",
        "problem=location estimator=co problem.batch=3",
        "problem=location estimator=co problem.live=true",
        "problem=location estimator=co problem.common_random_numbers=true",
        "problem=square_root estimator=auto problem.increment=0.5",
        "problem=regression estimator=rgd",
        "problem=shop estimator=auto",
        "problem=square_root estimator=spsa",
        "problem=square_root estimator=auto",
    ],
)
def test_the_id_covers_every_function_that_a_run_calls(line):
    setting, called = setting_of(f"{line} budget=120"), set()
    batches = make_batches([(setting, [0])], 1)
    if "pricing" in line:  # Numba would take long to compile under the profiler
        execute_all(engine.source_digest(), batches)
    sys.setprofile(lambda frame, event, argument: called.add(frame.f_globals.get("__name__")))
    try:
        (outcome,) = execute_all(engine.source_digest(), batches)
    finally:
        sys.setprofile(None)
    assert outcome.cells["status"] in ("ok", "diverged")
    # A module's top level runs when any neighbour is imported, which says nothing.
    used = {name for name in called & engine._sources().keys() if not hasattr(sys.modules[name], "__path__")}
    assert used <= set(engine.modules_used(setting.roots))


def test_a_file_counts_by_the_numbers_that_are_read_from_it(monkeypatch):
    from zobench.tables import prices

    write("p.csv", "1\n2\n")
    before, read = setting_of("problem.prices=p.csv").id, prices.read_prices
    assert setting_of("problem.prices=p.csv").id == before
    monkeypatch.setattr(
        prices, "read_prices", lambda *given: (own := read(*given))._replace(prices=own.prices + 1)
    )
    assert setting_of("problem.prices=p.csv").id != before


@pytest.mark.usefixtures("charts")
@pytest.mark.slow
def test_only_runs_whose_own_code_has_changed_are_older(zobench, edit):
    line = "run -m problem=square_root budget=200 seeds=1 out=r"
    zobench(line, "estimator=co,og")
    edit("methods.one_point")
    assert "1 new" in zobench(line, "estimator=sph")
    marked = [line for line in zobench("report r").splitlines() if "[older zobench] " in line]
    assert marked and all("ZO-OG" in line for line in marked)
    assert "1 new, 1 reused" in zobench(line, "estimator=co,og")
    assert "older" not in zobench("report r") and len(rows("r")) == 4


def test_the_first_command_loads_no_later_layer_and_starts_no_workers():
    code = (
        "import sys; from zobench.cli import main; main(['run', 'estimator=ga', 'problem=pricing', 'budget=200'])\n"
        "import psutil; print(len(psutil.Process().children()))\n"
        "print(*(module.__file__ for name, module in sys.modules.items() if name.startswith('zobench')), sep='|')"
    )
    *_, children, files = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    loaded = {Path(file).relative_to(ROOT / "zobench").as_posix() for file in files.split("|")}
    spared = ("simulators", "study", "compat", "tables", "space", "runner/cluster", "config/imports")
    assert children == "0" and not [file for file in loaded if file.startswith(spared)]
