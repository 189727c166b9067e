"""What the record allows in Python: moved points, added rows, corrections, batches and new bounds."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from zobench import Optimizer, ZobenchError

COST, VISITORS = np.array([1.0, 2.0]), np.array([200.0, 300.0])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def profit(x, sold):
    return (x - COST) @ sold


def demand(x):
    """The best prices are COST + 3."""
    return VISITORS * np.exp(-np.asarray(x) / 3)


def shop(**options):
    usual = {"method": "response", "loss": profit, "maximize": True, "bounds": (1, 8), "budget": 100}
    return Optimizer([2.5, 3.0], **usual | options)


def bowl(x):
    return ((x - 3) ** 2).sum(axis=-1)


def finished(optimizer, loss=bowl):
    while not optimizer.done:
        optimizer.tell(loss(optimizer.ask()))
    return optimizer.result()


def reloaded(optimizer, **code):
    optimizer.save("state.json")
    return Optimizer.load("state.json", **code)


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
def test_a_capped_price_is_used_as_tried_and_the_gain_is_that_of_the_cap(seed):
    optimizer, world = shop(seed=seed), np.random.default_rng(seed)
    while not optimizer.done:
        tried = np.minimum(optimizer.ask(), [3.2, 8])
        optimizer.tell(draws=world.poisson(demand(tried)), points=tried)
    found, rows = optimizer.result(), optimizer.observations
    assert rows.x1.max() == 3.2 < rows.asked_x1.max() and found.x == pytest.approx([3.1, 5], abs=0.45)
    true_gain = profit(found.x, demand(found.x)) - profit(np.array([2.5, 3]), demand([2.5, 3]))
    assert found.x[0] <= 3.2 and found.gain_low < true_gain < found.gain_high


def test_a_method_that_needs_its_points_loses_a_moved_one_but_not_a_nudged_one():
    def after(shift, loss):
        optimizer = Optimizer([0.0], method="co", mu=1, step_size=1, budget=4)
        is_plus = optimizer.ask() > 0
        optimizer.tell(np.where(is_plus[:, 0], loss, 1), points=optimizer.ask() + shift * is_plus)
        row = optimizer.observations.loc[is_plus.argmax()]
        return optimizer.result().x[0], row[["x1", "loss", "status"]].tolist()

    assert after(0.1, 3) == (-1, [1.1, 3, "ok"])
    with pytest.warns(UserWarning, match="co counts as lost: 1"):
        assert after(-0.6, 3) == (0, [0.4, 3, "ok"])


def test_added_rows_are_free_and_teach_a_model_but_leave_an_estimator_alone():
    world, informed = np.random.default_rng(0), shop(budget=20)
    x = world.uniform(2, 7, (300, 2))
    informed.add(x, draws=world.poisson(demand(x)), notes={"store": "north"})
    found = finished(informed, lambda x: world.poisson(demand(x)))
    assert found.nfev == 20 and found.x == pytest.approx(COST + 3, abs=0.3)
    assert informed.observations.store.value_counts()["north"] == 300

    optimizer, twin = (Optimizer([1.0, 1.0], budget=300, method="sph") for _ in "ab")
    optimizer.tell(bowl(optimizer.ask()))
    with pytest.warns(UserWarning, match="kept, but not used"):
        optimizer.add([5.0, 5.0], 8.0)
    assert finished(optimizer).x.tolist() == finished(twin).x.tolist()
    assert len(optimizer.observations) == optimizer.result().nfev + 1


@pytest.mark.parametrize("method", ["auto", "sph", "cma", "response"])
@pytest.mark.parametrize("spoilt_round", [0, 2])
def test_a_typo_that_is_corrected_before_the_next_round_leaves_no_trace(method, spoilt_round):
    answers = []
    for has_typo in (False, True):
        optimizer, world, count = shop(method=method, budget=300), np.random.default_rng(0), 0
        while not optimizer.done and count < 5:
            sold = world.poisson(demand(optimizer.ask())).astype(float)
            if has_typo and count == spoilt_round:
                with pytest.warns(UserWarning, match=r"xi1 is .*far from all others"):
                    optimizer.tell(draws=[*sold[:-1], sold[-1] * [100, 1]])
                optimizer = reloaded(optimizer, loss=profit)
                optimizer.correct(len(optimizer.observations), draws=sold[-1])
            else:
                optimizer.tell(draws=sold)
            count += 1
        answers.append(optimizer.result().x.tolist())
    assert answers[0] == answers[1] != [2.5, 3]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "response"])
def test_a_late_correction_mends_the_answer(method):
    asked = []
    for corrects in (False, True):
        optimizer, world = shop(method=method, budget=300), np.random.default_rng(0)
        first = world.poisson(demand(optimizer.ask()))
        optimizer.tell(draws=[first[0] * 100, *first[1:]])
        optimizer.tell(draws=world.poisson(demand(optimizer.ask())))
        if corrects:
            optimizer.correct([1], draws=first[:1])
        sell(optimizer, world, 3)
        asked.append(optimizer.ask().tolist())
    found = finished(optimizer, lambda x: world.poisson(demand(x)))
    assert asked[0] != asked[1] and found.improved and found.x == pytest.approx(COST + 3, abs=0.6)


@pytest.mark.parametrize("method", ["auto", "surrogate", "response"])
def test_a_late_correction_mends_the_verdict(method):
    optimizer, world = shop(method=method, budget=60), np.random.default_rng(0)
    assert finished(optimizer, lambda x: world.poisson(demand(x))).improved
    row = optimizer.observations.query("x1 == 2.5 and x2 == 3").iloc[-1]
    optimizer.correct([row.id], draws=[[100 * row.xi1, row.xi2]])
    assert not optimizer.result().improved
    optimizer.correct([row.id], draws=[[row.xi1, row.xi2]])
    assert optimizer.result().improved


def test_a_solver_is_restored_with_what_it_heard_and_not_with_a_late_correction():
    optimizer = Optimizer([1.0, 1.0], method="cma", budget=120)
    for _ in range(3):
        optimizer.tell(bowl(optimizer.ask()))
    with pytest.warns(UserWarning, match="not used for the steps"):
        optimizer.correct([1, 2], [-50, np.nan])
    optimizer = reloaded(optimizer)
    assert optimizer.observations.status[:3].tolist() == ["ok", "withdrawn", "ok"]
    assert (
        finished(optimizer).x.tolist() == finished(Optimizer([1.0, 1.0], method="cma", budget=120)).x.tolist()
    )


def test_a_solver_that_asks_for_other_points_after_an_upgrade_keeps_the_rows(monkeypatch):
    optimizer = Optimizer([1.0, 1.0], method="cma", budget=300)
    for _ in range(20):
        optimizer.tell(bowl(optimizer.ask()))
    asked, before = optimizer.ask(), optimizer.result()
    monkeypatch.setattr(
        "zobench.methods.rivals.packaged._Scaled.x", lambda self, z: self.x0 + 0.9 * self.unit * z
    )
    optimizer = reloaded(optimizer)
    assert optimizer.ask().tolist() == asked.tolist()
    assert (optimizer.result().x.tolist(), optimizer.result().nfev) == (before.x.tolist(), 120)
    optimizer.tell(bowl(asked))
    found = finished(reloaded(optimizer))
    assert found.nfev == 300 and bowl(found.x) < 0.01


def test_a_negative_count_is_pointed_out_and_ordinary_noise_is_not():
    optimizer, world = shop(), np.random.default_rng(0)
    with warnings.catch_warnings(action="error"):
        for _ in range(8):
            optimizer.tell(draws=world.poisson(demand(optimizer.ask())))
    sold = world.poisson(demand(optimizer.ask()))
    sold[0, 1] = -3
    with pytest.warns(UserWarning, match="xi2 is -3, which is a negative count"):
        optimizer.tell(draws=sold)


@pytest.mark.parametrize("batch", [pytest.param(1, marks=pytest.mark.slow), 3, 8, 25])
@pytest.mark.parametrize(
    "options",
    [
        {"use_surrogate": False},
        {"hold": 2, "use_surrogate": False},
        {"method": "sph", "step_size": 0.2},
        {"method": "cma"},
        {"method": "response"},
    ],
)
def test_every_round_but_the_last_has_the_size_of_the_batch(options, batch):
    options = options | (
        {"loss": lambda x, xi: x @ x - 2 * xi.sum()} if "response" in options.values() else {}
    )
    budget, sizes, world = 100 if "loss" in options else 250, [], np.random.default_rng(0)
    optimizer = Optimizer([1.0, 1.0], budget=budget, batch=batch, bounds=(0, 9), **options)
    while not optimizer.done:
        sizes.append(len(x := optimizer.ask()))
        optimizer.tell(3 * x + 0.1 * world.normal(size=x.shape) if "loss" in options else bowl(x))
    assert set(sizes[:-1]) == {batch} and sizes[-1] <= batch
    assert budget - 25 < sum(sizes) == optimizer.result().nfev <= budget and bowl(optimizer.result().x) < 1


def test_the_repeats_that_fill_a_round_are_averaged():
    optimizer = Optimizer([0.0], method="co", mu=1, step_size=1, budget=5, batch=5, on_failure="skip")
    assert optimizer.ask().ravel().tolist() == [-1, 1, -1, 1, -1]
    optimizer.tell([np.nan, 0, 4, 2, 6])
    assert optimizer.result().x.tolist() == [(5 - 1) / 2]


@pytest.mark.parametrize("method", ["auto", "sph", "cma"])
@pytest.mark.parametrize("is_handed_out", [pytest.param(False, marks=pytest.mark.slow), True])
def test_bounds_narrow_and_widen_midway(method, is_handed_out):
    options, budget = {"step_size": 0.2} if method == "sph" else {}, 1500 if method == "auto" else 900
    optimizer = Optimizer([1.0, 1.0], method=method, budget=budget, bounds=(0, 2), **options)
    for bounds, best in (([(0, 0.8), (0, 9)], [0.8, 3]), ((0, 9), [3, 3])):
        for _ in range(8):
            optimizer.tell(bowl(optimizer.ask()))
        if is_handed_out:
            optimizer.ask()
        optimizer.bounds = bounds
        optimizer, end = reloaded(optimizer), optimizer.result().nfev + 0.3 * budget
        while optimizer.result().nfev < end:
            x = optimizer.ask()
            assert x[:, 0].max() <= optimizer.bounds[0][1]
            optimizer.tell(bowl(x))
        assert optimizer.result().x == pytest.approx(best, abs=0.3)
    assert finished(optimizer).nfev == (optimizer.observations.status == "ok").sum()


@pytest.mark.parametrize("name", ["x0", "method", "maximize", "bound", "observations"])
def test_an_attribute_without_effect_cannot_be_set(name):
    with pytest.raises(AttributeError, match="Only budget, bounds, batch"):
        setattr(Optimizer([1.0]), name, 1)


def test_a_solver_keeps_the_hold_that_the_draws_measured():
    optimizer = Optimizer([1.0], method="cma", hold="auto", loss=lambda x, xi: x @ x - xi[0], budget=1500)
    felt = 1.0

    def lagging(points):
        nonlocal felt
        return [[felt := felt + 0.3 * (x - felt)] for (x,) in points]

    optimizer.tell(draws=lagging(optimizer.ask()))
    for _ in range(2):
        optimizer = reloaded(optimizer, loss=lambda x, xi: x @ x - xi[0])
        optimizer.tell(draws=lagging(optimizer.ask()))
    # 0.7⁸ is the first power below 0.07.
    assert (optimizer.result().inertia, optimizer.result().hold) == (pytest.approx(0.7), 8)


def test_a_changed_loss_is_noticed_and_can_be_applied_to_all_rows():
    def dearer(x, sold):
        return profit(x - 1, sold)

    optimizer = shop()
    optimizer.tell(draws=np.ones((len(optimizer.ask()), 2)))
    with pytest.raises(ZobenchError, match="recompute=True"):
        reloaded(optimizer, loss=dearer)
    assert set(reloaded(optimizer, loss=dearer, recompute=True).observations.loss) == {0.5}


def test_max_time_ends_it_until_it_is_loaded_again():
    optimizer = Optimizer([1.0], max_time=1e-9)
    assert optimizer.done and optimizer.result().status == 4 and not reloaded(optimizer).done


def test_avoid_in_one_call_turns_the_method_away_and_skip_does_not():
    def step(on_failure):
        optimizer = Optimizer([0.0], method="co", mu=1, step_size=1, budget=40)
        optimizer.tell(np.where(optimizer.ask()[:, 0] > 0, np.nan, 4), on_failure=on_failure)
        return optimizer.result().x[0]

    assert step("skip") == 0 and step("avoid") == -(6 - 4) / 2


ACTIONS = [
    "ask",
    "tell",
    "tell",
    "tell",
    "move",
    "lose",
    "add",
    "correct",
    "withdraw",
    "load",
    "pickle",
    "bounds",
]


@pytest.mark.slow
@settings(max_examples=20, phases=[Phase.generate])
@given(
    st.sampled_from(["auto", "sph", "cma", "response"]),
    st.sampled_from([None, 3, 8]),
    st.lists(st.tuples(st.sampled_from(ACTIONS), st.integers(0, 2**16)), min_size=6, max_size=16),
)
def test_no_sequence_of_calls_loses_a_row(method, batch, actions):
    """A plain dictionary keeps what was told, and a twin that is never saved keeps the course."""
    optimizer, twin = (shop(method=method, batch=batch, on_failure="skip", budget=60) for _ in range(2))
    told, next_id, paid = {}, 1, 0
    for action, seed in actions:
        world = np.random.default_rng(seed)
        if action in ("ask", "tell", "move", "lose") and not optimizer.done:
            asked = optimizer.ask()
            assert twin.ask().tolist() == asked.tolist()
            ids = optimizer.observations.query("status == 'waiting'").id.tolist()
            tried = asked * (world.uniform(0.8, 1, asked.shape) if action == "move" else 1)
            sold = world.poisson(demand(tried)) * np.where(
                world.random((len(ids), 1)) < 0.5 * (action == "lose"), np.nan, 1
            )
            for each in (optimizer, twin) if action != "ask" else ():
                each.tell(draws=sold, points=tried)
                told |= dict(zip(ids, zip(tried, sold, strict=True), strict=True))
            paid, next_id = paid + len(ids) * (action != "ask"), max(next_id, ids[-1] + 1)
        elif action == "add":
            told[next_id] = x, sold = world.uniform(1, 8, 2), world.poisson([50, 50])
            next_id += 1
            for each in (optimizer, twin):
                each.add([x], draws=[sold])
        elif action in ("correct", "withdraw") and told:
            chosen = world.choice(list(told))
            told[chosen] = told[chosen][0], world.poisson([50, 50]) * (np.nan if action == "withdraw" else 1)
            for each in (optimizer, twin):
                each.correct([chosen], draws=[told[chosen][1]])
        elif action == "bounds":
            optimizer.bounds = twin.bounds = (1, world.uniform(3, 8))
        elif action in ("load", "pickle"):
            optimizer = (
                reloaded(optimizer, loss=profit)
                if action == "load"
                else pickle.loads(pickle.dumps(optimizer))
            )
        rows = optimizer.observations.set_index("id")
        assert rows.index.tolist() == list(range(1, next_id)) and optimizer.result().nfev == paid
        expected = np.reshape([[*x, profit(x, sold)] for x, sold in told.values()], (-1, 3))
        np.testing.assert_array_equal(rows.loc[list(told), ["x1", "x2", "loss"]].to_numpy(float), expected)
        assert optimizer.result().x.tolist() == twin.result().x.tolist()


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda o: o.correct([99], [1]), "each id must be at most 8"),
        (lambda o: o.correct([1, 1], [1, 2]), "none twice"),
        (lambda o: o.correct([1]), "needs the new losses"),
        (lambda o: o.add([[1, 2, 3]], [1]), r"points of shape \(n, 2\)"),
        (lambda o: o.add([[1, np.nan]], [1]), "finite"),
        (lambda o: o.add([[1, 2]], [1], notes=["a", "b"]), "one for each of the 1 rows"),
        (lambda o: setattr(o, "bounds", (3, 2)), "is above"),
        (lambda o: setattr(o, "batch", 0), "at least 1"),
    ],
)
def test_a_refused_call_leaves_the_record_alone(call, expected):
    optimizer = Optimizer([1.0, 1.0], budget=300)
    optimizer.tell(bowl(optimizer.ask()))
    before = optimizer.observations
    with pytest.raises(ZobenchError, match=expected):
        call(optimizer)
    assert optimizer.observations.equals(before)


def sell(optimizer, world, rounds=100):
    for _ in range(rounds):
        if not optimizer.done:
            optimizer.tell(draws=world.poisson(demand(optimizer.ask())))
    return optimizer.result()


@pytest.mark.parametrize(
    ("method", "budget"),
    [("response", 100), pytest.param("auto", 100, marks=pytest.mark.slow), ("auto", 600)],
)
def test_new_bounds_that_exclude_x0_and_the_open_round(method, budget):
    optimizer, world = shop(method=method, budget=budget), np.random.default_rng(0)
    sell(optimizer, world, 3), optimizer.ask()
    optimizer.bounds = [(1, 1.2), (1, 8)]
    found = sell(optimizer, world)
    assert found.x == pytest.approx([1.2, 5], abs=0.8) and found.x[0] <= 1.2
    assert found.fun == pytest.approx(profit(found.x, demand(found.x)), rel=0.2)


def test_response_with_a_fixed_price():
    found = sell(shop(bounds=[(2.5, 2.5), (1, 8)]), np.random.default_rng(0))
    assert found.x == pytest.approx([2.5, 5], abs=0.5)


def test_a_withdrawn_draw_leaves_the_columns_as_they_are():
    optimizer = shop()
    sell(optimizer, np.random.default_rng(0), 1)
    optimizer.correct([2], [np.nan])
    assert optimizer.observations.xi2.isna().tolist()[:3] == [False, True, False]


def test_the_last_samples_at_x0_are_not_taken_for_typos():
    with warnings.catch_warnings(action="error"):
        assert finished(Optimizer([1.0, 1.0], budget=600)).improved
