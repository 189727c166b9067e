import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from zobench import Optimizer, ZobenchError, minimize
from zobench.methods.two_point import Sphere


class Mine(Sphere):
    pass


def bowl(x, rng):
    return ((x - 2) ** 2).sum() + rng.normal()


def reloaded(optimizer, **arguments):
    optimizer.save("state.json")
    json.loads(Path("state.json").read_text(), parse_constant=pytest.fail)
    return Optimizer.load("state.json", **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"use_surrogate": False},
        {"budget": 30},
        {"bounds": [(0, 1.5), (None, None)], "use_surrogate": False},
        {"method": "co", "m": 5, "output": "uniform"},
        {"method": "sph", "optimizer": "adam", "output": "average"},
        {"method": "og", "m": 10, "optimizer": "momentum", "mu_schedule": "cosine"},
        {"method": "ga", "step_size": 1000},
        {"method": Mine(N=7)},
        {"method": "cma", "bounds": (0, 5), "budget": 60},
        {"method": "sph", "hold": 3, "m": 2},
        {"hold": "auto", "maximize": True, "bounds": (0, 5), "budget": 80},
    ],
)
def test_saving_and_loading_at_every_step_equals_minimize(options):
    options = {"budget": 200, "seed": 3} | options
    optimizer, world, twin = (
        Optimizer([1, 1], **options),
        *map(np.random.default_rng, (1, 1)),
    )
    own = {"method": Mine} if isinstance(options.get("method"), Mine) else {}
    while not optimizer.done:
        points = optimizer.ask()
        optimizer = reloaded(optimizer, **own)
        optimizer.tell([bowl(x, world) for x in points])
        optimizer = reloaded(optimizer, **own)
    found, expected = (
        optimizer.result(),
        minimize(lambda x: bowl(x, twin), [1, 1], **options),
    )
    pd.testing.assert_frame_equal(found.pop("trace"), expected.pop("trace"), check_exact=True)
    np.testing.assert_equal(dict(found), dict(expected))


@pytest.mark.parametrize(
    ("losses", "expected"),
    [([1.0], "takes 2 losses"), ([1, np.nan], "loss 1 is nan"), (["a", 1], "list of numbers")],
)
def test_a_refused_tell_changes_nothing(losses, expected):
    optimizer = Optimizer([0.0], method="co", mu=1, step_size=1, budget=2)
    with pytest.raises(ZobenchError, match=expected):
        optimizer.tell(losses)
    assert optimizer.result().status == 2
    assert sorted(optimizer.ask().tolist()) == [[-1], [1]]
    optimizer.tell(2 + optimizer.ask()[:, 0])
    assert optimizer.result().x.tolist() == [-1]
    with pytest.raises(ZobenchError, match="the run is over"):
        optimizer.ask()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"format_version": 5', '"format_version": 99', "Upgrade zobench"),
        ('"spent": 0', '"spent": 1', "changed after saving"),
        ("}", "", "not a saved optimiser"),
    ],
)
def test_a_wrong_file_is_refused(old, new, expected):
    Optimizer([1.0]).save("state.json")
    Path("state.json").write_text(Path("state.json").read_text().replace(old, new))
    with pytest.raises(ZobenchError, match=expected):
        Optimizer.load("state.json")


def test_a_file_names_no_code():
    with pytest.raises(ZobenchError, match="Pass it as method"):
        reloaded(Optimizer([1.0], method=Mine))


@pytest.mark.parametrize("method", ["auto", "sph", "tbpsa"])
def test_a_pickled_optimiser_goes_on_exactly(method):
    optimizer = Optimizer([1.0, 1.0], budget=24, method=method)
    optimizer.tell(((optimizer.ask() - 2) ** 2).sum(axis=1))
    twin = pickle.loads(pickle.dumps(optimizer))
    for own in (optimizer, twin):
        while not own.done:
            own.tell(((own.ask() - 2) ** 2).sum(axis=1))
    assert twin.result().x.tolist() == optimizer.result().x.tolist() != [1, 1]


@pytest.mark.parametrize("missing", [None, np.nan, np.ma.masked])
def test_missing_values_are_refused_unless_they_are_to_be_skipped(missing):
    strict, lenient = (Optimizer([1.0, 1.0], budget=1000, on_failure=how) for how in ("raise", "skip"))
    with pytest.raises(ZobenchError, match="on_failure"):
        strict.tell([missing, *np.ones(len(strict.ask()) - 1)])
    rounds = 0
    while not lenient.done:
        lenient.tell([missing, *((lenient.ask()[1:] - 2) ** 2).sum(axis=1)])
        rounds += 1
    assert lenient.result().failures == rounds
    np.testing.assert_allclose(lenient.result().x, 2, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "sph", "cma"])
def test_a_finished_optimiser_takes_more_budget(method):
    optimizer = Optimizer([1.0, 1.0], budget=40, method=method)
    for budget in (40, 600 if method != "cma" else 150):
        optimizer.budget = budget
        while not optimizer.done:
            optimizer.tell(((optimizer.ask() - 2) ** 2).sum(axis=1))
            optimizer = reloaded(optimizer)
        assert budget - 20 < optimizer.result().nfev <= budget


@pytest.mark.parametrize("method", ["auto", "sph"])
def test_new_bounds_on_a_finished_run_leave_no_stale_loss(method):
    optimizer = Optimizer([2.0, 2.0], method=method, budget=600, bounds=(0, 100))
    while not optimizer.done:
        optimizer.tell(np.abs(optimizer.ask() - 3).sum(axis=1))
    optimizer.bounds = (80, 100)
    found = optimizer.result()
    assert found.x.tolist() == [80, 80] and np.isnan(found.fun)


@pytest.mark.parametrize(
    "keywords", [{}, {"batch": 3}, {"method": "sph", "N": 4}, {"method": "cma", "batch": 4}]
)
def test_no_property_changes_the_optimiser_and_open_ids_are_those_of_the_next_ask(keywords):
    properties = [name for name, member in vars(Optimizer).items() if isinstance(member, property)]
    optimizer = Optimizer([1.0, 1.0], budget=60, **keywords)

    def state():
        optimizer.save("state.json")
        return Path("state.json").read_text()

    assert "open_ids" in properties
    while not optimizer.done:
        before = state()
        for name in properties:
            getattr(optimizer, name)
            assert state() == before, name
        ids, points = optimizer.open_ids, optimizer.ask()
        assert ids.tolist() == optimizer.observations.query("status == 'waiting'").id.tolist()
        optimizer.tell((points**2).sum(axis=1), ids=ids)
    assert not len(optimizer.open_ids)


def test_an_optimiser_out_of_time_stays_done_when_its_open_ids_are_read():
    optimizer = Optimizer([1.0, 1.0], max_time=1e-9)
    assert optimizer.done
    _ = optimizer.open_ids
    assert optimizer.done and optimizer.observations.empty
