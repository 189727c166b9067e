"""A user's simulator in any of its forms: a function, an object that can be called, or one with `draw` and `loss`."""

import contextlib
import inspect
import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from zobench.core.arrays import Array
from zobench.core.streams import generator
from zobench.errors import USER_FAULTS, InputError, UserCodeError, describe
from zobench.provenance.watching import InputEditedError
from zobench.simulators import calling, randomness
from zobench.simulators.calling import Args, Failure


class Samples(NamedTuple):
    """The losses and the draws of some samples, with the last failure among them."""

    losses: list[float]  # NaN where a sample failed; cut short after a failure, unless it is vectorized
    draws: list[Any]  # None where it failed, or where the simulator shows none
    failure: UserCodeError | None = None  # the last one


def _constructor_arguments(kind: type, args: Args, seed: int) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Return the positional and keyword arguments with which a user's class is built.

    A required parameter `rng` gets the generator of this seed's instance.
    """
    extra, named = calling.split_args(args)
    with contextlib.suppress(TypeError, ValueError):  # no signature, or a fault that `check_form` names
        signature = inspect.signature(kind)
        wanted = signature.parameters.get("rng")
        given = signature.bind_partial(*extra, **named).arguments
        if wanted and wanted.default is wanted.empty and "rng" not in given:
            return extra, named | {"rng": generator(seed, "instance")}
    return extra, named


def check_form(target: Any, args: Args) -> None:
    """Raise an error unless `target` is a function, class or object that can serve as a simulator with these `args`.

    It does not call `target`.
    """
    name = getattr(target, "__name__", type(target).__name__)
    is_class = inspect.isclass(target)
    is_callable = any("__call__" in vars(base) for base in target.__mro__) if is_class else callable(target)
    has_draw = hasattr(target, "draw")
    lacks_loss = has_draw and not hasattr(target, "loss")
    has_no_way_to_sample = is_class and not has_draw and not is_callable
    if lacks_loss or has_no_way_to_sample:
        raise InputError(f"{name} needs the two methods draw(x, rng) and loss(x, xi).")
    if is_class:
        calling.check_call(target, [], *_constructor_arguments(target, args, 0))
    elif has_draw:
        calling.with_generator(target.draw, ())
    elif is_callable:
        calling.with_generator(target, args)
    else:
        raise InputError(f"the simulator must be a function loss(x, rng) or a class, but is {target!r}.")


class Simulator:
    """A user's simulator behind one interface, which seeds each call and checks what it returns.

    `target` is a function, an object, or a class that is then built with `args`.
    """

    def __init__(self, target: Any, args: Args, vectorized: bool, seed: int = 0) -> None:
        if inspect.isclass(target):
            extra, named = _constructor_arguments(target, args, seed)
            try:
                target, args = target(*extra, **named), ()
            except USER_FAULTS as error:
                raise UserCodeError(f"{target.__name__}() raised {describe(error)}") from error
        self.model, self.vectorized, self.shows_draws = target, vectorized, hasattr(target, "draw")
        self._function = target.draw if self.shows_draws else target
        self._call = calling.with_generator(self._function, () if self.shows_draws else args)
        self._rng = randomness.KeyedGenerator()
        self.uses_globals: bool | None = None  # `random` or `numpy.random`; the first call shows it

    def samples(self, points: Array, lagged: Array, keys: list[int]) -> Samples:
        """Take one sample at each of the points (n, d), seeded by its entry in `keys`, and stop at a failure unless the
        simulator is vectorized.

        The draw is made at `lagged`, which is the point itself unless the problem has inertia.
        """
        if self.uses_globals is False:
            return self._samples(points, lagged, keys)
        with randomness.preserve_globals():
            return self._samples(points, lagged, keys)

    def _samples(self, points: Array, lagged: Array, keys: list[int]) -> Samples:
        """Take the samples in one call if the simulator is vectorized, and else one by one until one fails."""
        if self.vectorized:
            return self._vectorized_samples(points, lagged, keys[0])
        losses: list[float] = []
        draws: list[Any] = [None] * len(keys)
        call, generator_at, shows_draws = self._call, self._rng.at, self.shows_draws
        try:
            for x, key in zip(lagged.copy(), keys, strict=True):
                try:
                    draw = (
                        call(x, generator_at(key))
                        if self.uses_globals is False
                        else self._call_seeded(x, key)
                    )
                except USER_FAULTS as error:
                    self._raise_failure(lagged[len(losses)], error)
                if shows_draws:
                    draw, i = _copy_if_array(draw), len(losses)  # it may be used again
                    losses.append(
                        calling.call_for_finite(self.model.loss, points[i], _copy_if_array(draw), shape=())
                    )
                    draws[i] = draw
                else:
                    is_plain = isinstance(draw, float) and math.isfinite(draw)
                    losses.append(draw if is_plain else self._as_loss(points[len(losses)], draw))
        except Failure as error:
            return Samples([*losses, np.nan], draws[: len(losses) + 1], error)
        return Samples(losses, draws)

    def _as_loss(self, x: Array, answer: Any) -> float:
        """Return what the simulator gave at x as one finite number, or raise an error that says why it is not one."""
        loss = float(calling.as_numbers(self._function, x, answer, ()))
        if not math.isfinite(loss):
            raise calling.error_for_answer(
                self._function, x, "a masked value" if np.ma.is_masked(answer) else str(loss)
            )
        return loss

    def _call_seeded(self, x: Array, key: int) -> Any:
        """Return the simulator's output at x, with its `rng` and, if it uses them, the global generators seeded by
        `key`.

        The first call shows whether it uses them.
        """
        if self.uses_globals is not False:
            randomness.seed_globals(key)
        try:
            return self._call(x, self._rng.at(key))
        finally:
            if self.uses_globals is None:
                self.uses_globals = randomness.globals_were_used(key)

    def _raise_failure(self, x: Array, error: BaseException) -> NoReturn:
        """Raise the simulator's exception as the failure of a sample, unless it says that an input was edited."""
        if isinstance(error, InputEditedError):
            raise error
        raise calling.failure_for_exception(self._function, x, error) from error

    def _vectorized_samples(self, points: Array, lagged: Array, key: int) -> Samples:
        """Take the samples at all the points in one call."""
        count, function = len(points), self.model.loss if self.shows_draws else self._function
        draws: list[Any] = [None] * count
        try:
            try:
                answer = self._call_seeded(lagged.copy(), key)
            except USER_FAULTS as error:
                self._raise_failure(lagged, error)
            if self.shows_draws:
                drawn = np.array(answer)
                if drawn.shape[:1] != (count,):
                    raise UserCodeError(f"draw must return a row for each of {count} points: {drawn.shape}.")
                try:
                    draws, answer = list(drawn), function(points.copy(), drawn.copy())
                except USER_FAULTS as error:
                    raise calling.failure_for_exception(function, points, error) from error
            losses = calling.as_numbers(function, points, answer, (count,))
        except Failure as failure:
            return Samples([np.nan] * count, [None] * count, failure)
        is_finite = np.isfinite(losses)
        if is_finite.all():
            return Samples(losses.tolist(), draws)
        failure_at = calling.error_for_answer(
            function, points[is_finite.argmin()], str(losses[is_finite.argmin()])
        )
        return Samples(np.where(is_finite, losses, np.nan).tolist(), draws, failure_at)

    def on_draws(self, name: str, x: Array, draws: Array, shape: tuple[int, ...]) -> Array:
        """Return the model's `loss` or `loss_gradient`, as `name` says, at x (R, K, d) and draws (R, K, m, ...)."""
        function = getattr(self.model, name)
        points = np.broadcast_to(x[:, :, None], (*draws.shape[:3], x.shape[2])).reshape(-1, x.shape[2])
        rows = draws.reshape(len(points), *draws.shape[3:]).copy()
        if self.vectorized:
            values = calling.call_for_finite(function, points, rows, shape=(len(points), *shape))
        else:
            values = [
                calling.call_for_finite(function, *pair, shape=shape)
                for pair in zip(points, rows, strict=True)
            ]
        return np.array(values, dtype=float).reshape(*draws.shape[:3], *shape)

    def objective(self, x: Array) -> float | None:
        """Return F(x) from the model's `objective`, or None if it has none."""
        function = getattr(self.model, "objective", None)
        return float(calling.call_for_finite(function, x, shape=())) if callable(function) else None

    def declares(self, name: str) -> bool:
        """True if the user's simulator has the attribute `name` on its class, or on itself with a value other than
        None.
        """
        return hasattr(type(self.model), name) or getattr(self.model, name, None) is not None

    def objective_gradient(self, x: Array) -> Array | None:
        """Return ∇F(x) from the model's `objective_gradient`, or None if it has none."""
        function = getattr(self.model, "objective_gradient", None)
        return calling.call_for_finite(function, x, shape=x.shape) if callable(function) else None

    def least_objective(self, d: int) -> float | None:
        """Return F at the `optimum` that the user's simulator states, or None if it gives no F or no valid optimum.

        The optimum may be a point, or a function that returns one.
        """
        try:
            stated = getattr(self.model, "optimum", None)
            point = np.array(stated() if callable(stated) else stated, dtype=float).ravel()
        except USER_FAULTS:  # the name may serve the user for something else
            return None
        return self.objective(point) if len(point) == d and np.isfinite(point).all() else None

    def metrics(self, x: Array) -> dict[str, float]:
        """Return the model's own `metrics` at x by name, or none if it has no such method."""
        if not callable(function := getattr(self.model, "metrics", None)):
            return {}
        try:
            return {str(name): float(value) for name, value in function(x.copy()).items()}
        except USER_FAULTS as error:
            raise UserCodeError(
                f"{calling.failure_for_exception(function, x, error)}\nIt must return a dict of names and numbers."
            ) from error


def _copy_if_array(draw: Any) -> Any:
    """Return a copy of the draw if it is an array, and otherwise the draw itself."""
    return draw.copy() if isinstance(draw, np.ndarray) else draw
