"""The search as it was when sample logs held only checksums, so that they can still be read."""

from dataclasses import dataclass
from math import inf

from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.method import GradientSearch


@dataclass(frozen=True, kw_only=True)
class AutoOfVersion2(GradientSearch):
    """Asks for the very same points in a box or without bounds: the later rules are out of reach."""

    constants = Constants(leap=0, most_wins=inf, least_repeats=inf, most_ties=inf)
