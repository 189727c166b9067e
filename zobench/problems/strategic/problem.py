"""The keys of the strategic problem, and its table of agents. applicants.py has the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.arrays import Array, Arrays, vector
from zobench.core.keys import Positive, omit_if_default
from zobench.core.problem import Metric
from zobench.core.streams import Streams, generator
from zobench.errors import unknown
from zobench.problems import published
from zobench.problems.datasets import FileFormat, LabelledTable
from zobench.problems.interface import Problem
from zobench.problems.strategic.applicants import Applicants, standardise, synthetic_agents

TEST_ROWS = 1000


def column_list(value: Any) -> list[str]:
    """Return a setting that names one column, several or none as a list of strings."""
    entries = value if isinstance(value, list | tuple) else [value]
    return [str(entry) for entry in entries if entry is not None]


@cache
def _built_in(data: str) -> LabelledTable:
    """Return the built-in table that `data` names: "synthetic", or "credit", which is downloaded if need be."""
    if data == "synthetic":
        return LabelledTable(*synthetic_agents(), "")
    table = np.loadtxt(published.fetch(published.CREDIT), delimiter=",", skiprows=1)
    # The label comes first, then the six columns on marriage and age.
    return LabelledTable(table[:, 7:], table[:, 0], published.CREDIT.sha256)


@dataclass(frozen=True, kw_only=True)
class Applications(FileFormat, Problem):
    """The base class of problems that fit a linear classifier x to a labelled table.

    x has a weight for each feature, then the intercept.
    """

    has_costly_objective = True

    data: str = "synthetic"
    label: str | None = None
    positive: str | None = None
    ignore: Any = ()

    @property
    def movable_columns(self) -> list[str]:
        """The columns that the user has named as those that agents can change: [] here, but the credit problem
        overrides it.
        """
        return []

    @cached_property
    def table(self) -> LabelledTable:
        """The table that `data` names, with its features standardised and the label appended to them as a
        last column.
        """
        path = Path(self.data).expanduser()
        if self.data in ("synthetic", "credit"):
            table = _built_in(self.data)
        elif not path.suffix and not path.exists():
            raise unknown("problem.data", self.data, ["synthetic", "credit", "the path of a file"])
        else:
            from zobench.tables.labelled import read_labelled

            ignore = column_list(self.ignore)
            table = read_labelled(path, self, self.label, self.positive, ignore, self.movable_columns)
        return table._replace(features=np.column_stack([standardise(table.features), table.labels]))

    @property
    def agents(self) -> Array:
        """A row for each agent, (rows, d): the standardised features, and then the label."""
        return self.table.features

    @cached_property
    def start(self) -> Array:
        """The starting classifier x₀, with an entry for each feature and one for the intercept."""
        return vector("problem.x0", self.x0, self.agents.shape[1])

    @property
    def source(self) -> str:
        """The name of the data set or its file, for labels."""
        return Path(self.data).name

    @property
    def checksums(self) -> dict[str, str]:
        """The checksum of the data file by its name, or {} for synthetic data."""
        name = published.CREDIT.name if self.data == "credit" else self.source
        return {name: self.table.checksum} if self.table.checksum else {}

    @property
    def numbers_read(self) -> Sequence[Any]:
        """The standardised table, and the indices of its features that stand for categories."""
        return self.agents, self.table.categories

    @property
    def notes(self) -> tuple[str, ...]:
        """Messages on what was guessed or changed in reading the table."""
        return self.table.notes

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the features and then "intercept", or none if the table has no names."""
        return (*self.table.names, "intercept") if self.table.names else ()

    def split(self, seed: int) -> tuple[Array, Array]:
        """Return the indices of a seed's training rows and test rows, from a shuffled sample with both classes equal.

        The sample has all of the rarer class, and as many of the other.
        """
        rng = generator(seed, "instance")
        rare, common = sorted((np.flatnonzero(self.table.labels == label) for label in (0, 1)), key=len)
        rows = rng.permutation(np.concatenate([rare, rng.choice(common, len(rare), replace=False)]))
        held_out = min(TEST_ROWS, len(rows) // 5)
        return rows[held_out:], rows[:held_out]


@dataclass(frozen=True, kw_only=True)
class Strategic(Applications):
    """The paper's strategic classification, in which rejected agents change their features to pass if that pays."""

    own_metrics = (
        Metric("obj", shown=False),  # it is the training loss
        Metric("train_loss", "train loss"),
        Metric("test_loss", "test loss", tunable=False),
        Metric("test_accuracy", "test accuracy", higher_is_better=True, tunable=False),
        Metric("test_auc", "test AUC", higher_is_better=True, tunable=False),
    )

    move_cost: Positive = omit_if_default(1.0)  # τ

    @cached_property
    def _applicants(self) -> Applicants:
        """The `Applicants` model with each run's training and test rows.

        Runs with one seed share their rows, which are too many to hold for each.
        """
        distinct, instance = np.unique(self.seeds, return_inverse=True)
        train, test = zip(*map(self.split, distinct), strict=True)
        return Applicants(
            self.agents, np.array(train), np.array(test), instance, self.table.categories, self.move_cost
        )

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m random training rows for each classifier x, with the features changed where gaming x pays."""
        return self._applicants.draw(x, m, rng)

    def loss(self, x: Array, draws: Array) -> Array:
        """Return the logistic loss of each draw, (R, K, m)."""
        return self._applicants.loss(x, draws)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return the gradient ∇ₓf of each draw's logistic loss, (R, K, m, d)."""
        return self._applicants.loss_gradient(x, draws)

    def objective(self, x: Array) -> Array:
        """Return the exact F, (R, K): the mean loss over all training rows, once the agents have gamed x."""
        return self._applicants.objective(x)

    def metrics(self, x: Array) -> Arrays:
        """Return the training loss, and the test loss, accuracy and AUC, by name, each (R, K)."""
        return {"train_loss": self.objective(x), **self._applicants.test_figures(x)}
