import numpy as np
import pytest
from scipy import stats

from zobench.config.run_plan import make_run_plan
from zobench.core.streams import Streams
from zobench.problems.strategic.applicants import Applicants, auc, moves, standardise


def problem_of(*overrides):
    return make_run_plan(["problem=strategic", *overrides]).untuned[0].problem


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([1.0] * 12, (1.170596, 0.756100, 0.357271, 0.4192)),
        ([-0.2] * 11 + [0.1], (0.646757, 0.754067, 0.639299, 0.3187)),
    ],
)
def test_reference_values(real_data, x, expected):
    agents, x = problem_of("problem.data=credit").agents, np.array(x)
    everyone = np.arange(30_000)[None]
    figures = Applicants(agents, everyone, everyone, np.array([0])).test_figures(x[None, None])
    found = [figures[name].item() for name in ("test_loss", "test_accuracy", "test_auc")]
    np.testing.assert_allclose(found, expected[:3], atol=1e-6)
    assert moves(agents[:, :-1] @ x[:-1] + x[-1], x[:-1] @ x[:-1]).mean() == pytest.approx(
        expected[3], abs=5e-5
    )


def test_an_instance_is_balanced_and_split(real_data):
    problem = problem_of("problem.data=credit")
    train, test = problem.split(3)
    assert (len(train), len(test), len({*train, *test})) == (12_272, 1000, 13_272)
    assert problem.agents[[*train, *test], -1].sum() == 6636


@pytest.mark.parametrize("scale", [0.0, 0.3, 2.0])
def test_draws_agree_with_the_exact_loss_and_gradient(scale):
    problem = problem_of()
    own, x = problem.instances([problem], [0]), scale * np.linspace(-1, 0.8, 12)[None, None]
    losses, draws = own.sample(x, 100_000, Streams([0], "draws"))
    assert abs(losses.mean() - own.objective(x).item()) <= 4 * stats.sem(losses, axis=None) + 1e-12
    slopes = [(own.loss(x + h, draws) - own.loss(x - h, draws)).mean() / 2e-6 for h in 1e-6 * np.eye(12)]
    np.testing.assert_allclose(own.loss_gradient(x, draws).mean(axis=(0, 1, 2)), slopes, atol=1e-6)


@pytest.mark.parametrize(("move_cost", "moved"), [(0.5, [1, 1, 0]), (1, [1, 0, 0]), (2, [0, 0, 0])])
def test_an_agent_moves_if_that_costs_less_than_approval_is_worth(move_cost, moved):
    """With w = 3 and b = 0 the boundary is at 0, so an agent at a pays τa² for a reward of 2."""
    x, features = np.array([[[3.0, 0.0]]]), np.array([-1.0, -1.5, -2.0])
    rows = np.arange(3)[None]
    own = Applicants(np.column_stack([features, np.ones(3)]), rows, rows, np.array([0]), (), move_cost)
    shown = np.where(moved, 0, features)
    assert set(own.draw(x, 99, Streams([0], "draws"))[..., 0].ravel().round(9)) == set(shown)
    assert own.objective(x).item() == pytest.approx(np.log1p(np.exp(-3 * shown)).mean())


def test_when_moving_is_too_dear_the_loss_is_that_of_plain_logistic_regression():
    problem, x = problem_of("problem.move_cost=1e12"), np.linspace(-1, 0.8, 12)
    agents = problem.agents[problem.split(0)[0]]
    z = agents[:, :-1] @ x[:-1] + x[-1]
    expected = (np.logaddexp(0, z) - agents[:, -1] * z).mean()
    assert problem.instances([problem], [0]).objective(x[None, None]).item() == pytest.approx(expected)


def test_auc_counts_ties_as_half():
    assert auc(np.array([0.0, 0.0, 1.0, -1.0]), np.array([1, 0, 1, 0])) == 3.5 / 4


def test_a_constant_feature_becomes_zero():
    assert standardise(np.array([[0.1, 1.0], [0.1, 3.0]])).tolist() == [[0, -1], [0, 1]]
