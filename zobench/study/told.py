"""What a user tells by hand: losses, points, or draws whose loss is known."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from zobench.core.arrays import Array, stacked_draws
from zobench.core.method import KnownFunctions
from zobench.errors import InputError
from zobench.simulators.calling import check_call
from zobench.simulators.instances import SimulatorInstances
from zobench.simulators.simulator import Simulator


def _to_floats(values: Any) -> Array:
    """Return the values as an array of floats, with NaN for None and for what is masked."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, list | tuple):
        values = [np.nan if each is np.ma.masked else each for each in values]
    return np.array(values, dtype=float)


def parse_numbers(name: str, told: Any, shape: tuple[int, ...]) -> Array:
    """Return told losses (n,) or points (n, d) as an array of this shape, or raise an InputError.

    Axes of length 1 may come and go, and n = −1 is any number.
    """
    try:
        values = _to_floats(told)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers: {error}.") from None
    is_points, is_any_count = len(shape) > 1, shape[0] < 0
    count = max(1, values.size // np.prod(shape[1:], dtype=int)) if is_any_count else shape[0]
    if told is None or values.squeeze().shape != tuple(n for n in (count, *shape[1:]) if n != 1):
        rows = "n" if is_any_count else count
        wanted = f"{name} of shape ({rows}, {shape[1]})" if is_points else f"{count} {name}"
        raise InputError(f"it takes {wanted}, one for each row, but got shape {values.shape}.")
    if is_points and not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers. Give each point as it was tried.")
    return values.reshape(count, *shape[1:])


def _as_numbers(draw: Any) -> Any:
    """Return the draw as an array if it is numbers, and else as it is."""
    if draw is None or isinstance(draw, str):
        return draw
    try:
        values = _to_floats(draw)
    except (TypeError, ValueError):
        return draw
    return values[()]


def is_whole(draw: Any) -> bool:
    """True if the draw is complete: it is not None, and holds no NaN or infinity."""
    if isinstance(draw, np.ndarray | np.floating):
        return bool(np.isfinite(draw).all())
    return draw is not None


class KnownLoss:
    """The user's loss f(x, ξ), with which the draws that are told become losses."""

    def __init__(self, loss: Any, vectorized: bool, maximize: bool) -> None:
        """Wrap a function, or a class or object with the method `loss` and perhaps `loss_gradient`."""
        loss = loss() if isinstance(loss, type) else loss
        methods = {name: getattr(loss, name) for name in ("loss", "loss_gradient") if hasattr(loss, name)}
        functions = methods or {"loss": loss}
        for function in functions.values():
            if not callable(function):
                raise InputError(f"loss must be a function f(x, xi), but is {loss!r}.")
            check_call(function, ["x", "xi"], (), {})
        model = SimpleNamespace(draw=lambda x: None, **functions)  # the world draws, not we
        instances = SimulatorInstances(lambda: Simulator(model, (), vectorized), 0, maximize)
        self.known = KnownFunctions(**{name: getattr(instances, name) for name in functions})

    def evaluate(self, points: Array, draws: Any) -> tuple[Array, list[Any]]:
        """Return f at each point and its draw, and the list of the draws, with numeric ones converted to floats.

        A loss is NaN where any part of its draw is missing.
        """
        rows = draws.to_numpy() if hasattr(draws, "to_numpy") else draws
        if not hasattr(rows, "__len__") or len(rows) != len(points):
            raise InputError(f"it takes {len(points)} draws, one for each row.")
        rows = [_as_numbers(row) for row in rows]
        losses = np.array([0.0 if is_whole(row) else np.nan for row in rows])
        is_sound = ~np.isnan(losses)
        if is_sound.any():
            drawn = stacked_draws(rows, losses)[None, is_sound, None]
            losses[is_sound] = self.known.loss(points[None, is_sound], drawn).ravel()
        return losses, rows
