"""What a study is asked to do, and the checks of those arguments in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from zobench.core import checks, limits
from zobench.core.arrays import Array, vector
from zobench.core.live_settings import LiveSettings
from zobench.core.method import KnownFunctions, Run
from zobench.core.problem import BaseProblem
from zobench.core.streams import Streams
from zobench.errors import InputError
from zobench.optimizers.record import Record
from zobench.space.building import space_around
from zobench.space.space import Space

POLICIES = ("raise", "skip", "avoid")


@dataclass(frozen=True, eq=False)
class Task:
    """What a study is asked to do: its start, its space, its budget, and how its samples are taken."""

    x0: Array  # (d,)
    space: Space | None
    budget: int
    seed: int
    maximize: bool = False
    on_failure: str = "raise"
    batch: int | None = None
    common_random_numbers: bool = False
    later_budgets: Sequence[int] = ()  # each takes over when the one before it is spent
    checkpoints: int = 50
    spacing: str = "linear"
    is_in_time: bool = True  # False: the world stands still, so the order of samples does not matter
    live_settings: LiveSettings = LiveSettings()  # noqa: RUF009, as it is a tuple
    # A run that an earlier release began has no control rows, and keeps its stored answer up to this step.
    stored_at_step: float | None = None

    @classmethod
    def from_problem(cls, problem: BaseProblem, budgets: Sequence[int], seed: int) -> Self:
        """Return the task of one run of a problem, which works through these budgets in turn."""
        return cls(
            x0=problem.start,
            space=problem.space,
            budget=budgets[0],
            seed=seed,
            maximize=problem.maximize,
            on_failure=problem.on_failure,
            batch=problem.batch,
            common_random_numbers=problem.common_random_numbers,
            later_budgets=budgets[1:],
            live_settings=problem.live_settings,
        )

    def make_run(self, known: KnownFunctions, record: Record) -> Run:
        """Return the `Run` that a method sees at the start of this task."""
        run = Run(
            self.x0[None], self.budget, self.space, known, Streams([self.seed], "directions"), record=record
        )
        run.is_common, run.batch = self.common_random_numbers, self.batch
        run.sign, run.live_settings = self.sign, self.live_settings
        return run

    @property
    def lenient_policy(self) -> str:
        """The `on_failure` policy to use where a failed sample must not raise: "avoid" if the task's is, or else
        "skip".
        """
        return "avoid" if self.on_failure == "avoid" else "skip"

    @property
    def sign(self) -> float:
        """The factor, 1 or −1, that turns the user's figure into a loss to minimise, and back."""
        return -1.0 if self.maximize else 1.0


def parse_start(x0: Any) -> Array:
    """Return the user's x0 as an array (d,), or raise an InputError."""
    if isinstance(x0, Mapping):
        raise InputError(
            "x0 must be a list of numbers, not a dict. Pass list(x0.values()); x has that order."
        )
    entries = np.asarray(x0, dtype=object)
    if entries.ndim > 1:
        raise InputError(
            f"x0 must be a flat list of numbers, but has shape {entries.shape}. Pass np.ravel(x0), and reshape x "
            "in your function."
        )
    return vector("x0", entries, None)


def parse_space(
    bounds: Any, start: Array, increment: Any = None, integrality: Any = None, constraints: Any = None
) -> Space | None:
    """Return the `Space` of allowed points that these arguments describe, or None if they restrict nothing."""
    lower, upper = parse_bounds(bounds, start)
    return space_around(start, lower, upper, increment, constraints, prefix="", integrality=integrality)


def parse_bounds(bounds: Any, start: Array, holds_start: bool = True) -> tuple[Any, Any]:
    """Return the lower bounds and the upper bounds, from (low, high) pairs or SciPy's `Bounds`.

    `holds_start`: whether they must contain the start.
    """
    if bounds is None:
        return None, None
    if hasattr(bounds, "lb"):  # SciPy's Bounds
        bounds = np.column_stack([bounds.lb, bounds.ub])
    pairs = np.asarray(bounds, dtype=object)
    as_lower_and_upper = "For a list of lower bounds and one of upper bounds, pass list(zip(lower, upper))."
    if pairs.shape not in ((2,), (1, 2), (len(start), 2)):
        raise InputError(
            f"bounds must be one (low, high) pair, or a pair for each of the {len(start)} coordinates. "
            f"None in a pair is no bound. {as_lower_and_upper}"
        )
    lower, upper = np.broadcast_to(pairs, (len(start), 2)).T.tolist()
    if pairs.shape != (2, 2):
        return lower, upper
    # With two coordinates, (lower, upper) has the same shape as two pairs. So a fault names that mix-up.
    try:
        box = space_around(start, lower, upper, prefix="", check_start=holds_start)
        if box is None or (box.lower < box.upper).any():
            return lower, upper
        fault = "That leaves no room to move."
    except InputError as error:
        fault = str(error)
    raise InputError(
        f"bounds is read as a (low, high) pair for each coordinate, {pairs[0].tolist()} and "
        f"{pairs[1].tolist()}, and not as (lower, upper). {fault} {as_lower_and_upper}"
    )


def parse_budget(budget: Any) -> int:
    """Return the budget as an integer, or raise an InputError."""
    return checks.integer("budget", budget, least=1, most=limits.BUDGET)


def parse_seed(seed: Any) -> int:
    """Return the seed as an integer. None and a generator give a new seed, which the result names."""
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if seed is None or isinstance(
        seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
    ):
        return int(np.random.default_rng(seed).integers(limits.SEED + 1))
    return checks.integer("seed", seed, least=0, most=limits.SEED)


def parse_batch(batch: Any, key: str = "batch") -> int | None:
    """Return the batch as an integer or None, or raise an InputError that names `key`."""
    return None if batch is None else checks.integer(key, batch, least=1, most=limits.STEP_SAMPLES)
