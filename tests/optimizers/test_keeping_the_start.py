"""x₀ is the answer unless the samples favour another point, in the mean and once the world has settled."""

import math

import numpy as np
import pytest
from support import rows

from zobench import Optimizer, minimize
from zobench.optimizers.recommender import Evidence
from zobench.optimizers.record import OK, Record
from zobench.optimizers.verdict import Hurdle, decide
from zobench.study.carry_over import shown_inertia

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("evidence", "adopted"),
    [
        (Evidence(3, 1, 5), {"FAVOURED", "SHOWN"}),
        (Evidence(1, -1, 3), {"FAVOURED"}),
        (Evidence(-1, -3, 1), set()),
        (Evidence(), {"FAVOURED"}),
    ],
)
@pytest.mark.parametrize("hurdle", ["FAVOURED", "SHOWN", "CLOSED"])
def test_the_candidate_replaces_x0_only_if_it_clears_the_hurdle(evidence, adopted, hurdle):
    answer, findings = decide(np.zeros((1, 1)), np.ones((1, 1)), evidence, Hurdle[hurdle])
    found = findings.figures
    assert answer.x.item() == (hurdle in adopted) and found["candidate"] == [1]
    assert found["improved"] is (hurdle in adopted and evidence.low > 0)
    if math.isfinite(evidence.gain):
        expected = (evidence.gain, None) if hurdle in adopted else (0, evidence.gain)
        assert (found["gain"], found.get("candidate_gain")) == expected


@pytest.mark.parametrize(("budget", "seeds"), [(60, 5), pytest.param(200, 5, marks=slow)])
def test_disasters_near_the_lowest_usual_loss_keep_the_start(budget, seeds):
    def sample(x, rng):
        return x[0] + 0.3 * rng.normal() + 500 * (rng.random() < 0.1 * np.exp(-x[0] / 3))

    x = np.array(
        [minimize(sample, [10.0], bounds=(0, 20), budget=budget, seed=seed).x[0] for seed in range(seeds)]
    )
    assert np.median(x + 50 * np.exp(-x / 3)) < 12.5  # 11.8 at the start, and 50 at 0


class Habit:
    """Demand follows the price slowly. Once it has settled, 3 is the best price."""

    def __init__(self, inertia, start=3.0):
        self.inertia, self.demand = inertia, 100 * np.exp(-start / 2)

    def __call__(self, x, rng):
        self.demand += (1 - self.inertia) * (100 * np.exp(-x[0] / 2) - self.demand)
        return (x[0] - 1) * rng.poisson(self.demand)


@pytest.mark.parametrize("inertia", [0.5, 0.8, 0.95])
def test_a_gain_that_comes_from_a_lag_is_not_taken(inertia):
    found = [
        minimize(Habit(inertia), [3.0], bounds=(1, 10), maximize=True, budget=1000, seed=s) for s in range(7)
    ]
    assert (
        np.median([abs(each.x[0] - 3) for each in found]) < 0.5 and sum(each.improved for each in found) <= 2
    )
    assert sum("earlier points matter" in each.message for each in found) >= 6


def test_points_are_held_once_a_lag_shows_and_a_true_gain_is_still_found():
    def run(seed, **keys):
        return minimize(Habit(0.6, 1.3), [1.3], bounds=(1, 10), maximize=True, budget=1500, seed=seed, **keys)

    held, unheld = ([run(seed, **keys) for seed in range(3)] for keys in ({}, {"hold": 1}))
    assert np.median([each.x[0] for each in held]) == pytest.approx(3, abs=0.7)
    assert all(each.improved and 2 < each.hold < 20 for each in held)
    assert np.median([each.x[0] for each in unheld]) > 4 and "hold" not in unheld[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_lag_shows_to_ask_and_tell_and_outlasts_saving():
    answers = []
    for reloads in False, True:
        optimizer = Optimizer([3.0], bounds=(1, 10), maximize=True, budget=600, batch=20)
        world, rng = Habit(0.6), np.random.default_rng(0)
        while not optimizer.done:
            optimizer.tell([world(x, rng) for x in optimizer.ask()])
            optimizer.save("state.json")
            optimizer = Optimizer.load("state.json") if reloads else optimizer
        assert optimizer.result().hold > 1 and len(optimizer.observations) > 500
        answers.append(optimizer.observations.x1.tolist())
    assert answers[0] == answers[1]


def test_a_lag_shows_on_the_command_line(zobench):
    zobench(
        "run -m problem=linear_demand estimator=auto estimator.use_gradient=false problem.inertia=0,0.7",
        *["budget=2000", "seeds=2", "out=r"],
    )
    held = [bool(row.get("found.hold")) for row in rows("r")]
    assert held == [bool(row.get("problem.inertia")) for row in rows("r")] and sum(held) == 2


@pytest.mark.parametrize("d", [1, 3, 12])
def test_misfit_drift_and_spells_of_noise_are_no_lag(d):
    def shows(seed, lag):
        rng, record = np.random.default_rng(seed), Record(d)
        steps = rng.normal(size=(40, 1, d)) + rng.normal(size=(40, 10, 1)) + rng.normal(size=(40, 10, d))
        for step, points in enumerate(steps):
            record.append(points, step)
        x, spells = record["point"].mean(axis=1), np.convolve(rng.normal(size=404), np.ones(5) / 2, "valid")
        losses = 3 * np.sin(2 * x) + np.abs(x) ** 1.5 + np.arange(400) / 20 + spells + lag * np.roll(x, 1)
        record.fill(np.arange(400), OK, losses, None)
        return shown_inertia(record, 40) > 0

    assert sum(shows(seed, 0) for seed in range(40)) <= 1 and sum(shows(seed, 1.5) for seed in range(10)) >= 9


def test_a_drift_is_no_lag():
    def sample(x, rng):
        calls.append(x)
        return ((x - 3) ** 2).sum() + 0.1 * rng.normal() + len(calls) / 100

    calls = []
    found = minimize(sample, [1.0, 1.0], budget=800, bounds=(0, 10))
    assert found.improved and found.x == pytest.approx([3, 3], abs=0.5) and "hold" not in found


@pytest.mark.parametrize(("start", "budget"), [(1e-6, 5000), (1e-9, 800), ([1e-6, 0.3, 1e-4], 800)])
def test_a_start_next_to_nothing_says_nothing_of_the_scale(start, budget):
    scale = np.array([500, 0.2, 80_000])

    def gap(x):
        return ((x / scale - 0.6) ** 2).sum(axis=-1)

    def sample(x, rng):
        return gap(x) + 0.05 * rng.normal(size=len(x))

    terms = {"bounds": [(0, each) for each in scale], "budget": budget, "vectorized": True}
    found = [minimize(sample, start * scale, seed=seed, **terms).x for seed in range(3)]
    assert np.median(gap(np.array(found))) < 0.05 * gap(start * scale)


def test_bounds_that_are_a_formality_are_not_tried():
    def sample(x, rng):
        assert x.max() < 200
        return ((x - 3) ** 2).sum() + rng.normal()

    assert minimize(sample, [1.0, 1.0], bounds=(0, 1e9), budget=800).x == pytest.approx([3, 3], abs=0.4)


def test_the_steps_of_a_run_of_500_fill_eight_workers():
    sizes = []
    minimize(
        lambda x, rng: sizes.append(len(x)) or (x**2).sum(1) + rng.normal(size=len(x)),
        [1.0, 2, 3],
        budget=500,
        vectorized=True,
    )
    assert sum(math.ceil(size / 8) for size in sizes) <= 500 / 7


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_lets_a_queue_grow_keeps_the_start(seed):
    waiting = [0.0]

    def cost(x, rng):
        waiting[0] = max(0, waiting[0] + rng.poisson(10) - x[0])
        return x[0] + 0.1 * waiting[0] + (x[1] - 2) ** 2

    found = minimize(cost, [11.0, 2.0], bounds=(0, 20), budget=60, seed=seed)
    assert found.x[0] >= 10 and not found.improved and found.fun < 15


def test_a_candidate_at_which_every_sample_fails_is_no_answer():
    def loss(x, rng):
        return np.inf if x[0] > 1.1 else ((x - 2) ** 2).sum() + 0.1 * rng.normal()

    for seed in range(2, 5):
        assert minimize(loss, [1.0, 1.0], budget=900, seed=seed, on_failure="skip").x[0] <= 1.1
