import random

import numpy as np
import pytest
from scipy import optimize
from scipy.stats import qmc

from zobench import ZobenchError, minimize


def is_generator(value):
    return isinstance(value, np.random.Generator)


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (lambda x: (x[0] - 3) ** 2, ()),
        (lambda x, a=3: (x[0] - a) ** 2, ()),
        (lambda x, source: (x[0] - 3 * is_generator(source)) ** 2, ()),
        (lambda x, source=None: (x[0] - 3 * is_generator(source)) ** 2, ()),
        (lambda x, rng=7: (x[0] - 3 * is_generator(rng)) ** 2, ()),
        (lambda x, a=3, *, rng: (x[0] - a * is_generator(rng)) ** 2, ()),
        (lambda *both: (both[0][0] - 3 * is_generator(both[1])) ** 2, ()),
        (lambda x, a, b: (x[0] - a - b) ** 2, (1, 2)),
        (lambda x, a=None: (x[0] - a) ** 2, 3),
        (lambda x, source, a: (x[0] - a * is_generator(source)) ** 2, (3,)),
        (lambda x, *more: (x[0] - sum(more)) ** 2, (1, 2)),
        (lambda x, rng, *more: (x[0] - sum(more)) ** 2, (1, 2)),
        (lambda x: (x - 3) ** 2, ()),
        (lambda x, *more: (x[0] - 3 - sum(more)) ** 2, ()),
        (lambda x, *more: (x[0] - 3 * is_generator(more[0])) ** 2, ()),
        (lambda *only: (lambda x: (x[0] - 3) ** 2)(*only), ()),
    ],
)
def test_every_way_to_write_the_function(function, args):
    assert minimize(function, [1.0], args=args, method="co", step_size=0.5, budget=4).x == pytest.approx([3])


def hill(x, top=3):
    return 7 - ((x - top) ** 2).sum()


def test_maximize_keeps_the_users_sign():
    found = minimize(hill, [1.0, 1.0], maximize=True, budget=1000)
    assert found.fun == pytest.approx(7, abs=0.01) and -1 <= found.trace.obj.iloc[1] < 7


def test_as_scipys_method():
    options, seen = {"maxfev": 400, "method": "sph", "step_size": 0.1}, []
    found = optimize.minimize(
        lambda x, top: -hill(x, top),
        [1, 1],
        (2,),
        minimize,
        bounds=[(0, 1.5), (0, None)],
        callback=seen.append,
        options=options,
    )
    assert found.x == pytest.approx([1.5, 2], abs=0.1) and (found.nfev, len(seen)) == (400, 20)
    assert minimize(hill, [1.0], options={"maxiter": 3}).nit == 3
    with pytest.raises(ZobenchError, match="only bounds"):
        optimize.minimize(hill, [1, 1], method=minimize, constraints={"type": "ineq", "fun": sum})


def test_a_function_that_returns_its_gradient_too():
    def both(x, rng):
        return -hill(x) + rng.normal(), 2 * (x - 3)

    with pytest.warns(RuntimeWarning, match="does not use jac"):
        through_scipy = optimize.minimize(both, [1.0], method=minimize, jac=True, options={"maxfev": 24})
    assert through_scipy.x == minimize(lambda x, rng: both(x, rng)[0], [1.0], budget=24).x


@pytest.mark.parametrize(
    "noise",
    [lambda rng: qmc.LatinHypercube(2, seed=rng).random(1)[0, 0], lambda rng: rng.spawn(1)[0].random()],
)
def test_generators_made_from_rng_follow_the_samples_key(noise):
    def drawn(seed, **options):
        seen = []
        minimize(
            lambda x, rng: seen.append(noise(rng)) or 0.0, [1.0], method="co", budget=8, seed=seed, **options
        )
        return seen

    assert drawn(0) == drawn(0) and len({*drawn(0), *drawn(1)}) == 16
    assert (common := drawn(0, common_random_numbers=True))[::2] == common[1::2]


def test_a_callback_can_stop_it():
    def stop(intermediate_result):
        if intermediate_result.fun > 6:
            raise StopIteration

    found = minimize(hill, [1.0, 1.0], maximize=True, callback=stop)
    assert (found.status, found.success) == (99, False) and found.nfev < 2000 and hill(found.x) > 6


def test_seeds_of_every_kind():
    def run(seed):
        return minimize(lambda x, rng: x @ x + rng.normal(), [1.0], budget=60, seed=seed, method="sph")

    first, second = run(None), run(None)
    assert first.x != second.x and run(first.seed).x == first.x
    assert (
        run(np.random.default_rng(1)).x == run(np.random.default_rng(1)).x != run(np.random.default_rng(2)).x
    )


@pytest.mark.parametrize(
    ("bounds", "x0"),
    [
        (([0, 0], [10, 10]), [1, 1]),
        (([0, 0], [10, 10]), [0, 10]),
        (([2, 1], [9, 8]), [3, 3]),
        (([0] * 3, [9] * 3), [1] * 3),
    ],
)
def test_lower_and_upper_in_place_of_pairs(bounds, x0):
    with pytest.raises(ZobenchError, match=r"zip\(lower, upper\)"):
        minimize(hill, x0, bounds=bounds)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.normal(),
        lambda rng: random.random() + np.random.rand(),  # noqa: NPY002
        lambda rng: rng.spawn(1)[0].normal(),
    ],
)
def test_any_number_of_workers_gives_the_same_result(monkeypatch, noise):
    def found(workers):
        options = {"method": "sph", "budget": 40, "workers": workers}
        return minimize(lambda x, rng: x @ x + noise(rng), [1.0, 2.0], **options).x.tolist()

    monkeypatch.chdir("..")  # calls from one folder share their workers
    before = random.getstate()
    assert (alone := found(1)) == found(map) and random.getstate() == before
    assert found(2) == alone


def test_progress_shows_samples_and_the_estimate(capsys):
    minimize(hill, [3.0], budget=24, maximize=True, progress=True)
    assert "24/24" in (printed := capsys.readouterr().err) and "estimate 7" in printed


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("method", "budget"), [("auto", 1000), ("sph", 3000), ("co", 800), ("cma", 500)])
def test_common_random_numbers_cancel_shared_noise(method, budget, vectorized):
    def loss(x, rng):
        return ((x - 3) ** 2).sum(axis=-1) + 100 * rng.normal(size=x.shape[:-1])

    common, fresh = (
        minimize(
            loss, [1.0, 1.0], method=method, budget=budget, vectorized=vectorized, common_random_numbers=own
        )
        for own in (True, False)
    )
    assert np.abs(common.x - 3).max() < 0.2 < np.abs(fresh.x - 3).max()
    assert "common random numbers" in common.message
