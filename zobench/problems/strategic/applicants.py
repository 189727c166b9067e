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
    """Return the features with mean 0 and population sd 1 in each column. A constant column becomes 0."""
    varies = np.ptp(features, axis=0) > 0
    return np.where(varies, features - features.mean(axis=0), 0) / np.where(varies, features.std(axis=0), 1)


def moves(z: Array, w_squared: Array, move_cost: float = 1.0) -> Array:
    """Return True for each rejected agent (score `z` < 0) for whom reaching the boundary costs less than the reward.

    `w_squared` is ‖w‖², and `move_cost` is τ.
    """
    return (z < 0) & (z * z < REWARD / move_cost * w_squared)


def cross_entropy(z: Array, labels: Array) -> Array:
    """Return f = log(1 + eᶻ) − Lz for each score z and label L, without overflow."""
    return np.maximum(z, 0) + np.log(1 + np.exp(-np.abs(z))) - labels * z


def mean_cross_entropy(z: Array, labels: Array) -> float:
    """Return the mean logistic loss of the scores `z` for the `labels`, faster than averaging `cross_entropy`.

    A product of 512 factors up to 2 cannot overflow, and saves 511 logarithms.
    """
    size = np.abs(z)
    products = np.multiply.reduceat(1 + np.exp(-size), np.arange(0, len(z), 512))
    return float(((size.sum() + z.sum()) / 2 + np.log(products).sum() - labels @ z) / len(z))


def shown_scores(x: Array, features: Array, fixed: Sequence[int] = (), move_cost: float = 1.0) -> Array:
    """Return the scores that the classifier x (d,) gives once agents have gamed it, which is 0 for those who moved.

    `features` is (d − 1, rows).
    """
    z = x[:-1] @ features + x[-1]
    w = np.delete(x[:-1], fixed) if fixed else x[:-1]
    # A mover's score is exactly 0. Recomputed from the moved features, it would be ±1e-16.
    return z * ~moves(z, w @ w, move_cost)


def auc(scores: Array, labels: Array) -> float:
    """Return the chance that a positive outscores a negative, or NaN if either is absent. A tie counts half."""
    negatives, positives = np.sort(scores[labels == 0]), scores[labels == 1]
    if not len(negatives) or not len(positives):
        return np.nan
    beaten = negatives.searchsorted(positives, "left") + negatives.searchsorted(positives, "right")
    return float(beaten.mean() / (2 * len(negatives)))


class Applicants:
    """The agents that R runs classify. Classifiers x are (R, K, d), and draws ξ are (R, K, m, d)."""

    def __init__(
        self,
        agents: Array,
        train: Array,
        test: Array,
        instance: Array,
        fixed: Sequence[int] = (),
        move_cost: float = 1.0,
    ) -> None:
        """Take the table `agents` (rows, d) of features and labels, and each instance's row numbers `train` and `test`.

        `instance` (R,) says which instance each run has. `fixed` are the columns that no agent can change, and
        `move_cost` is τ.
        """
        self.agents, self.train, self.test, self.instance = agents, train, test, instance
        self.fixed, self.move_cost = list(fixed), move_cost

    @staticmethod
    def _scores(x: Array, draws: Array) -> Array:
        """Return the score that the linear classifier x gives to each draw's features, (R, K, m)."""
        return np.vecdot(x[:, :, None, :-1], draws[..., :-1]) + x[..., -1:]

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m random training rows for each classifier x, with the features changed where gaming x pays."""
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
        """Return the logistic loss f(x, ξ) of each draw, (R, K, m)."""
        return cross_entropy(self._scores(x, draws), draws[..., -1])

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return the gradient ∇ₓf of each draw's logistic loss, (R, K, m, d)."""
        error = (1 + np.tanh(self._scores(x, draws) / 2)) / 2 - draws[..., -1]
        inputs = draws.copy()
        inputs[..., -1] = 1
        return error[..., None] * inputs

    def objective(self, x: Array) -> Array:
        """Return F, (R, K). It is the training loss, as draws are uniform over the training rows."""
        return self._measure_on(self.train, x, lambda z, labels: [mean_cross_entropy(z, labels)])[..., 0]

    def test_figures(self, x: Array) -> dict[str, Array]:
        """Return the loss, the accuracy and the AUC on the test rows, each (R, K)."""

        def on_test(z: Array, labels: Array) -> list[float]:
            """Return the mean loss, the accuracy and the AUC of the scores `z`."""
            return [mean_cross_entropy(z, labels), ((z >= 0) == labels).mean(), auc(z, labels)]

        loss, accuracy, area = np.moveaxis(self._measure_on(self.test, x, on_test), 2, 0)
        return {"test_loss": loss, "test_accuracy": accuracy, "test_auc": area}

    def _measure_on(self, rows: Array, x: Array, measure: Callable[[Array, Array], list[float]]) -> Array:
        """Return `measure(scores, labels)` for each classifier x on its run's `rows`, once the agents have gamed x.

        The result is (R, K, measures).
        """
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
    """Return a stand-in for the credit table: 11 skewed, correlated features, and labels of which about 22% are 0."""
    rng = generator(seed, "synthetic agents")
    wealth, arrears = rng.standard_normal((2, rows, 1))
    amounts = np.exp(0.7 * wealth + 0.6 * rng.standard_normal((rows, 4)))
    habits = rng.binomial(6, 1 / (1 + np.exp(0.8 - np.hstack([wealth, -wealth, 0.5 * arrears, -wealth]))))
    overdue = rng.poisson(np.exp(1.1 * arrears - 1.2) * [1, 3])
    features = np.hstack([amounts, habits, overdue, overdue[:, :1] > 0]).astype(float)
    repaid = 1.55 + 0.3 * wealth[:, 0] - arrears[:, 0] + rng.logistic(size=rows) > 0
    return features, repaid.astype(float)
