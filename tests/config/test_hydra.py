"""What people who know Hydra expect."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import ROOT, column, contents, rows, write

from zobench.config.request import Request
from zobench.config.run_plan import make_run_plan
from zobench.methods.two_point import Gaussian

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


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        f"estimator=sph estimator.mu=0.3 {SMALL}",
        f"-m estimator=co,ga,auto estimator.N=3 estimator.mu=1.0 {SMALL}",
        f"-m estimator=ga,og optimizer.step_size=${{estimator.mu}} {SMALL}",
        "--config-dir my_configs sweep=desks budget=60 seeds=1 estimator.use_surrogate=false",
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


def test_a_config_of_format_1_points_to_the_rerun(zobench):
    shutil.copytree(ROOT / "tests/stored/results_1", "old")
    assert "zobench rerun old" in zobench("run -cp old out=again", status=2)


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
        ("defaults: [sph@estimator]\nestimator: {N: 3}\nbudget: 70", 70),
    ],
)
def test_a_global_header_in_a_groups_file(zobench, text, budget):
    write("c/estimator/mine.yaml", f"# @package _global_\n{text}\n")
    config = shown(zobench, "--config-dir c estimator=mine")
    assert (config["estimator"]["N"], config["budget"]) == (3, budget)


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
        ("+hydra.callbacks.mine._target_=mine.Callback", "Leave them out"),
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


def settings_of(line, folder=None):
    words, folder = line.split(), folder or "c" * Path("c").exists()
    request = Request.from_flags(
        [word for word in words if word != "-m"], "-m" in words, folder and Path(folder), None, None
    )
    return [setting.config for setting in make_run_plan(request).untuned]


def test_a_key_of_ones_own_is_interpolated_and_swept():
    write(
        "c/experiment/e.yaml",
        "# @package _global_\ndefaults: [override /problem: location]\nd: 8\nproblem: {dimension: '${d}'}\n"
        "estimator: {N: '${problem.dimension}'}\n",
    )
    found = settings_of("-m +experiment=e d=2,3 estimator=ga,co")
    sizes = [(each["problem"]["dimension"], each["estimator"].get("N")) for each in found]
    assert sizes == [(2, 2), (3, 3), (2, None), (3, None)]
    write("c/sweep/s.yaml", "grid: {d: [4, 5]}")
    assert [each["estimator"]["N"] for each in settings_of("+experiment=e sweep=s")] == [4, 5]


def test_a_key_that_nothing_uses_is_recorded_and_named(zobench):
    assert "note: note changes no run" in zobench(f"run +note=x {SMALL} out=x")
    zobench("run -cp x note=y out=y")
    assert [yaml.safe_load(Path(out, "config.yaml").read_text())["note"] for out in "xy"] == ["x", "y"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("# @package _global_\nbudgte: 5", "'budgte' in c/experiment/e.yaml. Did you mean 'budget'"),
        ("# @package _global_\nseed: 5", "Did you mean 'seeds'"),
        ("# @package _global_\nmu: 0.5", "Did you mean 'estimator.mu'"),
        ("# @package _global_\nestimater: {N: 5}", "Did you mean 'estimator'"),
        ("# @package _global_\nestimator: {M: 5}", "estimator ga does not have it"),
        (
            "# @package _global_\ndefaults: [override /estimator: co]\nestimator: {N: 5}",
            "co does not have it",
        ),
        ("# @package _global_\nestimator: {name: sph}", "estimator.name in c/experiment/e.yaml cannot"),
        ("# @package _global_\nevaluation: {sampels: 5}", "Did you mean 'evaluation.samples'"),
        ("# @package _global_\nestimator.N: 5", "Nest it"),
        ("# @package _global_\nestimator: sph", "override /estimator: NAME"),
        ("# @package _global_\nn: ???\nbudget: ${n}", "Missing mandatory value"),
        ("budget: 5", "# @package _global_"),
    ],
)
def test_a_slip_in_a_yaml_is_refused(zobench, text, said):
    write("c/experiment/e.yaml", text)
    assert said in zobench("run -cd c +experiment=e --cfg job", status=2)


def test_keys_that_only_a_class_has_are_set_swept_and_interpolated(examples):
    line = "-m estimator=forward estimator.hold=2 estimator.m=${estimator.hold} problem.inertia=0.1,0.5"
    found = settings_of(line, "my_configs")
    assert [(each["estimator"]["m"], each["problem"]["inertia"]) for each in found] == [(2, 0.1), (2, 0.5)]


def test_a_key_can_interpolate_what_the_problem_works_out(zobench):
    assert shown(zobench, "estimator.N=${problem.products}")["estimator"]["N"] == 30


def test_a_swept_dictionary_sets_only_its_own_keys():
    found = settings_of("-m estimator={N:5},{m:2,mu:0.3} optimizer.step_size=1e-4")
    assert [[each["estimator"][key] for key in ("N", "m", "mu")] for each in found] == [
        [5, 1, 0.05],
        [10, 2, 0.3],
    ]


def test_a_deleted_key_has_the_default_of_its_class(zobench):
    write("c/estimator/wide.yaml", "defaults: [ga]\nN: 77")
    assert shown(zobench, "-cd c estimator=wide ~estimator.N")["estimator"]["N"] == Gaussian().N


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("range(1.1,0.8,-0.1)", [1.1, 1.0, 0.9]),
        ("sort(range(10,0,-4))", [2, 6, 10]),
        ("range(1e-3,3.5e-3,1e-3)", [0.001, 0.002, 0.003]),
    ],
)
def test_a_range_has_the_values_that_one_would_type(text, values):
    assert [
        each["optimizer"]["step_size"] for each in settings_of(f"-m optimizer.step_size={text}")
    ] == values


def test_hydras_values_are_interpolated(zobench, examples):
    line = "problem.prices=${hydra:runtime.cwd}/prices.csv estimator=sph"
    config = shown(zobench, f"{line} hydra.run.dir=${{hydra.job.name}}/${{hydra:runtime.choices.estimator}}")
    assert (config["problem"]["prices"], config["out"]) == (str(Path("prices.csv").absolute()), "zobench/sph")
    line = "run -m estimator=co,ga out=${hydra:runtime.choices.estimator}"
    assert "differs between the runs" in zobench(line, status=2)


def test_one_package_is_printed(zobench):
    printed = zobench(
        "run estimator=sph hydra/job_logging=disabled hydra.output_subdir=null --cfg job -p estimator"
    )
    assert printed.startswith("# @package estimator\n") and yaml.safe_load(printed)["name"] == "sph"
    assert "Did you mean 'estimator'" in zobench("run --cfg job -p estimater", status=2)


def test_a_sweeper_in_the_config_counts_only_in_a_multirun():
    params = "# @package _global_\nhydra:\n  sweeper: {params: {budget: '100,200', estimator: 'ga,sph'}}\n"
    write("c/experiment/e.yaml", params)
    write("c/experiment/always.yaml", f"{params}  mode: MULTIRUN\n")
    lines = ("+experiment=e", "-m +experiment=e", "+experiment=always", "+experiment=always budget=300")
    assert [len(settings_of(line)) for line in lines] == [1, 4, 4, 2]


def test_a_nested_choice_runs_and_is_reported(zobench, charts):
    write("c/estimator/mine/big.yaml", "defaults: [/estimator/ga@_here_]")
    write("c/estimator/mine/small.yaml", "defaults: [mine/big@_here_]\nN: 2")
    write("c/problem/mine/small.yaml", "_target_: zobench.problems.location.Location\nx0: 1")
    zobench("run -cd c -m estimator=mine/big,mine/small problem=mine/small budget=50 seeds=1")
    (folder,) = Path("outputs").iterdir()
    assert [(row["estimator"], row["N"]) for row in rows(folder)] == [("mine/big", "10"), ("mine/small", "2")]
    assert "mine/small" in zobench("report")


def test_another_target_is_another_method(zobench):
    zobench(f"run {SMALL} out=x")
    zobench(f"run {SMALL} estimator._target_=zobench.methods.two_point.Sphere out=x")
    assert [row["estimator"] for row in rows("x")] == ["ga", "Sphere"]


def test_an_experiment_wins_over_the_update_rule_that_an_estimator_brings(zobench):
    write("c/experiment/e.yaml", "# @package _global_\noptimizer: {step_schedule: constant}")
    write("c/main.yaml", "defaults: [estimator: storm, optimizer: gd]")
    lines = ("estimator=storm", "estimator=storm +experiment=e", "-cn main")
    found = [shown(zobench, f"-cd c {line}")["optimizer"]["step_schedule"] for line in lines]
    assert found == ["power", "constant", "power"]


def test_a_key_of_ours_does_not_go_to_a_simulators_argument_of_that_name(zobench):
    write("sim.py", "def loss(x, batch=7, rate=1):\n    return 100 * batch + rate\n")
    write("c/problem/p.yaml", "_target_: sim.py:loss\nx0: [1]")
    line = "run -cd c problem=p estimator=co budget=8 seeds=1"
    zobench(f"{line} problem.batch=4 problem.rate=2 out=ours")
    zobench(f"{line} problem.args.batch=4 out=its")
    assert (column("ours", "obj"), column("ours", "problem.batch"), column("its", "obj")) == (702, 4, 401)


def test_the_first_command_is_composed_by_hydra_and_minimize_does_without():
    script = (
        "import sys, zobench.cli; zobench.minimize(sum, [1.0], method='co', budget=4); print('hydra' in sys.modules); "
        "zobench.cli.main(['run', '--dry-run']); print('hydra' in sys.modules)"
    )
    lines = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.splitlines()
    assert (lines[0], lines[-1]) == ("False", "True")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("-m problem.noise.std=1,2", "Did you mean 'problem.noise.sd'"),
        ("problem.noise={std:1}", "Did you mean 'problem.noise.sd'"),
        ("problem.args.link.hots=x", "Did you mean 'problem.args.link.host'"),
        ("sweep=slip", "Did you mean 'problem.noise.sd'"),
        ("+experiment=shared problem.noise.sd=2", "problem.noise is ${shared}"),
        ("problem.noise.sd=2", {"sd": 2, "df": 4}),
        ("+problem.noise.mean=2", {"sd": 0.1, "df": 4, "mean": 2}),
        ("+experiment=shared shared.sd=2", {"sd": 2, "df": 5}),
        ("-m problem.noise.sd=${hydra:job.num}", "jobs have no number"),
        ("estimator.name=sph", "Write estimator=NAME"),
        ("+experiment=no_hydra", "no_hydra.yaml has nothing under `hydra:`"),
        ("+experiment=no_estimator", "no_estimator.yaml is empty"),
    ],
)
def test_a_users_dictionary_keeps_its_keys_and_an_empty_section_is_named(zobench, line, expected):
    write("sim.py", "def loss(x, noise, link):\n    return x @ x\n")
    write(
        "c/problem/sim.yaml",
        "_target_: sim.py:loss\nx0: [1.0]\nnoise: {sd: 0.1, df: 4}\nargs: {link: {host: a}}",
    )
    write("c/sweep/slip.yaml", "grid: {problem.noise.std: [1, 2]}")
    experiments = {
        "shared": "shared: {sd: 1, df: 5}\nproblem: {noise: '${shared}'}",
        "no_hydra": "hydra:",
        "no_estimator": "estimator:",
    }
    for name, text in experiments.items():
        write(f"c/experiment/{name}.yaml", f"# @package _global_\n{text}\n")
    if isinstance(expected, str):
        assert expected in zobench(f"run -cd c problem=sim {line} --dry-run", status=2)
    else:
        assert shown(zobench, f"-cd c problem=sim {line}")["problem"]["noise"] == expected


def test_a_slip_under_suggested_gets_a_note_and_the_time_has_microseconds(zobench):
    write("c/estimator/mine.yaml", "defaults: [sph]\nsuggested: {pricng: {mu: 3}}")
    assert "Did you mean 'pricing'" in zobench("run -cd c estimator=mine --dry-run")
    assert shown(zobench, "out=o_${now:%f}")["out"][2:].isdecimal()
