"""Reading a sweep's YAML: its grids, tuning, seeds and published figures."""

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from zobench.config.axes import Axis, axis, intervals_of, keys_of, values_of, without
from zobench.config.names import CHOICES, RUN_KEYS
from zobench.config.overrides import parse_interval
from zobench.config.reference import ReferenceCell, parse_reference
from zobench.config.yaml_files import Config, flatten, section_of
from zobench.core import checks, limits
from zobench.errors import InputError

_VECTORS = ("problem.x0", "problem.lower", "problem.upper", "problem.names")
# `paper` stands in the sweeps that older results folders have saved: see compat/paper.py.
EXPERIMENTS = ("paper", "error_mu", "n_against_m", "sphere_gauss", "error_d", "samples_d", "samples_epsilon")
_OF_ERRORS = {"grad_error": "objective_gradient(x)"}
_OF_DESCENTS = {"grad_norm_sq": "objective_gradient(x)", "regret": "optimum()"}
# By a sweep's `report`: the metrics that it is made of, each with the method of a `Problem` that gives it.
THEORY_NEEDS = {
    "error_mu": _OF_ERRORS,
    "n_against_m": _OF_ERRORS,
    "sphere_gauss": _OF_ERRORS,
    "error_d": _OF_ERRORS,
    "samples_d": _OF_DESCENTS,
    "samples_epsilon": _OF_DESCENTS,
}


class Block(NamedTuple):
    """One entry of a sweep's `grid:`, together with the keys under `set:`."""

    axes: list[Axis]
    tune: bool = True
    estimators: tuple[Any, ...] = ()  # those that the block itself names

    def cases(self, replaced: Iterable[str]) -> set[frozenset[tuple[str, str]]]:
        """Return the block's combinations of values for the keys that are not a method's, such as `problem.week`.

        Each is a set of pairs of key and value, without the keys in `replaced`.
        """
        axes = without(self.axes, [*replaced, *filter(_is_of_method, keys_of(self.axes))])
        return {
            frozenset(zip(keys_of(axes), map(repr, itertools.chain(*values)), strict=True))
            for values in itertools.product(*(each.values for each in axes))
        }


def _is_of_method(key: str) -> bool:
    """True for a key of the estimator or the optimizer."""
    return key.partition(".")[0] in ("estimator", "optimizer")


def blocks_for(
    estimator: Any, blocks: list[Block], replaced: list[str], takes: Callable[[Config, str], bool]
) -> list[Block]:
    """Return the blocks (entries of a sweep's `grid:`) in which an estimator named on the command line is to run.

    Those are the blocks that name it. If none does, they are enough blocks to run it once on each of the sweep's
    cases. `replaced` are the command line's keys, and `takes` is `SettingBuilder.takes`.
    """
    if naming := [block for block in blocks if estimator in block.estimators]:
        return naming

    def misfit(block: Block) -> tuple[int, ...]:
        """Return a sort key that puts first the blocks that are tuned, and that set the least for other methods."""
        keys = [key for key in keys_of(block.axes) if _is_of_method(key) and key not in replaced]
        lacking = [key for key in keys if not takes({"estimator": estimator}, key)]
        return not block.tune, "optimizer" in keys, len(lacking), len(keys), -len(block.estimators)

    chosen = [block for block in blocks if not block.estimators]
    covered = {case for block in chosen for case in block.cases(replaced)}
    for block in sorted((block for block in blocks if block.estimators), key=misfit):
        cases = block.cases(replaced)
        if not cases <= covered:
            chosen.append(block)
            covered |= cases
    return chosen


@dataclass(frozen=True)
class TuningSpec:
    """The checked `tune:` section of a sweep: which values to try, in how many trials, and by which metric.

    What it leaves out is None, as the default depends on what is tuned.
    """

    trials: int | None = None
    metric: str | None = None
    samples: int | None = None  # the candidates of a random search
    grid: list[Axis] = field(default_factory=list)
    by_estimator: dict[str, list[Axis]] = field(default_factory=dict)

    @property
    def has_grid(self) -> bool:
        """True if it lists values to tune on, for all estimators or for one."""
        return bool(self.grid or any(self.by_estimator.values()))

    def axes(self, estimator: str) -> list[Axis]:
        """Return the axes on which this estimator is tuned. Those under `by_estimator` win over those of `grid`."""
        specific = self.by_estimator.get(estimator, self.by_estimator.get("other", []))
        return without(self.grid, keys_of(specific)) + specific


class Sweep(NamedTuple):
    """The checked sections of a sweep's YAML."""

    blocks: list[Block]
    seeds: Any
    tuning: TuningSpec
    report: str  # one of EXPERIMENTS, or ""
    reference: list[ReferenceCell]


def _axes(where: str, section: Any) -> list[Axis]:
    """Return an axis for each key of a grid's section. `where` names the section in messages.

    Keys that are joined by commas, as in `estimator.N,estimator.m`, vary together.
    """
    axes = []
    for key, value in flatten(section_of(where, section)).items():
        keys, values = tuple(name.strip() for name in key.split(",")), value
        if isinstance(values, str) and re.match(r"(\w+\(.*)?interval\(", values):
            values = [parse_interval(key, values)]
        elif not isinstance(values, list):
            values = [values]
        elif not values:
            raise InputError(f"{where}: {key} has no values. Give at least one.")
        elif key in _VECTORS and not any(isinstance(entry, list) for entry in values):
            raise InputError(
                f"{where}: {key}: {values} could be one vector or several values. Write one vector under "
                f"`set:` or as [{values}], and give each of several numbers a block of the grid."
            )
        if len(keys) == 1:
            axes.append(axis(key, values))
        elif all(isinstance(entry, list) and len(entry) == len(keys) for entry in values):
            axes.append(Axis(keys, [tuple(entry) for entry in values]))
        else:
            raise InputError(f"{where}: each value of {key} must be a list of {len(keys)}, one for each key.")
    return axes


def _tuning(section: Any) -> TuningSpec:
    """Check a sweep's `tune:` section, and return it as a `TuningSpec`."""
    raw = section_of("sweep.tune", section, ("trials", "metric", "samples", "grid", "by_estimator"))
    by_estimator = {
        name.strip(): _axes(f"sweep.tune.by_estimator.{names}", grid)
        for names, grid in section_of("sweep.tune.by_estimator", raw.get("by_estimator")).items()
        for name in names.split(",")
    }
    grid = _axes("sweep.tune.grid", raw.get("grid"))
    keys = keys_of([*grid, *(each for axes in by_estimator.values() for each in axes)])
    for key in keys:
        is_known = "." in key or key in (*CHOICES, *RUN_KEYS)  # KeyChecks refuses the rest, with a hint
        if is_known and not key.startswith(("estimator.", "optimizer")):
            raise InputError(
                f"sweep.tune can only choose a method's settings. Move {key} to the sweep's grid."
            )

    def count(name: str) -> int | None:
        """Return the checked positive integer at `sweep.tune.<name>`, or None if it is not set."""
        if raw.get(name) is None:
            return None
        return checks.integer(f"sweep.tune.{name}", raw[name], least=1, most=limits.RUNS)

    trials, samples = count("trials"), count("samples")
    metric = None if raw.get("metric") is None else checks.text("sweep.tune.metric", raw["metric"])
    return TuningSpec(trials, metric, samples, grid, by_estimator)


def parse_sweep(raw: Config) -> Sweep:
    """Check a sweep's YAML, and return its sections. An empty one gives one block without axes."""
    raw = section_of("the sweep", raw, ("set", "grid", "seeds", "tune", "report", "reference"))
    fixed = [axis(key, [value]) for key, value in flatten(section_of("sweep.set", raw.get("set"))).items()]
    grid, blocks = raw.get("grid") or {}, []
    for entry in grid if isinstance(grid, list) else [grid]:
        section = section_of("sweep.grid", entry)
        tune = checks.flag("tune in a block of sweep.grid", section.pop("tune", True))
        axes = _axes("sweep.grid", section)
        if ranged := list(intervals_of(axes)):
            raise InputError(
                f"{ranged[0]} in sweep.grid is an interval. List its values, or move it to sweep.tune.grid."
            )
        blocks.append(Block(without(fixed, keys_of(axes)) + axes, tune, tuple(values_of(axes, "estimator"))))
    report = checks.choice("sweep.report", raw["report"], EXPERIMENTS) if raw.get("report") else ""
    reference = parse_reference(raw.get("reference"))
    if reference and report not in ("", "paper"):
        raise InputError(
            f"sweep.report={report} has tables of its own, and takes no reference. Leave one of them out."
        )
    return Sweep(blocks, raw.get("seeds"), _tuning(raw.get("tune")), report, reference)
