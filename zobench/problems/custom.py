"""A user's simulator: a function `loss(x, rng)`, or an object with `draw` and `loss`."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.problem import Problem, Simulator
from zobench.core.streams import Streams
from zobench.errors import InputError, UserCodeError, describe


@dataclass(frozen=True, eq=False, kw_only=True)
class Custom(Problem):
    kind = "custom"
    lockstep = False  # a sample may be slow or may fail, so each run is scheduled and saved by itself

    load: Callable[[], Any]  # gives the user's function, class or object
    vectorized: bool = False
    args: dict[str, Any] = field(default_factory=dict)

    @property
    def offers(self) -> tuple[str, ...]:
        target = self.load()
        if not hasattr(target, "draw"):
            return ()
        return ("loss", *(name for name in ("loss_gradient", "location_family") if getattr(target, name, 0)))

    def check(self) -> None:
        """Refuse a target of the wrong form, without drawing a sample."""
        target = self.load()
        name = getattr(target, "__name__", type(target).__name__)
        if hasattr(target, "draw") or inspect.isclass(target):
            if not (hasattr(target, "draw") and hasattr(target, "loss")):
                raise InputError(f"{name} needs the two methods draw(x, rng) and loss(x, xi).")
            if not inspect.isclass(target):
                return
            call, leading = f"{name}({', '.join(self.args)})", ()
        elif callable(target):
            call, leading = f"{name}({', '.join(['x', 'rng', *self.args])})", (None, None)  # type: ignore[assignment]
        else:
            raise InputError(f"the simulator must be a function loss(x, rng) or a class, but is {target!r}.")
        try:
            inspect.signature(target).bind(*leading, **self.args)
        except TypeError as error:
            raise InputError(
                f"the simulator is called as {call}, which it does not accept: {error}."
            ) from None
        except ValueError:  # compiled callables have no signature to check
            return

    @classmethod
    def simulator(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Simulator:
        (problem,) = problems
        target = problem.load()
        if inspect.isclass(target):
            try:
                target = target(**problem.args)
            except Exception as error:
                raise UserCodeError(f"{target.__name__}() raised {describe(error)}") from error
        elif not hasattr(target, "draw"):
            return _Function(partial(target, **problem.args), problem.vectorized)
        return _Model(target, problem.vectorized)


def _show(x: Array) -> str:
    return np.array2string(x, separator=", ", threshold=40, max_line_width=10_000, floatmode="unique")


def _origin(function: Any) -> tuple[str, str | None, str]:
    """The name, the file and the place of a user's function."""
    function = function.func if isinstance(function, partial) else function
    code = getattr(inspect.unwrap(function), "__code__", None)
    name = getattr(function, "__qualname__", type(function).__name__)
    if code is None:
        return name, None, ""
    return name, code.co_filename, f" ({code.co_filename}, line {code.co_firstlineno})"


def _call(function: Any, x: Array, *rest: Any, shape: tuple[int, ...] | None) -> Any:
    """Call the user's function on a copy of x, and insist on finite numbers of this shape, if one is given."""
    try:
        answer = function(x.copy(), *rest)
    except (Exception, SystemExit) as error:
        name, file, _ = _origin(function)
        raise UserCodeError(f"{name} failed at x = {_show(x)} with {describe(error, file)}") from error
    if shape is None or (shape == () and isinstance(answer, float) and answer - answer == 0):
        return answer
    try:
        values = np.asarray(answer)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        fault = f"{answer!r:.60}, which is not a number,"
    elif values.shape != shape:
        fault = f"shape {values.shape} in place of {f'shape {shape}' if shape else 'one number'}"
    elif not np.isfinite(values).all():
        first = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0]
        fault, x = str(np.atleast_1d(values)[tuple(first)]), x[first[0]] if x.ndim == 2 else x
    else:
        return values
    name, _, place = _origin(function)
    raise UserCodeError(
        f"{name}{place} returned {fault} at x = {_show(x)}. "
        "It must return finite numbers; if it is defined only in a box, set bounds."
    )


class _Function(Simulator):
    """A bare function: each draw is the loss itself, and there is no ξ to show."""

    def __init__(self, function: Callable[..., Any], vectorized: bool) -> None:
        self.function, self.vectorized = function, vectorized

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        points, own = x[0].repeat(m, axis=0), rng.generators[0]
        if self.vectorized:
            losses = _call(self.function, points, own, shape=(len(points),))
        else:
            losses = [_call(self.function, point, own, shape=()) for point in points]
        return np.array(losses, dtype=float).reshape(1, -1, m)

    def loss(self, x: Array, draws: Array) -> Array:
        return draws

    def sample(self, x: Array, m: int, rng: Streams) -> tuple[Array, None]:
        return self.draw(x, m, rng), None


class _Model(Simulator):
    """An object with `draw` and `loss`, and perhaps `loss_gradient` and `objective`."""

    def __init__(self, model: Any, vectorized: bool) -> None:
        self.model, self.vectorized = model, vectorized

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        points, own = x[0].repeat(m, axis=0), rng.generators[0]
        if self.vectorized:
            draws = np.array(_call(self.model.draw, points, own, shape=None))
            if draws.shape[:1] != (len(points),):
                raise UserCodeError(
                    f"draw must return a row for each of {len(points)} points: {draws.shape}."
                )
        else:
            draws = _pack([_call(self.model.draw, point, own, shape=None) for point in points])
        return draws.reshape(1, -1, m, *draws.shape[1:])

    def _on_draws(self, function: Any, x: Array, draws: Array, shape: tuple[int, ...]) -> Array:
        points = np.broadcast_to(x[:, :, None], (*draws.shape[:3], x.shape[2])).reshape(-1, x.shape[2])
        rows = draws.reshape(len(points), *draws.shape[3:]).copy()
        if self.vectorized:
            values = _call(function, points, rows, shape=(len(points), *shape))
        else:
            values = [_call(function, *pair, shape=shape) for pair in zip(points, rows, strict=True)]
        return np.array(values, dtype=float).reshape(*draws.shape[:3], *shape)

    def loss(self, x: Array, draws: Array) -> Array:
        return self._on_draws(self.model.loss, x, draws, ())

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return self._on_draws(self.model.loss_gradient, x, draws, x.shape[2:])

    def objective(self, x: Array) -> Array | None:
        if not getattr(self.model, "objective", None):
            return None
        return np.array([[_call(self.model.objective, point, shape=()) for point in x[0]]], dtype=float)


def _pack(draws: list[Any]) -> Array:
    """Numbers and arrays of one shape are stacked; any other kind of draw is kept as an object."""
    numeric = all(isinstance(draw, int | float | np.number | np.ndarray) for draw in draws)
    if numeric and len({np.shape(draw) for draw in draws}) == 1:
        return np.array(draws)
    return np.fromiter(draws, dtype=object, count=len(draws))
