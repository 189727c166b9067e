"""The model: x = (w, b) is a linear classifier that agents game.

An agent with features a and score z = w·a + b < 0 moves onto the boundary if that costs less than approval
is worth: τ·z²/‖w‖² < 2. A draw is ξ = (features as shown, label L), and f = log(1 + eᶻ) − Lz.
Nobody can change a category, so here w leaves out the weights of categories.
"""

from collections.abc import Callable, Sequence

import numpy as np

from zobench.core.arrays import Array
from zobench.core.streams import Streams, generator

REWARD = 2.0


def standardise(features: Array) -> Array:
    """Mean 0 and population sd 1 in each column; a constant column becomes 0."""
    varies = np.ptp(features, axis=0) > 0
    return np.where(varies, features - features.mean(axis=0), 0) / np.where(varies, features.std(axis=0), 1)


def moves(z: Array, w_squared: Array, move_cost: float = 1.0) -> Array:
    return (z < 0) & (z * z < REWARD / move_cost * w_squared)


def cross_entropy(z: Array, labels: Array) -> Array:
    return np.maximum(z, 0) + np.log(1 + np.exp(-np.abs(z))) - labels * z


def mean_cross_entropy(z: Array, labels: Array) -> float:
    """Of flat arrays. A product of 512 factors up to 2 cannot overflow, and saves 511 logarithms."""
    size = np.abs(z)
    products = np.multiply.reduceat(1 + np.exp(-size), np.arange(0, len(z), 512))
    return float(((size.sum() + z.sum()) / 2 + np.log(products).sum() - labels @ z) / len(z))


def shown_scores(x: Array, features: Array, fixed: Sequence[int] = (), move_cost: float = 1.0) -> Array:
    """Scores after the response, for one classifier (d,) and features (d − 1, rows)."""
    z, w = x[:-1] @ features + x[-1], np.delete(x[:-1], fixed) if fixed else x[:-1]
    return z * ~moves(
        z, w @ w, move_cost
    )  # exactly 0: a score recomputed from moved features would be ±1e-16


def auc(scores: Array, labels: Array) -> float:
    """The chance that a positive outscores a negative; a tie counts half."""
    negatives, positives = np.sort(scores[labels == 0]), scores[labels == 1]
    if not len(negatives) or not len(positives):
        return np.nan
    beaten = negatives.searchsorted(positives, "left") + negatives.searchsorted(positives, "right")
    return float(beaten.mean() / (2 * len(negatives)))


class Applicants:
    def __init__(
        self,
        agents: Array,
        train: Array,
        test: Array,
        instance: Array,
        fixed: Sequence[int] = (),
        move_cost: float = 1.0,
    ) -> None:
        """`train` and `test` hold the row numbers of each instance, and `instance` (R,) says whose it is.

        `fixed` are the columns that no agent can change, and `move_cost` is τ.
        """
        self.agents, self.train, self.test, self.instance = agents, train, test, instance
        self.fixed, self.move_cost = list(fixed), move_cost

    @staticmethod
    def _scores(x: Array, draws: Array) -> Array:
        return np.vecdot(x[:, :, None, :-1], draws[..., :-1]) + x[..., -1:]

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        size = self.train.shape[1]
        picks = (rng.uniform(x.shape[1], m) * size).astype(np.intp)
        draws = self.agents.take(self.train.take(picks + size * self.instance[:, None, None]), axis=0)
        w = x.copy()
        w[..., [*self.fixed, -1]] = 0  # the label stays too
        z, w_squared = self._scores(x, draws), np.vecdot(w, w)[..., None]
        distance = np.divide(z, w_squared, out=np.zeros(z.shape), where=moves(z, w_squared, self.move_cost))
        draws -= distance[..., None] * w[:, :, None]
        return draws

    def loss(self, x: Array, draws: Array) -> Array:
        return cross_entropy(self._scores(x, draws), draws[..., -1])

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        error = (1 + np.tanh(self._scores(x, draws) / 2)) / 2 - draws[..., -1]
        inputs = draws.copy()
        inputs[..., -1] = 1
        return error[..., None] * inputs

    def objective(self, x: Array) -> Array:
        """The training loss: draws are uniform over the training rows."""
        return self._over(self.train, x, lambda z, labels: [mean_cross_entropy(z, labels)])[..., 0]

    def test_figures(self, x: Array) -> dict[str, Array]:
        """Return the loss, the accuracy and the AUC on the test rows, each (R, K)."""

        def on_test(z: Array, labels: Array) -> list[float]:
            return [mean_cross_entropy(z, labels), ((z >= 0) == labels).mean(), auc(z, labels)]

        loss, accuracy, area = np.moveaxis(self._over(self.test, x, on_test), 2, 0)
        return {"test_loss": loss, "test_accuracy": accuracy, "test_auc": area}

    def _over(self, rows: Array, x: Array, measure: Callable[[Array, Array], list[float]]) -> Array:
        """`measure(scores, labels)` of every classifier on its instance's rows, (R, K, measures)."""
        measured = {}
        for instance, members in enumerate(rows):
            columns = np.ascontiguousarray(self.agents.take(members, axis=0).T)
            for r in np.flatnonzero(self.instance == instance):
                measured[r] = [
                    measure(shown_scores(point, columns[:-1], self.fixed, self.move_cost), columns[-1])
                    for point in x[r]
                ]
        return np.array([measured[r] for r in sorted(measured)])


def synthetic_agents(seed: int = 0, rows: int = 30_000) -> tuple[Array, Array]:
    """A stand-in for the credit table: 11 skewed, correlated features, and about 22% of labels 0."""
    rng = generator(seed, "synthetic agents")
    wealth, arrears = rng.standard_normal((2, rows, 1))
    amounts = np.exp(0.7 * wealth + 0.6 * rng.standard_normal((rows, 4)))
    habits = rng.binomial(6, 1 / (1 + np.exp(0.8 - np.hstack([wealth, -wealth, 0.5 * arrears, -wealth]))))
    overdue = rng.poisson(np.exp(1.1 * arrears - 1.2) * [1, 3])
    features = np.hstack([amounts, habits, overdue, overdue[:, :1] > 0]).astype(float)
    repaid = 1.55 + 0.3 * wealth[:, 0] - arrears[:, 0] + rng.logistic(size=rows) > 0
    return features, repaid.astype(float)
