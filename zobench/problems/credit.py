"""Perdomo, Zrnic, Mendler-Dünner and Hardt (2020): a logistic classifier x = (w, b) with a ridge.

Every applicant moves the chosen features by ε times their weights, towards approval, which raises each score by
ε‖w_S‖². A draw is ξ = (features as shown, label). F is the mean over the instance's rows. The ridge covers b
too: a free intercept would undo the move, and the stable point would be the optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from zobench.core import checks
from zobench.core.arrays import Array
from zobench.core.keys import NonNegative, Positive
from zobench.core.streams import Streams
from zobench.errors import InputError
from zobench.problems.known import StandardProblem
from zobench.problems.strategic.applicants import Applicants, cross_entropy
from zobench.problems.strategic.problem import Applications, column_list

_MOST_RETRAININGS = 300
_solutions: dict[Any, list[Array]] = {}  # by instance: many batches of a sweep meet the same ones


@dataclass(frozen=True, kw_only=True)
class Credit(Applications, StandardProblem):
    """Credit scoring by a logistic classifier x, where every applicant moves a few features towards approval.

    The top of this file states the model.
    """

    location_family = True

    epsilon: NonNegative = 10.0
    ridge: Positive = 0.03
    movable: Any = None  # columns, by heading or by number from 1; None: the last three that are no category

    @property
    def movable_columns(self) -> list[str]:
        """The headings or numbers of the columns that `movable` says applicants can change."""
        return column_list(self.movable)

    @cached_property
    def _movable_features(self) -> Sequence[int]:
        """The indices of the features that applicants can change."""
        table = self.table
        if self.movable is None:
            return [i for i in range(self.d - 1) if i not in table.categories][-3:]
        if not table.names:  # the columns of the built-in data are its features
            listed = self.movable if isinstance(self.movable, list | tuple) else [self.movable]
            return [
                checks.integer("each of problem.movable", i, least=1, most=self.d - 1) - 1 for i in listed
            ]
        for column, feature in zip(self.movable_columns, table.movable, strict=True):
            if feature in table.categories:
                raise InputError(
                    f"problem.movable lists column {column}, which holds categories such as "
                    f"{table.names[feature]!r}, but no applicant can change a category. Take it out."
                )
        return table.movable

    @cached_property
    def moves(self) -> Array:
        """How far each entry of a draw moves per unit of its weight, (d,): `epsilon` if applicants can change it, else
        0.
        """
        return self.epsilon * np.isin(np.arange(self.d), self._movable_features)

    @property
    def notes(self) -> tuple[str, ...]:
        """Messages on how a user's table was read, with one that names the features which applicants can change."""
        table = self.table
        if not table.names:
            return table.notes
        names = ", ".join(repr(table.names[i]) for i in self._movable_features) or "nothing"
        note = f"Applicants can change {names} (problem.movable)."
        chosen = zip(self.movable_columns, table.movable, strict=True)
        if any(column.isdecimal() and int(column) != feature + 1 for column, feature in chosen):
            note = f"warning: problem.movable counts the file's columns, and not the features. {note}"
        return *table.notes, note

    def resolve_keys(self) -> dict[str, Any]:
        """Check `movable` and the bounds, which reads the table, and return {}, as no key is filled in."""
        _ = self.moves
        return super().resolve_keys()

    @cached_property
    def _rows(self) -> Array:
        """The indices of each run's training rows in the table, (R, rows)."""
        return np.array([self.split(seed)[0] for seed in self.seeds])

    @cached_property
    def _ridges(self) -> Array:
        """The weight of the ridge (L2) penalty for each coordinate, (d,)."""
        return np.full(self.d, self.ridge)

    @cached_property
    def _logistic(self) -> Applicants:
        """An `Applicants` model, used only for its logistic loss and that loss's gradient."""
        return Applicants(self.agents, self._rows, self._rows, np.arange(len(self._rows)))

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m random training rows for each classifier x, with the movable features shifted towards approval."""
        picks = (rng.uniform(x.shape[1], m) * self._rows.shape[1]).astype(np.intp)
        rows = self._rows[np.arange(len(x))[:, None, None], picks]
        return self.agents[rows] + (self.moves * x)[:, :, None]

    def loss(self, x: Array, draws: Array) -> Array:
        """Return the logistic loss of each draw plus the ridge penalty, (R, K, m)."""
        return self._logistic.loss(x, draws) + (x**2 @ self._ridges / 2)[..., None]

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf, the gradient of the logistic loss and the ridge penalty, (R, K, m, d)."""
        return self._logistic.loss_gradient(x, draws) + (self._ridges * x)[:, :, None]

    def _mean_loss(
        self, agents: Array, x: Array, deployed: Array, follows_x: bool = False
    ) -> tuple[float, Array]:
        """Return the mean loss of x (d,) on `agents` who respond to the classifier `deployed`, and its gradient in x.

        With `follows_x`, the gradient counts that `deployed` moves with x, and so is ∇F.
        """
        shift = self.moves * deployed
        z, labels = agents[:, :-1] @ x[:-1] + x[-1] + shift @ x, agents[:, -1]
        errors = ((1 + np.tanh(z / 2)) / 2 - labels) / len(z)
        gradient = (
            np.append(errors @ agents[:, :-1], errors.sum()) + (2 if follows_x else 1) * shift * errors.sum()
        )
        return float(cross_entropy(z, labels).mean() + x**2 @ self._ridges / 2), gradient + self._ridges * x

    def objective(self, x: Array) -> Array:
        """Return the exact F, (R, K): the mean loss over all training rows, once they have responded to x."""
        each = zip((self.agents[rows] for rows in self._rows), x, strict=True)
        return np.array(
            [[self._mean_loss(agents, point, point)[0] for point in points] for agents, points in each]
        )

    def _solve(self, rows: Array) -> list[Array]:
        """Return two points for the training `rows`: the minimiser of F, and the one where repeated
        retraining settles.
        """
        from scipy.optimize import minimize

        agents, space = self.agents[rows], self.space
        zero = self.clip(np.zeros(self.d))
        bounds = space and np.column_stack([space.lower, space.upper])
        minimise = partial(minimize, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13)
        stable = zero
        for _ in range(_MOST_RETRAININGS):  # whole steps can swing for ever, so each goes a fifth of the way
            retrained = minimise(partial(self._mean_loss, agents, deployed=stable), stable).x
            if np.abs(retrained - stable).max() < 1e-6:
                break
            stable = stable + (retrained - stable) / 5
        return [minimise(lambda x: self._mean_loss(agents, x, x, True), zero).x, stable]

    @cached_property
    def _optimum_and_stable(self) -> Array:
        """Each run's minimiser of F and the point where repeated retraining settles, (R, 2, d), cached
        between batches.
        """
        limits = [self.space.lower, self.space.upper] if self.space else []
        figures = np.vstack([self.agents[:100], self.moves, *limits]).tobytes()
        keys = [(figures, self.table.checksum, self.ridge, seed) for seed in self.seeds]
        for key, rows in zip(keys, self._rows, strict=True):
            if key not in _solutions:
                _solutions[key] = self._solve(rows)
        return np.array([_solutions[key] for key in keys])

    def optimum(self) -> Array:
        """Return each run's minimiser of F, as L-BFGS finds it, (R, 1, d)."""
        return self._optimum_and_stable[:, :1]

    def stable(self) -> Array:
        """Return the classifier at which repeated retraining on the responding applicants settles, (R, 1, d)."""
        return self._optimum_and_stable[:, 1:]
