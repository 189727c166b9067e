"""What a user tells by hand: losses, points, or draws whose loss is known."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from zobench.core.arrays import Array, stacked_draws
from zobench.core.method import Known
from zobench.errors import InputError
from zobench.simulators.calling import check_call
from zobench.simulators.instances import Simulated
from zobench.simulators.simulator import Simulator


def _floats(values: Any) -> Array:
    """NaN for None and for what is masked."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, list | tuple):
        values = [np.nan if each is np.ma.masked else each for each in values]
    return np.array(values, dtype=float)


def parse_numbers(name: str, told: Any, shape: tuple[int, ...]) -> Array:
    """Losses (n,) or points (n, d). Axes of length 1 may come and go, and n = −1 is any number."""
    try:
        values = _floats(told)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers: {error}.") from None
    count = max(1, values.size // np.prod(shape[1:], dtype=int)) if shape[0] < 0 else shape[0]
    if told is None or values.squeeze().shape != tuple(n for n in (count, *shape[1:]) if n != 1):
        wanted = (
            f"{name} of shape ({'n' if shape[0] < 0 else count}, {shape[1]})"
            if shape[1:]
            else f"{count} {name}"
        )
        raise InputError(f"it takes {wanted}, one for each row, but got shape {values.shape}.")
    if shape[1:] and not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers. Give each point as it was tried.")
    return values.reshape(count, *shape[1:])


def _as_numbers(draw: Any) -> Any:
    """An array where the draw is numbers, and else the draw as it is."""
    if draw is None or isinstance(draw, str):
        return draw
    try:
        values = _floats(draw)
    except (TypeError, ValueError):
        return draw
    return values[()]


def is_whole(draw: Any) -> bool:
    return draw is not None and not (
        isinstance(draw, np.ndarray | np.floating) and not np.isfinite(draw).all()
    )


class KnownLoss:
    def __init__(self, loss: Any, vectorized: bool, maximize: bool) -> None:
        loss = loss() if isinstance(loss, type) else loss
        functions = {
            name: getattr(loss, name) for name in ("loss", "loss_gradient") if hasattr(loss, name)
        } or {"loss": loss}
        for function in functions.values():
            if not callable(function):
                raise InputError(f"loss must be a function f(x, xi), but is {loss!r}.")
            check_call(function, ["x", "xi"], (), {})
        model = SimpleNamespace(draw=lambda x: None, **functions)  # the world draws, not we
        instances = Simulated(lambda: Simulator(model, (), vectorized), 0, maximize)
        self.known = Known(**{name: getattr(instances, name) for name in functions})

    def of(self, points: Array, draws: Any) -> tuple[Array, list[Any]]:
        """The losses, with NaN where any part of a draw is missing, and the draws as numbers if they are."""
        rows = draws.to_numpy() if hasattr(draws, "to_numpy") else draws
        if not hasattr(rows, "__len__") or len(rows) != len(points):
            raise InputError(f"it takes {len(points)} draws, one for each row.")
        rows = [_as_numbers(row) for row in rows]
        losses = np.array([0.0 if is_whole(row) else np.nan for row in rows])
        if (is_sound := ~np.isnan(losses)).any():
            drawn = stacked_draws(rows, losses)[None, is_sound, None]
            losses[is_sound] = self.known.loss(points[None, is_sound], drawn).ravel()
        return losses, rows
