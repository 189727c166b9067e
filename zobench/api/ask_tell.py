"""`zobench.Optimizer`."""

import os
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from zobench.api.choice import choose
from zobench.api.result import Result, result_of
from zobench.api.saved import read_state, write_state
from zobench.api.task import LoggedDescent, checked_budget_and_seed, start_and_box
from zobench.core.arrays import Array
from zobench.core.descent import Checkpoint
from zobench.core.method import Known, Observed, Query
from zobench.errors import InputError
from zobench.methods.estimator import Estimator


class Optimizer:
    """Hands out the points to try, and takes the losses seen there. The arguments are those of `minimize`.

    >>> import zobench
    >>> optimizer = zobench.Optimizer([1.0, 1.0], budget=2000)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(((points - 3) ** 2).sum(axis=1))
    >>> optimizer.result().x.round()
    array([3., 3.])
    """

    def __init__(
        self,
        x0: ArrayLike,
        *,
        budget: int = 5000,
        method: str | Estimator | type[Estimator] = "auto",
        seed: int = 0,
        bounds: Any = None,
        **options: Any,
    ) -> None:
        start, box = start_and_box(x0, bounds)
        budget, seed = checked_budget_and_seed(budget, seed)
        choice = choose(method, options)
        choice.spec.check_offers((), "ask/tell, with its losses alone,")
        self._arguments = {
            "x0": start,
            "budget": budget,
            "method": method if isinstance(method, str) else None,
            "seed": seed,
            "bounds": box and np.column_stack([box.lower, box.upper]),
            "options": choice.options,
        }
        self._name = choice.spec.name
        self._descent = LoggedDescent(choice, start, box, budget, seed, Known())
        self._query = self._descent.ask()

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or the run has diverged."""
        return self._query is None

    def _open_query(self) -> Query:
        if self._query is None:
            raise InputError("the run is over. Check `done` before asking or telling, and read `result()`.")
        return self._query

    def ask(self) -> Array:
        """The points to try, (n, d), one sample each. They stay the same until `tell`."""
        query = self._open_query()
        return query.points[0].repeat(query.m, axis=0)

    def tell(self, losses: ArrayLike) -> None:
        """Take one loss for each point, in the order of `ask`. A refused call changes nothing."""
        query = self._open_query()
        try:
            values = np.array(losses, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"tell takes a list of numbers: {error}.") from None
        if values.size != query.samples or values.squeeze().ndim > 1:
            raise InputError(
                f"tell takes {query.samples} losses, one for each point of ask(), but got shape {values.shape}."
            )
        for i in np.flatnonzero(~np.isfinite(values)):
            raise InputError(f"loss {i} is {values.flat[i]}. Measure that point again, and tell all anew.")
        self._descent.tell(Observed(query.points, values.reshape(1, -1, query.m)))
        self._query = self._descent.ask()

    def result(self) -> Result:
        """The best decision so far, with the trace."""
        return result_of(self._descent, self.done)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state as JSON, atomically. It may be called between `ask` and `tell`."""
        descent = self._descent
        if not descent.method.lockstep:
            raise InputError(
                f"the state of {self._name} lies inside its package, and cannot be saved. Use auto."
            )
        progress = {
            "spent": descent.run.spent,
            "iteration": descent.run.iteration,
            "streams": descent.run.rng.positions(),
            "state": descent.state,
            "diverged_at": descent.diverged_at,
            "checkpoints": descent.checkpoints,
            "seen": descent.seen,
            "query": self._query,
        }
        write_state(Path(path), {"arguments": self._arguments, "name": self._name, **progress})

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, method: Estimator | type[Estimator] | None = None) -> Self:
        """Continue exactly where `save` was called. The file names no code, so pass your own `method` again."""
        saved = read_state(Path(path))
        arguments, options = saved["arguments"], saved["arguments"].pop("options")
        if arguments["method"] is None:
            if getattr(method, "__name__", type(method).__name__) != saved["name"]:
                raise InputError(f"{path} was saved with your estimator {saved['name']}. Pass it as method=.")
            arguments["method"] = method
        optimizer = cls(**arguments, **options)
        descent = optimizer._descent
        descent.run.spent, descent.run.iteration = saved["spent"], saved["iteration"]
        descent.run.rng.seek(saved["streams"])
        descent.state, descent.diverged_at, descent.seen = saved["state"], saved["diverged_at"], saved["seen"]
        descent.checkpoints = [Checkpoint(*checkpoint) for checkpoint in saved["checkpoints"]]
        optimizer._query = saved["query"] and Query(*saved["query"])
        return optimizer
