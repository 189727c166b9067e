"""The one mapping between the samples that a method asks for and the rows that are deployed for them."""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Observed, Query
from zobench.core.roles import PROBE, UNUSED
from zobench.core.saving import saveable


@saveable
class Layout(NamedTuple):
    """The mapping between the samples that a method asks for in a step and the rows (deployments) that are made.

    The samples are put in `order`, each is deployed `hold` times, and all that repeats to fill `rows`.
    The method is told the last deployment of each hold, and the mean over the repeats.
    """

    samples: int
    m: int  # the draws at each of the method's points
    rows: int
    hold: int = 1
    order: Array | None = None  # (samples,); random, so that no drift or cycle lines up with the design

    @property
    def _is_identity(self) -> bool:
        """True if each sample is deployed exactly once, in the order in which the method asked for it."""
        return self.rows == self.samples and self.order is None

    def to_rows(self, query: Query) -> Query:
        """Return a method's `query` as it is deployed: reordered, each sample `hold` times, and repeated to fill
        `rows`.
        """
        if self._is_identity:
            return query
        points, _, groups, roles, _ = query.one_by_one()
        assert groups is not None
        places = query.places
        if (order := self.order) is not None:
            points, groups, places = points.take(order, 1), groups[order], order
            roles = None if roles is None else roles[order]
        if self.hold > 1:
            roles = np.full(self.samples, PROBE) if roles is None else roles
            roles = np.where(np.arange(self.hold) < self.hold - 1, UNUSED, roles[:, None]).ravel()
        held = Query(points, self.hold, groups, roles, places)
        if self.rows == held.samples:
            return held
        each = held.one_by_one()
        repeat, source = np.divmod(np.arange(self.rows), held.samples)
        groups = each.group_numbers[source] + repeat * (each.group_numbers.max() + 1)
        return Query(each.points[:, source], 1, groups, None if roles is None else roles[source])

    def to_samples(self, observed: Observed) -> Observed:
        """Undo `to_rows` on the `observed` deployments, and return one result for each sample that the method asked
        for.
        """
        if self._is_identity:
            return observed
        runs, _, m = observed.losses.shape
        rows = np.arange(self.hold - 1, self.rows, self.hold)
        losses = observed.losses.reshape(runs, -1).take(rows, 1)
        if len(rows) > self.samples:  # only a single run is filled
            repeats = np.append(losses, np.full(-len(rows) % self.samples, np.nan)).reshape(-1, self.samples)
            losses = (np.nansum(repeats, axis=0) / (~np.isnan(repeats)).sum(axis=0))[None]
            rows = rows[np.isfinite(repeats).argmax(axis=0) * self.samples + np.arange(self.samples)]
        if self.order is not None:
            back = self.order.argsort()
            rows, losses = rows[back], losses.take(back, 1)
        draws, shape = observed.draws, (runs, -1, self.m)
        if draws is not None:
            draws = draws[:, rows // m, rows % m].reshape(*shape, *draws.shape[3:])
        return Observed(observed.points.take(rows[:: self.m] // m, 1), losses.reshape(shape), draws)
