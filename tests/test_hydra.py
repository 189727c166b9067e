"""What people who know Hydra expect."""

import shutil
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, column, contents, rows, write

from zobench.config.composer import Composer
from zobench.config.overrides import Typed, _simple, parse

SMALL = "problem=location budget=100 seeds=1"


def shown(zobench, line):
    return yaml.safe_load(zobench(f"run {line} --cfg job"))


def test_interpolation_sees_suggested_values_and_names_the_folder(zobench):
    zobench(
        "run -m estimator=ga,og optimizer.step_size=${estimator.mu} budget=100 seeds=1 out=o_${budget}_${problem.name}"
    )
    assert (
        column("o_100_pricing", "step_size").tolist() == column("o_100_pricing", "mu").tolist() == [0.05, 0.1]
    )
    assert "differs between the runs" in zobench("run -m budget=100,200 out=o_${budget}", status=2)
    assert "cannot resolve" in zobench("run out=${absent}", status=2)


@pytest.mark.parametrize(
    "line",
    [
        f"estimator=sph estimator.mu=0.3 {SMALL}",
        f"-m estimator=co,ga,auto estimator.N=3 estimator.mu=1.0 {SMALL}",
        f"-m estimator=ga,og optimizer.step_size=${{estimator.mu}} {SMALL}",
        pytest.param(
            "--config-dir my_configs sweep=desks budget=60 seeds=1 estimator.use_surrogate=false",
            marks=pytest.mark.slow,
        ),
        f"--config-dir my_configs sweep=small {SMALL}",
        "--config-dir my_configs +experiment=quick seeds=1",
    ],
)
def test_a_saved_command_is_repeated(zobench, examples, line):
    write("my_configs/sweep/small.yaml", "tune: {trials: 1, grid: {estimator.mu: [0.1, 1]}}\n")
    zobench(f"run {line} out=x")
    zobench("run --config-path x --config-name config out=again")
    zobench("run -cp again out=third")
    assert contents("third") == contents("again") == contents("x")


def test_an_edit_to_a_saved_config_counts_and_the_command_line_wins(zobench):
    zobench(f"run -m estimator=sph,ga {SMALL} out=x")
    write("x/config.yaml", Path("x/config.yaml").read_text().replace("budget: 100", "budget: 60"))
    zobench("run -cp x out=again seeds=2")
    assert column("again", "budget").tolist() == [60] * 4


def test_a_command_of_format_1_is_repeated(zobench, examples):
    shutil.copytree(ROOT / "tests/stored/results_1", "old")
    zobench("run -cp old out=again")
    assert column("again", "obj", estimator="og", status="ok").tolist() == pytest.approx(
        column("old", "obj", estimator="og", status="ok")
    )


def test_an_experiment(zobench, examples):
    config = shown(zobench, "--config-dir my_configs +experiment=quick")
    assert (
        config["estimator"]["name"],
        config["estimator"]["N"],
        config["problem"]["name"],
        config["budget"],
    ) == ("sph", 5, "location", 500)
    config = shown(zobench, "--config-dir my_configs +experiment=quick estimator=co budget=700")
    assert (config["estimator"]["name"], config["budget"]) == ("co", 700)
    assert "Did you mean 'quick'" in zobench("run --config-dir my_configs +experiment=quik", status=2)
    write("my_configs/experiment/wrong.yaml", "# @package _global_\nbudgte: 5\n")
    assert "Did you mean 'budget'" in zobench("run --config-dir my_configs +experiment=wrong", status=2)


@pytest.mark.parametrize(
    ("text", "budget"),
    [
        ("estimator: {_target_: zobench.methods.two_point.Sphere, N: 3}\nbudget: 70", 70),
        ("_target_: zobench.methods.two_point.Sphere\nN: 3", 5000),
        ("defaults: [sph]\nestimator: {N: 3}\nbudget: 70", 70),
    ],
)
def test_a_global_header_in_a_groups_file(zobench, text, budget):
    write("c/estimator/mine.yaml", f"# @package _global_\n{text}\n")
    config = shown(zobench, "--config-dir c estimator=mine")
    assert (config["estimator"]["N"], config["budget"]) == (3, budget)


@pytest.mark.parametrize(
    "text",
    [
        "{}",
        "_target_: f.py:f\nx0: [1e-3, null]\nN: ${budget}\nm: ???\nhydra: {job: {name: a}}",
        "set: {problem.x0: [1], budget: 5}\ngrid: [{'a,b': [[1, 2]]}, {}]\ntune: {8: {on: yes}}",
    ],
)
def test_files_that_skip_hydra_are_read_as_it_reads_them(text):
    write("c/sweep/plain.yaml", text)
    write("c/sweep/composed.yaml", f"# @package sweep\n{text}")
    composer = Composer(Path("c"))
    assert repr(composer.choice("sweep", "plain")) == repr(composer.choice("sweep", "composed"))


@pytest.mark.parametrize("defaults", ["[{estimator: sph}, _self_]", "[{override estimator: sph}]"])
def test_a_primary_config_in_the_config_dir(zobench, defaults):
    write(
        "c/config.yaml",
        f"defaults: {defaults}\nbudget: 70\nseeds: 2\nestimator: {{N: 4}}\nhydra: {{run: {{dir: there}}}}\n",
    )
    zobench("run --config-dir c")
    assert [(row["estimator"], row["N"], row["budget"]) for row in rows("there")] == [("sph", "4", "70")] * 2


def test_hydras_own_keys(zobench):
    both = "hydra.run.dir=single hydra.sweep.dir=many"
    assert [shown(zobench, line)["out"] for line in (both, f"-m {both}")] == ["single", "many"]
    assert (
        yaml.safe_load(zobench("run hydra/launcher=joblib hydra.launcher.n_jobs=3 --cfg job", bare=True))[
            "n_jobs"
        ]
        == 3
    )


@pytest.mark.parametrize(
    ("word", "ours"),
    [
        ("--info", "--cfg job"),
        ("hydra/launcher=submitit_slurm", "parallel=dask"),
        ("hydra/sweeper=optuna", "sweep=NAME"),
        ("hydra.job.chdir=true", "out"),
    ],
)
def test_what_is_unsupported_gets_one_line(zobench, word, ours):
    (line,) = zobench(f"run {word}", status=2).splitlines()
    assert "not supported" in line and ours in line


def test_suggestions_in_users_files_and_in_those_they_start_from(zobench):
    write("c/estimator/wide.yaml", "defaults: [sph]\nsuggested:\n  pricing: {mu: 0.77}\n")
    write("c/problem/small.yaml", "defaults: [pricing]\nproducts: 5\n")
    write(
        "c/problem/copied.yaml",
        "_target_: zobench.problems.location.Location\nx0: 1\nsuggested: {mu: 0.9, step_size: 0.1}\n",
    )
    found = [
        shown(zobench, f"--config-dir c estimator=wide problem={name}") for name in ("small", "strategic")
    ]
    assert [(own["estimator"]["mu"], own["optimizer"]["step_size"]) for own in found] == [
        (0.77, 3e-4),
        (4.0, 0.1),
    ]
    assert shown(zobench, "--config-dir c problem=copied")["problem"]["dimension"] == 10


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"0019-.e_/ax", "inf", "nan", "true", "null", "E"]), min_size=1, max_size=6))
def test_values_that_skip_hydras_parser_are_read_as_it_reads_them(parts):
    text = "".join(parts)
    if (ours := _simple(text)) is not None:
        theirs = OverridesParser.create().parse_override(f"key={text}").value()
        assert (ours, type(ours)) == (theirs, type(theirs))
        listed = f"[{text},1,{text}]"
        theirs = OverridesParser.create().parse_override(f"key={listed}").value()
        assert repr(parse([f"problem.key={listed}"], True, {})["problem.key"]) == repr(
            [Typed(listed, theirs)]
        )
