"""A run is made anew when its code changes, and never for another Python, folder or zobench."""

import ast
import hashlib
import random
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, column, contents, process, rows, write

from zobench.compat import results as upgrade
from zobench.provenance import loading
from zobench.provenance.engine import normalized_ast
from zobench.provenance.sources import locate

SYNTAX = """
import a.b as c
from .. import d
@c.e(1, *d, k=0x1F, **d)
class A(B, metaclass=M):
    x: int = 1_000
    async def f(self, p, /, q=-1.5e3, *r, s, t=None, **u) -> "A":
        async with p as (v, w), q:
            yield [await i async for i in r if not i]
def g():
    global z
    try:
        z = {**d, 2j: b"\\xff", ...: u"μ🫨"}[1:, ::2]
    except* (E, F) as error:
        raise G from error
    finally:
        del z
    match z:
        case [1, *rest] | {"k": None, **rest} | A(x=True) if (n := 1) < 2 <= 3:
            return lambda: f"a{z!r:>{n}}" "b" f"{{{z:{n}.{n}f}{z=}{z:}" f""
"""
CUSTOM = "run problem=custom problem.x0=[1,1] seeds=1"
TUNED = "run -cd conf sweep=tuned"


def edit(file, old, new):
    assert old in Path(file).read_text()
    write(file, Path(file).read_text().replace(old, new))


def forget(folder):
    """What a new process would not know of the code in this folder."""
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(folder)):
            del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if not entry.startswith(str(folder))]
    sys.path_importer_cache.clear()
    loading._IMPORTER.sources.clear()
    loading._DEPENDENCIES.clear()


@pytest.fixture
def project():
    """results_1 and results_2 were written by zobench 0.1 and 0.2, under Python 3.11."""
    shutil.copytree(ROOT / "tests/stored/project_2", ".", dirs_exist_ok=True)
    write("calls.txt", "")


def calls():
    return len(Path("calls.txt").read_text())


def test_the_normalized_ast_is_the_same_under_every_python():
    # From Python 3.11.7, 3.12.1 and 3.13.0. Any other value makes users pay for their runs again.
    assert hashlib.sha256(normalized_ast(SYNTAX).encode()).hexdigest()[:16] == "d5a6a4dab79427e0"


def test_different_code_has_a_different_normalized_ast():
    texts = [
        "f(a, b)",
        "f(a(b))",
        "f(a)(b)",
        "f(b, a)",
        "f(a=b)",
        "f(1)",
        "f(1.0)",
        "f(True)",
        "f('1')",
        "f(None)",
    ]
    texts += [
        "f()",
        "f([])",
        "a[b:]",
        "a[:b]",
        "f'{a}b'",
        "f'b{a}'",
        "f'{a!r}b'",
        "{**a, b: c}",
        "{b: c, **a}",
    ]
    texts += ["if a:\n b\n c", "if a:\n b\nc", "if a:\n b\nelse:\n c", "f('a', 'b')", "f('a\\', \\'b')"]
    assert len(set(map(normalized_ast, texts))) == len(texts)


def test_no_docstring_counts():
    source = 'try:\n import a\nexcept E:\n def f():\n  "Text."\n  return 1\n'
    assert (
        normalized_ast(source)
        == normalized_ast(source.replace("Text", "Other"))
        != normalized_ast(source.replace("1", "2"))
    )


@pytest.mark.parametrize(("python", "dump"), [((3, 11), "2d6564e1c6fccc05"), ((3, 12), "7282a83cdae348be")])
def test_the_releases_checksums_under_another_python(python, dump):
    """The values are of `ast.dump` under those Pythons."""
    if python > sys.version_info[:2]:
        pytest.skip("only upgrades of Python are followed")
    tree = ast.parse(SYNTAX[: SYNTAX.index("lambda")] + "f'a{z!r}'")
    assert hashlib.sha256(upgrade._old_ast_dump(tree, python).encode()).hexdigest()[:16] == dump


@pytest.mark.parametrize(
    ("top", "inside"),
    [
        ("sys.path.insert(0, str(HERE / 'lib'))\nimport plant", "pass"),
        ("for d in ['lib']: sys.path += [str(HERE / d)]\nfrom plant import rate\nsys.path.pop()", "pass"),
        ("sys.path.append('lib')", "import plant"),
        ("sys.path.append('lib')", "importlib.import_module('plant')"),
        ("sys.path.append('lib')\nNAME = 'plant'\nrate = __import__(NAME).rate", "pass"),
        ("sys.path.append('lib')\nmodel = importlib.import_module('PLANT'.lower())", "pass"),
        ("sys.path.append('lib')\nimport runpy\nrate = runpy.run_path('lib/plant.py')['rate']", "pass"),
    ],
)
def test_modules_in_other_folders_count(tmp_path, monkeypatch, top, inside):
    head = "import importlib, os, sys\nfrom pathlib import Path\nHERE = Path(__file__).parent\n"
    write("here/sim.py", f"{head}{top}\ndef loss(x):\n    {inside}\n")
    write("here/lib/plant.py", "from parts.pump import rate\n")
    write("here/lib/parts/pump.py", "rate = 1\n")
    write("here/lib/plot.py", "colour = 1\n")

    def checksum(folder):
        forget(tmp_path)
        monkeypatch.chdir(tmp_path / folder)
        return locate("problem.function", "sim.py:loss").checksum

    first = checksum("here")
    shutil.copytree(tmp_path / "here", tmp_path / "moved")
    assert checksum("moved") == first
    edit("lib/plot.py", "1", "2")
    edit("lib/parts/pump.py", "1", "1  # a second")
    assert checksum("moved") == first
    edit("lib/parts/pump.py", "1", "2")
    assert checksum("moved") != first


ONLY_A_CALL_LOADS = [
    "lib = os.path.join(os.path.dirname(__file__), 'lib'); sys.path.append(lib); import plant",
    "sys.path.insert(0, f'{Path(__file__).resolve().parents[0]}/lib'); name = 'plant'; __import__(name)",
    "sys.path.extend([os.getcwd() + '/lib']); importlib.import_module(f'pl' + 'ant' if x is None else 'plant')",
    "runpy.run_path(str(Path(__file__).parent / 'lib' / 'plant.py'))",
]


@pytest.mark.parametrize("call", ONLY_A_CALL_LOADS)
def test_what_only_a_call_loads_counts(zobench, tmp_path, call):
    write(
        "sim.py",
        f"import importlib, os, runpy, sys\nfrom pathlib import Path\ndef loss(x):\n    {call}\n    return 0",
    )
    write("lib/plant.py", "rate = 1\n")
    line = f"{CUSTOM} problem.function=sim.py:loss estimator=co budget=8 out=r"
    assert "1 new" in zobench(line)
    edit("lib/plant.py", "1", "1  # a second")
    assert "1 reused" in zobench(line)
    edit("lib/plant.py", "1", "2")
    assert "1 new" in zobench(line)


def test_a_module_counts_that_another_file_has_loaded_before(monkeypatch):
    write("lib/plant.py", "def rate(): ...\n")
    monkeypatch.syspath_prepend(Path("lib").resolve())
    for name in ("first", "second"):
        write(f"{name}.py", "loss = __import__('PLANT'.lower()).rate\n")
        assert list(locate("problem.function", f"{name}.py:loss").dependencies) == ["plant"]


def test_installed_packages_do_not_count(monkeypatch):
    write("target/plant.py", "rate = 1\n")
    write("target/plant-1.0.dist-info/RECORD", "plant.py,,\n")
    write("target/mine.py", "")
    write("sim.py", "import mine, numpy, plant, pytest\ndef loss(x): ...\n")
    monkeypatch.syspath_prepend(Path("target").resolve())
    assert list(locate("problem.function", "sim.py:loss").dependencies) == ["mine"]


def test_an_edit_on_pythonpath_makes_new_runs_with_the_new_code(zobench, monkeypatch):
    write("lib/plant.py", "rate = 1\n")
    write("sim.py", "def loss(x):\n    import plant\n    return plant.rate\n")
    monkeypatch.syspath_prepend(Path("lib").resolve())
    line = f"{CUSTOM} problem.function=sim.py:loss estimator=co budget=8 out=r"
    assert "1 new" in zobench(line)
    assert "1 reused" in zobench(line, "n_jobs=2")
    edit("lib/plant.py", "1", "2")
    assert "1 new" in zobench(line)
    assert (column("r", "obj", superseded="true"), column("r", "obj", superseded="")) == (1, 2)


DRAWING = (
    "import random\nimport numpy as np\nLEVEL = random.random() + np.random.rand()\nloss = lambda x: LEVEL\n"
)


@pytest.mark.slow
def test_every_worker_draws_the_same_while_it_loads_a_file():
    write("sim.py", DRAWING)
    words = f"{CUSTOM} problem.function=sim.py:loss estimator=co budget=8 n_jobs=2 out=r".replace(
        "seeds=1", "seeds=4"
    )
    assert process(*words.split()).returncode == 0
    level = random.Random(0).random() + np.random.RandomState(0).rand()
    assert column("r", "obj").tolist() == pytest.approx([level] * 4)


def test_loading_keeps_the_callers_generators_and_the_files_own_seed():
    write("drawn.py", DRAWING)
    write("sim.py", "import random, numpy\nrandom.seed(5)\nnumpy.random.seed(5)\nfrom drawn import loss\n")
    random.seed(1)
    np.random.seed(1)  # noqa: NPY002
    loss = locate("problem.function", "sim.py:loss")()
    assert loss(0) == random.Random(5).random() + np.random.RandomState(5).rand()
    assert random.random() == random.Random(1).random()
    assert np.random.rand() == np.random.RandomState(1).rand()  # noqa: NPY002


@pytest.mark.usefixtures("charts")
@pytest.mark.parametrize("out", ["results_1", "results_2"])
def test_the_runs_of_a_release_are_reused_as_they_stand(zobench, project, out):
    before = contents(out)
    assert "did not watch module queue_costs" in zobench(TUNED, f"out={out}")
    printed = zobench(TUNED, f"out={out}")
    assert "0 new, 3 reused" in printed and "did not watch" not in printed
    assert (contents(out), calls()) == (
        before,
        0 if out == "results_1" else 4,
    )  # 0.1 left no sample to replay
    assert re.search(r"ZO-CO.* \[older zobench]", zobench("report", out))
    assert "1 new, 3 reused" in zobench(TUNED, "seeds=2", f"out={out}")
    assert re.search(r"ZO-CO.* \[partly older zobench]", zobench("report", out))


@pytest.mark.parametrize("out", ["results_1", "results_2"])
@pytest.mark.parametrize("file", ["queue_sim.py", "queue_noise.py", "lib/queue_costs.py"])
def test_an_edit_ends_the_reuse(zobench, project, out, file):
    released = len(rows(out))
    if file.startswith("lib"):  # the releases kept no checksum of it
        zobench(TUNED, f"out={out}")
    edit(file, "return ", "return 1 + ")
    assert "3 new, 0 reused" in zobench(TUNED, f"out={out}")
    assert [row["superseded"] for row in rows(out)] == ["true"] * released + [""] * 3
    edit(file, "return 1 + ", "return ")
    assert "0 new, 3 reused" in zobench(TUNED, f"out={out}")


def test_an_edit_also_outdates_the_runs_that_no_command_has_asked_for_since(zobench, project):
    zobench(TUNED, "out=results_2")
    edit("lib/queue_costs.py", "return ", "return 1 + ")
    line = f"{CUSTOM} problem.function=queue_sim.py:loss estimator=og estimator.m=1 budget=12 out=results_2"
    assert "1 new, 0 reused" in zobench(line)
    assert calls() == 2 + 24  # the first command's replay, the budget, and as much again for measuring


def test_other_settings_do_not_reuse_a_releases_runs(zobench, project):
    assert "3 new, 0 reused" in zobench(TUNED, "evaluation.samples=3", "out=results_1")


def test_a_run_that_was_killed_under_a_release_goes_on(zobench, project):
    line = f"{CUSTOM} problem.function=queue_sim.py:loss estimator=sph budget=20"
    zobench(line, "out=fresh")
    whole = calls()
    zobench(line, "out=results_2")
    assert calls() - whole == whole - 5  # the log holds five samples
    assert column("results_2", "obj", estimator="sph") == column("fresh", "obj")


def test_the_user_is_asked_about_runs_whose_ids_cover_modules_that_were_guessed(zobench, tmp_path):
    shutil.copytree(ROOT / "tests/stored/project_3", ".", dirs_exist_ok=True)
    write("calls.txt", "")
    before = contents("results_3")
    assert "add problem.verify=false this once" in zobench(TUNED, "out=results_3", status=2)
    for keys in ("problem.verify=false", ""):
        assert "0 new, 3 reused" in zobench(f"{TUNED} out=results_3 {keys}")
    assert (contents("results_3"), calls()) == (before, 2)
    forget(tmp_path)
    line = f"{CUSTOM} problem.function=queue_sim.py:loss estimator=sph budget=20"
    write("calls.txt", "")
    zobench(line, "out=results_3", "problem.verify=false")
    resumed = calls()
    zobench(line, "out=fresh")
    assert calls() - resumed == resumed + 5  # the log holds five samples
    forget(tmp_path)
    edit("lib/queue_rates.py", "2", "3")
    assert "3 new, 0 reused" in zobench(TUNED, "out=results_3")


def test_runs_whose_simulator_had_parameters_with_the_names_of_keys(zobench, monkeypatch):
    """Commit 8ff68d6 gave it `period` from the YAML, its own default for `batch`, and a token from the environment."""
    shutil.copytree(ROOT / "tests/stored/project_4", ".", dirs_exist_ok=True)
    monkeypatch.setenv("TOKEN", "not-a-secret")
    line, before = (
        "run -cd conf -m problem=plant estimator=co,mine budget=12 out=results",
        column("results", "obj"),
    )
    assert "set problem.args.period in its place" in zobench(line, "seeds=1", status=2)
    edit("conf/problem/plant.yaml", "period: 3", "args: {period: 3}")
    assert "0 new, 2 reused" in zobench(line, "seeds=1") and calls() == 2
    assert "2 new, 2 reused" in zobench(line, "seeds=2")
    shutil.copytree(ROOT / "tests/stored/project_4/results", "both")
    keys = "problem.args.batch=4", "problem.batch=2", "seeds=1"
    assert "0 reused" in zobench(line.replace("out=results", "out=both"), *keys)
    assert column("results", "obj", seed="0").tolist() == before.tolist()
    assert len({(row["case_id"], row["problem.args"], row["problem.token"]) for row in rows("results")}) == 1
    assert "not-a-secret" not in Path("results/results.csv").read_text()
    edit("conf/estimator/mine.yaml", "Sphere", "Gaussian")
    assert "1 new, 1 reused" in zobench(line, "seeds=1")


@pytest.mark.usefixtures("charts")
def test_a_later_engine_keeps_what_was_paid_for(zobench, project, monkeypatch):
    zobench(TUNED, "out=r")
    before, paid = contents("r"), calls()
    for module in ("config.setting", "store.manifest"):
        monkeypatch.setattr(f"zobench.{module}.engine_digest", lambda roots: "later")
    assert "0 new, 3 reused" in zobench(TUNED, "out=r")
    assert (contents("r"), calls()) == (before, paid + 2)
    assert "3 runs were made by an older zobench" in zobench("report r")
    assert not Path("r", upgrade.FIRST_SEEN).exists()
