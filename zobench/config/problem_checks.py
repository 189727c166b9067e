"""Trying a user's `Problem` on a few points before a sweep starts.

In a batch, a wrong axis or a stray random number raises no error: it gives numbers that depend on the other runs.
So every method is called again with something changed that must not matter, and has to give the same numbers.
"""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from zobench.config.objective_check import find_mismatch
from zobench.core.arrays import Array, Arrays
from zobench.core.streams import Streams, generator
from zobench.errors import USER_FAULTS, InputError, ZobenchError, describe
from zobench.problems.interface import THEORY_CONSTANTS, Problem, for_each_run
from zobench.store.columns import is_metric

_COMPUTED_METRICS = ("obj", "obj_sampled", "regret", "cumulative_regret", "cumulative_obj")
_AXES = {
    "draw": "R, K, m, n",
    "loss": "R, K, m",
    "loss_gradient": "R, K, m, d",
    "score": "R, K, m, d",
    "objective": "R, K",
    "objective_gradient": "R, K, d",
    "optimum": "R, 1, d",
    "metrics": "R, K",
}
_OF_DRAWS = ("loss", "loss_gradient", "score")  # the methods that take x and draws
_SPREAD = 0.1  # how far the points lie from x₀, as a share of it
_ROUNDING = 1e-9  # a matrix product may round differently in a batch of another size


def check_problem(problem: Problem, twin: Problem) -> None:
    """Try a user's problem on a few points, and raise `InputError` for wrong shapes, stray randomness, leaks between
    runs, or an `objective` or `optimum` that does not fit its loss.

    `twin` has the same keys, and shares no state with it: its file was loaded anew.
    """
    if problem.defines("optimum") and not problem.defines("objective"):
        raise InputError(
            f"{type(problem).__name__} has `optimum`, but regret also needs `objective`. Add it."
        )
    if missing := [name for name in problem.dependencies if not Path(name).is_file()]:
        raise InputError(f"problem.depends_on names {missing[0]}, which is no file. Check the path.")
    with np.errstate(all="ignore"):
        _ProblemCheck(problem, twin).check()


def _shape_hint(method: str, value: object, sizes: dict[str, int]) -> str:
    """Return the advice, for an error message, on a method's `value` that has the wrong type or shape."""
    if method == "draw" and isinstance(value, tuple | dict):
        return (
            "Join the parts of a draw along its last axis, as in np.concatenate([a, b[..., None]], axis=3) for a of "
            "(R, K, m, n) and b of (R, K, m). In `loss`, they are then draws[..., :-1] and draws[..., -1]."
        )
    if method == "draw" and getattr(value, "shape", None) == (sizes["R"], sizes["K"], sizes["m"]):
        return "A draw of one number has n = 1: return draws[..., None], and read draws[..., 0] in `loss`."
    return "Check its axes."


def _expected_shape(axes: list[str], sizes: dict[str, int], found: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape for the axis names `axes`, with the lengths in `sizes`.

    The last axis of a draw, n, may have the length that was `found`.
    """
    lengths = sizes | {"1": 1, "n": found[-1] if found else 0}
    return tuple(lengths[axis] for axis in axes)


class _RecordingStreams(Streams):
    """Random streams that record the shapes that they are asked for."""

    def __init__(self, seeds: Sequence[int], name: str) -> None:
        super().__init__(seeds, name)
        self.requests: list[tuple[int, ...]] = []

    def _take(self, kind: str, shape: tuple[int, ...]) -> Array:
        """Return random numbers as `Streams` does, and record `shape` in `requests`."""
        self.requests.append(shape)
        return super()._take(kind, shape)

    @property
    def has_lent_generators(self) -> bool:
        """True if the problem has used `rng.generators`."""
        return "generators" in vars(self)


class _ProblemCheck:
    """Tries a user's problem on a small batch of runs and points, and raises `InputError` for any fault.

    The batch's axes all differ in length, so that none can pass for another.
    """

    def __init__(self, problem: Problem, twin: Problem) -> None:
        self.problem, self.twin, self.name = problem, twin, type(problem).__name__
        runs, points = [size for size in (3, 4, 5) if size != problem.d][:2]
        self.m = 101 if problem.d < 100 else 7  # draws that are counts show a small leak only now and then
        self.seeds = list(range(runs))
        steps = generator(0, "problem check").uniform(-1, 1, (runs, points, problem.d))
        self.x = problem.clip(
            problem.start + _SPREAD * np.where(problem.start, problem.start * steps, abs(steps))
        )

    def check(self) -> None:
        """Run all checks, and raise `InputError` at the first that fails."""
        batch = self._batch(self.problem, self.seeds)
        rng = _RecordingStreams(self.seeds, "draws")
        first = self._outputs(batch, self.x, rng)
        if not np.isfinite(first["loss"]).any():
            raise InputError(f"{self.name}.loss is not finite near x0. Check `draw`, `loss` and problem.x0.")
        self._check_requests(rng)
        self._check_instances_repeat()
        self._check_calls_repeat(batch, first)
        self._check_runs_independent(first)
        self._check_points_independent(batch, first, rng.has_lent_generators)
        self._check_objective(batch, first, rng.has_lent_generators)
        self._check_optimum(batch, first)
        self._check_descriptions(first)

    @contextmanager
    def _calling(self, method: str) -> Iterator[None]:
        """Within a `with` block, turn an exception in the user's `method` into an `InputError` that shows its line."""
        try:
            yield
        except ZobenchError:
            raise
        except USER_FAULTS as error:
            file = inspect.getfile(inspect.unwrap(getattr(type(self.problem), method)))
            lines = [f"{self.name}.{method} failed with {describe(error, file)}"]
            if method in _AXES and isinstance(error, ValueError | IndexError):
                lines.append(
                    f"It is to return ({_AXES[method]}). x is (R, K, d), and draws are (R, K, m, n)."
                )
            if method == "draw" and isinstance(error, TypeError | AttributeError):
                lines.append(
                    "rng.normal(K, m, n) and rng.uniform(K, m, n) take only a shape, and put R in front. "
                    "For other distributions, rng.generators has a NumPy generator for each run."
                )
            raise InputError("\n".join(lines)) from None

    def _batch(self, problem: Problem, seeds: list[int]) -> Problem:
        """Check `draw_instance`, and return the problem as a batch with one run for each seed."""
        with self._calling("draw_instance"):
            drawn = [problem.draw_instance(generator(seed, "instance")) for seed in seeds]
            if not all(isinstance(each, Mapping) for each in drawn):
                raise InputError(f"{self.name}.draw_instance must return a dictionary of numbers or arrays.")
            if len({frozenset((name, np.shape(each[name])) for name in each) for each in drawn}) > 1:
                raise InputError(f"{self.name}.draw_instance must give every seed the same names and shapes.")
            return problem.for_seeds(seeds)

    def _call(self, batch: Problem, method: str, *arguments: Any) -> Any:
        """Call the problem's `method` on copies of the arrays and return its result, raising if it changes one."""
        given = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        with self._calling(method):
            found = getattr(batch, method)(*given)
        for before, after in zip(arguments, given, strict=True):
            if isinstance(before, np.ndarray) and not np.array_equal(before, after, equal_nan=True):
                raise InputError(f"{self.name}.{method} changes an array that it is given. Work on a copy.")
        return found

    def _outputs(self, batch: Problem, x: Array, rng: Streams, draws: Array | None = None) -> Arrays:
        """Call each of the problem's methods at x, check the shapes, and return the arrays by the method's name.

        Those that take draws get `draws`, or else fresh ones.
        """
        sizes = {"R": len(x), "K": x.shape[1], "m": self.m, "d": x.shape[2]}
        found = {"draw": self._check_shape("draw", self._call(batch, "draw", x, self.m, rng), sizes)}
        draws = found["draw"] if draws is None else draws
        arguments = dict.fromkeys(_OF_DRAWS, (x, draws))
        calls = {**arguments, "objective": (x,), "objective_gradient": (x,), "optimum": ()}
        for method, given in calls.items():
            if batch.defines(method):
                found[method] = self._check_shape(method, self._call(batch, method, *given), sizes)
        metrics = self._call(batch, "metrics", x)
        if not isinstance(metrics, dict):
            raise InputError(f"{self.name}.metrics must return a dictionary of arrays (R, K).")
        return found | {
            f"metrics {name}": self._check_shape("metrics", metrics[name], sizes) for name in metrics
        }

    def _check_shape(self, method: str, value: object, sizes: dict[str, int]) -> Array:
        """Return a copy of `value`, or raise `InputError` unless it is a numeric array of `method`'s shape."""
        axes = _AXES[method].split(", ")
        if method == "optimum" and isinstance(value, np.ndarray):
            value = for_each_run(value, sizes["R"], sizes["d"])
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            fault = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else type(value).__name__
        elif value.shape != _expected_shape(axes, sizes, value.shape):
            fault = f"the shape {value.shape}"
        else:
            return value.copy()
        raise InputError(
            f"{self.name}.{method} must return an array of numbers ({_AXES[method]}), but returned {fault} for "
            f"R = {sizes['R']} runs, K = {sizes['K']} points, m = {sizes['m']} draws and d = {sizes['d']} coordinates. "
            + _shape_hint(method, value, sizes)
        )

    def _refuse_changes(self, expected: Arrays, found: Arrays, fault: str) -> None:
        """Raise `InputError` with the text `fault` for the first method whose numbers are not the expected ones."""
        for name, values in expected.items():
            noise = _ROUNDING * np.abs(values[np.isfinite(values)].astype(float)).max(initial=0)
            is_same = name in found and found[name].shape == values.shape
            if not (is_same and np.allclose(values, found[name], _ROUNDING, noise, equal_nan=True)):
                raise InputError(f"{self.name}.{name.split()[0]} {fault}")

    def _check_requests(self, rng: _RecordingStreams) -> None:
        """Refuse a `draw` that asked `rng` for a shape not starting with (points, draws), or that used `rng.generators`
        together with common random numbers.

        Common random numbers and shuffled rounds hand out random numbers by those axes.
        """
        if wrong := [shape for shape in rng.requests if shape[:2] != (self.x.shape[1], self.m)]:
            raise InputError(
                f"{self.name}.draw asked rng for the shape {wrong[0]}, with K = {self.x.shape[1]} points and "
                f"m = {self.m} draws. Each request must start with K and m, as in rng.normal(x.shape[1], m, n)."
            )
        if rng.has_lent_generators and self.problem.common_random_numbers:
            raise InputError(
                f"{self.name}.draw uses rng.generators, which cannot give common random numbers. "
                "Use rng.normal and rng.uniform, or leave out problem.common_random_numbers."
            )

    def _check_instances_repeat(self) -> None:
        """Refuse a `draw_instance` that gives other numbers for the same seed."""
        drawn = self._batch(self.problem, self.seeds).instance
        again = self._batch(self.problem, self.seeds).instance
        numeric = [name for name, values in drawn.items() if values.dtype.kind in "biuf"]
        for name in numeric:
            self._refuse_changes(
                {"draw_instance": drawn[name]},
                {"draw_instance": again[name]},
                "gave other numbers for the same seed. Take all randomness from its argument rng, not from np.random.",
            )

    def _check_calls_repeat(self, batch: Problem, first: Arrays) -> None:
        """Refuse methods that give other numbers for the same random numbers, and a `draw` that ignores `rng`."""
        self._refuse_changes(
            first,
            self._outputs(batch, self.x, Streams(self.seeds, "draws")),
            "gave other numbers when it was called again. Take all randomness from the rng of `draw`, not from "
            "np.random, and keep nothing between calls.",
        )
        draws, others = first["draw"], self._call(batch, "draw", self.x, self.m, Streams(self.seeds, "other"))
        if (draws != draws[:, :, :1]).any() and np.array_equal(draws, others):
            raise InputError(
                f"{self.name}.draw gives the same random numbers in every call. Take them from its argument rng."
            )

    def _check_runs_independent(self, first: Arrays) -> None:
        """Refuse a problem whose results for a run differ between running it alone and in a batch with other runs."""
        # In reverse, so that the twin first meets another run than the batch did.
        for r, seed in reversed(list(enumerate(self.seeds))):
            self._refuse_changes(
                {name: values[r : r + 1] for name, values in first.items()},
                self._outputs(self._batch(self.twin, [seed]), self.x[r : r + 1], Streams([seed], "draws")),
                "gives a run other numbers alone than beside other runs, so numbers leak between runs. Look for a "
                "sum, mean or index over the first axis or over all axes, and for what is kept from an earlier call, "
                "as in a global variable.",
            )

    def _check_points_independent(self, batch: Problem, first: Arrays, has_own_generators: bool) -> None:
        """Refuse a problem whose results at the first point and draw change when only the other points and draws do."""
        x, draws = self.x.copy(), first["draw"].copy()
        x[:, 1:] = np.roll(x, 1, axis=0)[:, 1:]
        draws[:, 1:] = np.roll(draws, 1, axis=0)[:, 1:]
        draws[:, 0, 1:] = draws[:, 0, :1]
        found = self._outputs(batch, x, Streams(self.seeds, "draws"), draws)

        def at_first_point(outputs: Arrays) -> Arrays:
            """Return the part of `outputs` that must not change: that of the first point and its first draw."""
            at_point = {name: values[:, 0] for name, values in outputs.items()}
            if has_own_generators:  # how much of one is used up can depend on the other points
                del at_point["draw"]
            return at_point | {name: at_point[name][:, 0] for name in _OF_DRAWS if name in at_point}

        self._refuse_changes(
            at_first_point(first),
            at_first_point(found),
            "gives a point other numbers when only the other points or draws change. Look for a sum, mean or index "
            "over the axes K or m, and for what is kept from an earlier call.",
        )

    def _check_objective(self, batch: Problem, first: Arrays, has_own_generators: bool) -> None:
        """Refuse an `objective` that is NaN at x₀, or that is clearly not the mean of `loss` there and nearby."""
        if "objective" not in first:
            return
        x = self.x.copy()
        x[:, 0] = self.problem.start
        objective = self._call(batch, "objective", x)
        if np.isnan(objective[:, 0]).any():
            raise InputError(
                f"{self.name}.objective is NaN at x0. Correct it, or leave it out: it is optional."
            )
        if self.problem.has_rare_losses:
            return

        def sample(m: int, rng: Streams) -> Array:
            """Return the losses of `m` fresh draws at each point of x."""
            return self._call(batch, "loss", x, self._call(batch, "draw", x, m, rng))

        numbers_a_draw = max(first["draw"].shape[3], self.problem.d)
        if mismatch := find_mismatch(sample, objective, numbers_a_draw, has_own_generators):
            hint = (
                "One of them has the wrong sign: both are minimised."
                if mismatch.is_opposite
                else "Correct one of them."
            )
            raise InputError(
                f"{self.name}.objective is not the mean of `loss`: around x0 it is {mismatch.objective:.4g}, but the "
                f"mean loss is {mismatch.mean_loss:.4g}. {hint} If losses too rare to be sampled make up the "
                f"difference, set has_rare_losses = True in {self.name}."
            )

    def _check_optimum(self, batch: Problem, first: Arrays) -> None:
        """Refuse an `optimum` that lies outside the bounds, or that a point near x₀ beats."""
        if (optimum := first.get("optimum")) is None:
            return
        if not np.allclose(optimum, batch.clip(optimum)):
            raise InputError(
                f"{self.name}.optimum lies outside problem.lower and problem.upper, or is no number. Return the best "
                "x within them. If F is a sum of convex terms, one for each coordinate, that is self.clip(x)."
            )
        least = self._call(batch, "objective", optimum)
        if (first["objective"] < least - _ROUNDING * (1 + np.abs(least))).any():
            raise InputError(
                f"{self.name}.objective is lower at a point near x0 than at `optimum`. Correct one of them: "
                "F is minimised."
            )

    def _check_descriptions(self, first: Arrays) -> None:
        """Refuse faulty `theory_constants`, and a metric whose name clashes with a column of results.csv."""
        if self.problem.defines("theory_constants"):
            stated = self._call(self.problem, "theory_constants")
            has_names = isinstance(stated, Mapping) and set(stated) == set(THEORY_CONSTANTS)
            if not has_names or not all(
                isinstance(v, Real) and 0 <= float(v) < math.inf for v in stated.values()
            ):
                raise InputError(
                    f'{self.name}.theory_constants must return a number for each of "sigma", "M" and "H".'
                )
        taken = [*_COMPUTED_METRICS, *(each.name for each in self.problem.described_metrics)]
        names = [name.partition(" ")[2] for name in first if name.startswith("metrics ")]
        for name in names:
            if taken.count(name) > 1 or not name or not is_metric(name):
                raise InputError(
                    f"{self.name}.metrics cannot have {name!r}, as results.csv uses such names. Rename it."
                )
