"""The frozen `auto` against late points that release 86fbbfc asked for, which depend on all before them."""

import numpy as np
import pytest

from zobench.compat.methods_0_2.auto import Auto
from zobench.compat.methods_0_2.method import Run
from zobench.core.method import Query
from zobench.core.oracle import Oracle
from zobench.core.streams import Streams
from zobench.simulators import Custom


def bowl(x, rng):
    return ((x - 0.4) ** 2).sum(axis=1) + 0.05 * rng.normal(size=len(x))


def outliers(x, rng):
    return np.where(rng.random(len(x)) < 0.03, 1000, bowl(x, rng))


def rare(x, rng):
    return -1.0 * (rng.random(len(x)) < 0.1 * np.exp(-((x - 0.4) ** 2).sum(axis=1)))


def exact(x, rng):
    return ((x - 0.4) ** 2).sum(axis=1)


CASES = {
    "tiny start": (bowl, [1e-6, 1e-6], (0, 1)),
    "one tiny": (bowl, [1e-7, 0.2], None),
    "rays": (bowl, [0.1] * 12, (0, None)),
    "outliers": (outliers, [0.1, 0.9], (0, 1)),
    "rare": (rare, [0.1, 0.1], (0, 2)),
    "exact": (exact, [1.0, 2.0], None),
}


def ending(loss, x0, bounds):
    """The first two coordinates of a probe near the end, and of the answer."""
    x0 = np.array([x0], float)
    lower, upper = bounds or (None, None)
    problem = Custom(x0=x0[0], lower=lower, upper=upper, function=loss, vectorized=True)
    oracle = Oracle(problem, problem.instances([problem], [3]), [3], x0, 400)
    method, run = Auto(), Run(x0, 400, problem.space, oracle.known, Streams([3], "directions"))
    state, asked = method.init(run), []
    with np.errstate(all="ignore"):
        while query := method.ask(run, state):
            observed = oracle.sample(Query(run.project(query.points), query.m, query.groups))
            run.spent += query.samples
            method.tell(run, state, observed)
            asked.append(observed.points[0])
    return [*asked[-5][0, :2].tolist(), *method.output(state)[0, :2].tolist()]


RECORDED = {
    "tiny start": [1.9170926570173e-07, 8.885679989760472e-07, 1e-06, 1e-06],
    "one tiny": [0.17593751000532068, 0.40361234940705676, 0.38184681541162446, 0.4014282284502312],
    "rays": [0.3632658140671582, 0.5506782101947262, 0.29787951225982573, 0.4358591035267203],
    "outliers": [0.10303972466793286, 0.6463397492878951, 0.17592432778185704, 0.6581691636277002],
    "rare": [0.15699927171104666, 0.3872126621351812, 0.5203815984959937, 0.3655874956874471],
    "exact": [0.3071443376004731, 0.40247287541767923, 0.3982367695785749, 0.4028636200789386],
}


@pytest.mark.parametrize("name", CASES)
def test_it_asks_what_the_release_asked(name):
    np.testing.assert_allclose(ending(*CASES[name]), RECORDED[name], rtol=1e-9)
