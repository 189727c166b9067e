from math import inf, nan
from statistics import median

from zobench.core.ranking import rank_key

RUNS = {"lost": [nan, inf, nan], "lucky": [-99, nan, -inf], "high": [1, 2, 9], "low": [3, 3, 3]}


def ranked(**options):
    return sorted(RUNS, key=lambda name: rank_key(RUNS[name], **options))


def test_fewer_failures_come_first_and_then_the_better_average():
    assert ranked() == ["low", "high", "lucky", "lost"]
    assert ranked(sign=-1) == ranked(average=median) == ["high", "low", "lucky", "lost"]
