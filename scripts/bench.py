"""`make bench`: zobench as a whole process, beside a plain NumPy loop and the random bits alone.

Parts: `grid` (one core), `cited` (that grid with `guided` and `storm`), `tables` (make tables, on one and two workers),
`scaling`, `own` (the example problem beside `linear_demand`),
`slow` (a simulator that waits), `calls` (the cost of `minimize` for each call), `response` (its own time),
`release` (whole commands beside those of 0.3), `tracking` (a call beside one of 0.3, with the watch on its files) and
`report` (that of 1,000 settings).
It runs on Linux and macOS. Earlier releases are baselines too, where the git history has them.
"""

import csv
import inspect
import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import psutil
from baseline import pricing_oracle, samples_a_second, strategic_oracle
from bench_calls import compare_calls
from bench_report import compare_reports
from reproduce import has_real_data

import zobench
from zobench.config.run_plan import make_run_plan
from zobench.runner.environment import one_thread_variables

GRID = [
    *("-m", "problem=pricing", "optimizer.step_size=1e-5,1e-4,1e-3,1e-2"),
    *("estimator.mu=0.004,0.02,0.1,0.5,2.5", "estimator.N=1,10,100", "seeds=20", "n_jobs=1"),
]
RUN = [sys.executable, "-m", "zobench", "run"]
REPEATS = 3
ROOT = Path(__file__).parents[1]
RELEASES = {"0.1": "aaaf76d", "0.2": "86fbbfc", "0.3": "8ff68d6"}


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # the peak of its largest process
    samples: Counter[str]  # by problem
    cpu_seconds: float


def measure(command: list[str], out_flag: str = "out=", cores: int | None = None, source: str = "") -> Timing:
    """A whole process, into an empty folder. `source` is the folder of the zobench to run."""
    peak, is_over = [0], threading.Event()

    def watch(parent: psutil.Process) -> None:
        while not is_over.wait(0.2):
            try:
                peak.append(max(each.memory_info().rss for each in [parent, *parent.children(True)]))
            except psutil.Error:
                continue

    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"LOKY_MAX_CPU_COUNT": str(cores)} if cores else {})
        environment |= {"PYTHONPATH": source, "PYTHONSAFEPATH": "1"} if source else {}
        started, used = time.perf_counter(), os.times()
        process = subprocess.Popen(
            [*command, out_flag + folder], env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        threading.Thread(target=watch, args=(psutil.Process(process.pid),)).start()
        errors = process.communicate()[1]
        seconds = time.perf_counter() - started
        cpu_seconds = sum(os.times()[2:4]) - sum(used[2:4])  # of the children
        is_over.set()
        if process.returncode:
            sys.exit(errors.decode())
        samples: Counter[str] = Counter()
        for file in Path(folder).rglob("results.csv"):
            for row in csv.DictReader(file.read_text("utf-8").splitlines()):
                samples[row["problem"]] += int(row["samples"])
    return Timing(seconds, max(peak) / 1e6, samples, cpu_seconds)


@cache
def data() -> dict[str, list[str]]:
    is_real = has_real_data(False)
    real = {"pricing": ["problem.week=8"], "strategic": ["problem.data=credit"]}
    return {kind: overrides if is_real else [] for kind, overrides in real.items()}


def baseline_rate(kind: str) -> float:
    problem = make_run_plan([f"problem={kind}", *data()[kind]]).untuned[0].problem
    if kind == "pricing":
        return samples_a_second(pricing_oracle(problem.theta), problem.start, 0.1, 1e-5)
    return samples_a_second(strategic_oracle(problem.agents), problem.start, 1.0, 0.01)


def floor_rate() -> float:
    """What a pricing sample needs here: 16 bits for each of 120 buyers, and half a direction of 30 numbers."""
    bits, samples, started = np.random.PCG64(0), 2_000_000, time.perf_counter()
    for _ in range(samples // 1000):
        bits.random_raw(1000 * (30 + 15))
    return samples / (time.perf_counter() - started)


def grid() -> None:
    # Interleaved, so that a change in the machine's load touches all three alike.
    rounds = [
        (baseline_rate("pricing"), measure([*RUN, "estimator=ga", *GRID, *data()["pricing"]]), floor_rate())
        for _ in range(REPEATS)
    ]
    baseline, floor = (median(each[i] for each in rounds) for i in (0, 2))
    timing = sorted(each[1] for each in rounds)[REPEATS // 2]
    print(
        f"\nGrid on one core: {timing.samples.total():,} samples in {timing.seconds:.2f} s (median of {REPEATS})"
    )
    for name, rate in {
        "baseline": baseline,
        "zobench": timing.samples.total() / timing.seconds,
        "floor": floor,
    }.items():
        print(f"  {name:10}{rate:12,.0f} samples/s {1e6 / rate:7.2f} µs {rate / baseline:6.1f}× the baseline")


def cited() -> None:
    names = ("ga", "guided", "storm")
    rounds = [
        {name: measure([*RUN, f"estimator={name}", *GRID, *data()["pricing"]]) for name in names}
        for _ in range(REPEATS)
    ]
    costs = {name: median(r[name].cpu_seconds / r[name].samples.total() for r in rounds) for name in names}
    print(f"\nThe same grid with other estimators: CPU time a sample (median of {REPEATS})")
    for name, cost in costs.items():
        print(f"  {name:10}{1e6 * cost:7.2f} µs {cost / costs['ga']:6.2f}× ga")


def tables() -> None:
    command = [sys.executable, str(Path(__file__).with_name("reproduce.py")), "tables"]
    rounds = [
        (
            {cores: measure(command, "--out=", cores) for cores in (1, 2)},
            {kind: baseline_rate(kind) for kind in data()},
        )
        for _ in range(REPEATS)
    ]
    timings = {cores: sorted(each[cores] for each, _ in rounds)[REPEATS // 2] for cores in (1, 2)}
    rates = {kind: median(each[kind] for _, each in rounds) for kind in data()}
    alone = sum(count / rates[kind] for kind, count in timings[1].samples.items())
    print(
        f"\nmake tables: {timings[1].samples.total():,} samples, which take the baseline {alone:.0f} s on one core"
    )
    for cores, timing in timings.items():
        print(
            f"  workers: {cores} {timing.seconds:7.1f} s {timing.megabytes:6.0f} MB "
            f"{alone / cores / timing.seconds:6.1f}× the baseline "
            f"{timings[1].seconds / timing.seconds:5.2f}× one worker"
        )


def scaling() -> None:
    base = {"seeds": 400, "budget": 5000, "problem.products": 30}
    print("\nScaling on one core, from " + " ".join(f"{key}={value}" for key, value in base.items()))
    timings = {}
    for grown in ("nothing", *base):
        sizes = [f"{key}={value * (10 if key == grown else 1)}" for key, value in base.items()]
        timing = timings[grown] = measure([*RUN, "estimator=ga", "n_jobs=1", *sizes])
        print(
            f"  10× {grown:18}{timing.seconds:6.1f} s {timing.seconds / timings['nothing'].seconds:5.1f}× "
            f"{timing.megabytes:6.0f} MB {timing.megabytes / timings['nothing'].megabytes:5.2f}×"
        )


def own() -> None:
    """Time whole commands. Start-up weighs most at the usual budget, and the samples at the larger one."""
    line = [*RUN, "--config-dir", str(ROOT / "examples/my_configs"), "estimator=ga", "seeds=200", "n_jobs=1"]
    budgets, names = (5000, 100_000), ("linear_demand", "parking")
    rounds = [
        {
            (name, budget): measure([*line, f"problem={name}", f"budget={budget}"])
            for budget in budgets
            for name in names
        }
        for _ in range(REPEATS)
    ]
    print(f"\nThe example zobench.Problem with 200 seeds: CPU time a sample (median of {REPEATS})")
    seconds = {key: median(each[key].cpu_seconds for each in rounds) for key in rounds[0]}
    samples = {key: timing.samples.total() for key, timing in rounds[0].items()}
    for budget in budgets:
        built_in, users = (1e6 * seconds[name, budget] / samples[name, budget] for name in names)
        print(
            f"  budget {budget:7,}: linear_demand {built_in:.2f} µs, parking {users:.2f} µs, {users / built_in:.2f}×"
        )


def waiting(x, rng):
    time.sleep(0.08)
    return x @ x + rng.normal()


def slow() -> None:
    print("\nA simulator that waits 80 ms: auto with 800 samples, and 100 more for evaluation")
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "waits.py")).write_text(f"import time\n{inspect.getsource(waiting)}")
        line = [
            *RUN,
            "problem=custom",
            f"problem.function={file}:waiting",
            "problem.x0=[1,2,3]",
            "estimator=auto",
            "budget=800",
            "seeds=1",
        ]
        line += ["evaluation.samples=84", "evaluation.checkpoints=0", "evaluation.checkpoint_samples=8"]
        one, eight = (measure([*line, f"n_jobs={count}"]).seconds for count in (1, 8))
    print(f"  zobench run  1 worker {one:5.1f} s   8 workers {eight:5.1f} s {one / eight:5.1f}×")
    one, eight = (timed(zobench.minimize, waiting, [1, 2, 3], budget=400, workers=count) for count in (1, 8))
    print(
        f"  minimize, with 400 samples: 1 worker {one:5.1f} s   8 workers {eight:5.1f} s {one / eight:5.1f}×"
    )


def timed(function, *arguments, **keywords) -> float:
    started = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - started


def calls() -> None:
    import cma
    import nevergrad

    rng, x0, budget = np.random.default_rng(0), np.ones(5), 5000

    def loss(x, rng=rng):
        return x @ x + rng.normal()

    def with_cma() -> None:
        search = cma.CMAEvolutionStrategy(x0, 0.5, {"verbose": -9, "popsize": 8})
        for _ in range(budget // 8):
            search.tell(points := search.ask(), [loss(x) for x in points])

    ways = {
        "the function alone": lambda: [loss(x0) for _ in range(budget)],
        "minimize, auto": lambda: zobench.minimize(loss, x0, budget=budget),
        "minimize, sph": lambda: zobench.minimize(loss, x0, budget=budget, method="sph"),
        "cma": with_cma,
        "nevergrad, TBPSA": lambda: nevergrad.optimizers.TBPSA(5, budget=budget).minimize(loss),
    }
    rounds = [{name: timed(way) for name, way in ways.items()} for _ in range(2 + REPEATS)]
    seconds = {name: median(each[name] for each in rounds) for name in ways}
    print(f"\nThe time for each call, in five dimensions with {budget:,} calls")
    for name, own in seconds.items():
        print(f"  {name:20}{1e6 * own / budget:7.1f} µs {own / seconds['minimize, auto']:6.2f}× auto")
    for method in ("auto", "sph"):
        beside("0.1", "bowl", method, repeats=5)


@contextmanager
def versions(release: str) -> Iterator[dict[str, str]]:
    """The folders of this zobench and of a release."""
    archive = subprocess.run(["git", "archive", RELEASES[release]], cwd=ROOT, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        if not archive.returncode:
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            subprocess.run([sys.executable, "-m", "compileall", "-q", f"{folder}/zobench"], check=True)
        yield {"now": str(ROOT)} | ({} if archive.returncode else {f"zobench {release}": folder})


def beside(release: str, *case: str, repeats: int = REPEATS, patience: float = 60) -> None:
    """A case of bench_cases.py, in turns under each version."""
    command = [sys.executable, str(Path(__file__).with_name("bench_cases.py")), *case]

    def once(folder: str) -> list[float]:
        try:
            environment = os.environ | one_thread_variables() | {"PYTHONPATH": folder}
            return [*map(float, subprocess.check_output(command, env=environment, timeout=patience).split())]
        except subprocess.TimeoutExpired:
            return [np.inf, np.nan]

    with versions(release) as folders:
        rounds = [{name: once(folder) for name, folder in folders.items()} for _ in range(repeats)]
    now = median(each["now"][0] for each in rounds)
    for name in folders:
        seconds, count = np.median([each[name] for each in rounds], axis=0)
        figures = f"{seconds:7.3f} s {count:9,.0f} calls of f {seconds / now:6.2f}× now"
        print(f"  {' '.join(case):24}{name:13}{figures if seconds < np.inf else f'over {patience:g} s'}")


def response() -> None:
    print("\nresponse with 200 samples of a logit market, by products and by the form of f")
    beside("0.2", "market", "30", "plain")
    beside("0.2", "market", "30", "vectorized")
    beside("0.2", "market", "300", "vectorized", repeats=1)


def release() -> None:
    thousand = [f"estimator.{key}=range(1,11)" for key in ("mu", "N", "m")]
    commands = {
        "the first command": ["estimator=ga", "problem=pricing", *data()["pricing"]],
        "the grid": ["estimator=ga", *GRID, *data()["pricing"]],
        "--dry-run, 1,000 settings": ["-m", *thousand, "--dry-run"],
        "--help": ["--help"],
    }
    print("\nWhole commands in turns with zobench 0.3 (median of 7)")
    with versions("0.3") as folders:
        for name, words in commands.items():
            rounds = [
                [measure([*RUN, *words], source=each).seconds for each in folders.values()] for _ in range(8)
            ]
            now, *then = np.median(rounds[1:], axis=0)  # the first round fills the caches
            print(
                f"  {name:28}{now:6.2f} s",
                *(f"{now / seconds:6.2f}× its {seconds:.2f} s" for seconds in then),
            )


def tracking() -> None:
    with versions("0.3") as folders:
        compare_calls(folders)


def report() -> None:
    with versions("0.3") as folders:
        compare_reports(folders)


if __name__ == "__main__":
    parts = {"grid": grid, "cited": cited, "tables": tables, "scaling": scaling, "slow": slow, "calls": calls}
    parts |= {"own": own, "response": response, "release": release, "tracking": tracking, "report": report}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(f"The parts are {', '.join(parts)}, as in: make bench PARTS=grid")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}"
    )
    measure([*RUN, "seeds=1"])  # compiles the kernels
    for part in sys.argv[1:] or parts:
        parts[part]()
