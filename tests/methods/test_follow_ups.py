"""`guided` and `piso`, against plain loops of their published recipes on the same random numbers."""

import numpy as np
import pytest
from support import column, contents, finished_descent, location

from zobench import Optimizer
from zobench.core.streams import generator
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.rivals.guided import Guided
from zobench.methods.rivals.o2nc import O2NC
from zobench.methods.rivals.piso import PISO
from zobench.methods.updates import GradientDescent
from zobench.problems.linear_demand import LinearDemand

D, SEED, STEPS = 4, 3, 9
RULE = GradientDescent(
    step_schedule="geometric", step_decay=0.9, mu_schedule="geometric", mu_decay=0.8, mu_min=0.2
)


class Shop:
    """linear_demand by hand: ξ ~ N(μ₀ − 1.5x, I), f = −x·ξ and ∇ₓf = −ξ."""

    def __init__(self):
        self.mu0, self.spent = generator(SEED, "instance").uniform(6, 7, D), 0
        self.noise, self.directions = generator(SEED, "draws/normal"), generator(SEED, "directions/normal")

    def draw(self, x, m):
        self.spent += m
        return self.mu0 - 1.5 * x + self.noise.standard_normal((m, D))

    def slope(self, x, v, t):
        """The two-point slope of step t, and its draws."""
        mu = max(0.5 * 0.8**t, 0.2)
        plus, minus = (self.draw(x + side * mu * v, 3 + 2 * t) for side in (1, -1))
        return (-plus @ (x + mu * v) + minus @ (x - mu * v)).mean() / (2 * mu), np.vstack([plus, minus])


def assert_same_run(estimator, shop, x):
    problem = LinearDemand(x0=1.0, dimension=D)
    # One sample more is no further step.
    descent, _ = finished_descent(
        GradientMethod(estimator, RULE, [0.5], [0.02]), problem, [SEED], shop.spent + 1
    )
    assert (descent.run.spent, descent.run.iteration) == (shop.spent, STEPS)
    assert descent.state.x[0] == pytest.approx(x, rel=1e-10)


@pytest.mark.parametrize("guide_samples", [0, 7])
def test_guided_follows_its_recipe(guide_samples):
    shop, x, alpha, draws = Shop(), np.ones(D), 0.0, None
    for t in range(STEPS):
        draws = shop.draw(x, guide_samples + 2 * t) if guide_samples else draws
        v = shop.directions.standard_normal(D) / np.sqrt(D)
        if draws is not None:
            h = -draws.mean(axis=0)
            v = alpha**0.5 * v + (1 - alpha) ** 0.5 * shop.directions.standard_normal() * h / np.linalg.norm(
                h
            )
            alpha = 1 - 0.7 * (1 - alpha)
        slope, draws = shop.slope(x, v, t)
        x = x - 0.02 * 0.9**t * slope * v
    assert_same_run(Guided(N=1, m=3, m_growth=2, alpha=0, gamma=0.7, guide_samples=guide_samples), shop, x)


@pytest.mark.parametrize(
    ("guide_samples", "cycle", "weight"), [(5, None, 0), (5, 3, 0.4), (0, None, 1), (1, 100, 0)]
)
def test_piso_follows_its_recipe(guide_samples, cycle, weight):
    shop, x, r, frame = Shop(), np.ones(D), np.zeros(D), []
    for t in range(STEPS):
        fresh = shop.draw(x, guide_samples + 2 * t) if guide_samples else None
        if cycle and not frame:
            frame = list(np.linalg.qr(shop.directions.standard_normal((D, min(cycle, D))))[0].T)
        u = D**0.5 * frame.pop(0) if cycle else shop.directions.standard_normal(D)
        slope, probed = shop.slope(x, u, t)
        k = -(fresh if guide_samples else probed).mean(axis=0)
        R = r + (slope - (2.5 * k + r) @ u) * u
        r = 0.8 * r + 0.2 * R
        x = x - 0.02 * 0.9**t * (2.5 * k + weight * R + (1 - weight) * r)
    keys = {"guide_samples": guide_samples, "cycle": cycle, "fresh_weight": weight}
    assert_same_run(PISO(m=3, m_growth=2, gamma=2.5, rho=0.8, **keys), shop, x)


@pytest.mark.parametrize(("d", "cycle"), [(3, None), (3, 2), (40, None)])
def test_piso_tracks_the_whole_gradient(d, cycle):
    x0 = np.linspace(-2, 1, d)
    method = GradientMethod(
        PISO(m=1, guide_samples=1, gamma=3, cycle=cycle), GradientDescent(), [1.0], [1e-30]
    )
    descent, instances = finished_descent(method, location(x0, sigma=0, strength=3), [0], 150 * (d + 2))
    assert descent.state.g[0] == pytest.approx(instances.objective_gradient(x0)[0, 0], abs=1e-5)


def test_the_draws_at_x_and_the_probes_have_one_centre():
    steps, method = [], GradientMethod(PISO(), O2NC(max_move=1.0), [1.0], [0.1])
    finished_descent(method, location([1.0, 2.0]), [0], 100, steps.append)
    for at_x, probes in zip(steps[::2], steps[1::2], strict=True):
        assert at_x.points[0, 0] == pytest.approx(probes.points[0].mean(axis=0))


def test_the_error_of_the_gradient_counts_each_step_once(zobench):
    zobench(
        "run problem=location problem.sigma=0 estimator=piso steps=3 evaluation.checkpoints=900 seeds=1 out=r"
    )
    ((_, _, trace),) = contents("r").values()
    header, *lines = (line.split(",") for line in trace.split())
    by_step = {line[1]: float(line[header.index("grad_norm_sq")]) for line in lines}
    assert column("r", "mean_grad_norm_sq")[0] == pytest.approx(np.mean([by_step[t] for t in "012"]))


def by_hand(**options):
    keys = {
        "m": 1,
        "m_growth": 1,
        "guide_samples": 3,
        "mu": 0.5,
        "step_size": 0.05,
        "step_schedule": "linear",
    }
    return Optimizer([1.0, 2.0], method="piso", loss=Revenue, **keys | options)


class Revenue:
    def loss(self, x, draw):
        return -x @ draw

    def loss_gradient(self, x, draw):
        return -np.asarray(draw)


def finish(optimizer, between=lambda optimizer: optimizer):
    """The answer, and the size of each round."""
    sizes = []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell(draws=6 - points)
        optimizer = between(optimizer)
    return optimizer.result().x.tolist(), sizes


def test_a_run_can_be_saved_in_the_middle_of_a_step():
    def reopened(optimizer):
        optimizer.save("o.json")
        return Optimizer.load("o.json", loss=Revenue)

    whole = finish(by_hand(budget=30))
    assert whole[1] == [3, 2, 4, 4, 5, 6] and finish(by_hand(budget=30), reopened) == whole


@pytest.mark.parametrize(("budget", "steps"), [(29, 2), (30, 3), (32, 3), (47, 3), (48, 4)])
def test_in_rounds_the_schedule_knows_how_many_steps_fit(budget, steps):
    """In rounds of 4, the queries of 3, 2, 4, 4, 5, 6, 6 and 8 samples take 4, 4, 4, 4, 8, 8, 8 and 8 rows."""
    x, sizes = finish(by_hand(budget=budget, batch=4))
    assert x == pytest.approx(finish(by_hand(budget={2: 13, 3: 24, 4: 38}[steps]))[0])
    assert sum(sizes) == {2: 16, 3: min(32, budget), 4: 48}[steps]
