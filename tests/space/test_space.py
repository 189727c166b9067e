"""The space against enumeration, closed forms and SLSQP."""

import dataclasses
import itertools
import json
import re
import subprocess
import sys
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint

from zobench.errors import InputError
from zobench.space.building import space_around
from zobench.space.constraints import read_constraints
from zobench.space.space import Space

INF = np.inf
NAMES = ("a", "b", "c")
seeds = st.integers(0, 2**32 - 1)
shares = st.sampled_from([0, 0.5, 1])


def space(x0, *arguments, **keywords):
    return space_around(np.array(x0, float), *arguments, names=NAMES[: len(x0)], **keywords)


class Case:
    """A random space around x0, often degenerate, in which a share of the coordinates is whole."""

    def __init__(self, seed, share, d=None):
        self.rng = rng = np.random.default_rng(seed)
        d, c = d or rng.integers(2, 6), rng.integers(1, 4)
        self.rows = rng.integers(-3, 4, (c, d)).astype(float)
        self.rows[~self.rows.any(1), 0] = 1
        self.x0 = rng.integers(0, 5, d).astype(float)
        self.lower, self.upper = self.x0 - rng.integers(0, 4, d), self.x0 + rng.integers(0, 4, d)
        equal, at_start = rng.random(c) < 0.25, self.rows @ self.x0
        self.least, self.most = np.where(equal, at_start, -INF), at_start + ~equal * rng.integers(0, 3, c)
        self.whole = rng.random(d) < share
        self.points = self.x0 + 2 * rng.normal(size=(4, d))

    def space(self, units=1.0, **keywords):
        parts = [units * part for part in (self.x0, self.lower, self.upper, self.whole)]
        return space_around(*parts, LinearConstraint(self.rows / units, self.least, self.most), **keywords)

    def satisfies(self, x, slack=0.0):
        inside = ((self.lower - slack <= x) & (x <= self.upper + slack)).all(-1)
        return inside & (
            (self.least - slack <= x @ self.rows.T) & (x @ self.rows.T <= self.most + slack)
        ).all(-1)

    def lattice(self):
        return np.array(list(itertools.product(*map(np.arange, self.lower, self.upper + 1))))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b <= 40", [([1, 1, 0], -INF, 40)]),
        ("a >= b + 0.5", [([1, -1, 0], 0.5, INF)]),
        ("2*a - b/4 = 3", [([2, -0.25, 0], 3, 3)]),
        ("2a−3(b − c)==1e-3", [([2, -3, 3], 0.001, 0.001)]),
        ("-(a + -b)*2 ≥ .1 + 0.2", [([-2, 2, 0], 0.3, INF)]),
        ("1 <= a - b ≤ 3", [([-1, 1, 0], -INF, -1), ([1, -1, 0], -INF, 3)]),
        ("x3 + 0*b + c <= 0", [([0, 0, 2], -INF, 0)]),
        (LinearConstraint([1, 2, 3], ub=4), [([1, 2, 3], -INF, 4)]),
        (
            LinearConstraint(sparse.eye(3), [0, -INF, 1], [INF, INF, 1]),
            [([1, 0, 0], 0, INF), ([0, 0, 1], 1, 1)],
        ),
        (["a <= 1", LinearConstraint([0, 1, 0], 2)], [([1, 0, 0], -INF, 1), ([0, 1, 0], 2, INF)]),
    ],
)
def test_constraints_are_read(text, expected):
    assert [
        (list(row), least, most) for row, least, most, _ in read_constraints(text, NAMES, "c")
    ] == expected


def test_the_longest_name_is_matched_and_names_hide_numbered_ones():
    names = ["flat", "flat white", "café", "7up", "flat-rate", "x1"]
    (found,) = read_constraints("flat white - 2flat + 3cafe\u0301 + 4*7up-5 flat-rate + 6x1 <= 1", names, "c")
    assert list(found.row) == [-2, 1, 3, 4, -5, 6]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("a < 3", "Write <= or >="),
        ("a => 3", "Write <= or >="),
        ("a * b <= 3", "only bounds and linear constraints"),
        ("1 / a <= 3", "only bounds and linear constraints"),
        ("a**2 <= 3", "only bounds and linear constraints"),
        ("abs(a) <= 3", "only bounds and linear constraints"),
        ("aa <= 3", "unknown coordinate 'aa'. Did you mean 'a'?"),
        ("a <= 2,5", "decimal point"),
        ("a <= 1 000", "an operator is missing before '000'"),
        ("a b <= 1", "an operator is missing before 'b'"),
        ("1 <= 2", "restricts no coordinate"),
        ("a - a <= 2", "restricts no coordinate"),
        ("a + b", "a comparison (<=, >= or =) is missing"),
        ("", "a name or a number is missing at the end"),
        ("(a <= 1", "')' is missing"),
        ("a / 0 <= 1", "divides by zero"),
        ("a <= 1e999999999", "too large"),
        pytest.param("(" * 2000, "too deep", id="brackets"),
        ({"type": "ineq", "fun": sum}, "on_failure='avoid'"),
        ([optimize.NonlinearConstraint(sum, 0, 1)], "only bounds and linear constraints"),
        (LinearConstraint([1, 1], 0, 1), "2 columns"),
        (LinearConstraint([1, np.nan, 1], 0, 1), "finite"),
        (LinearConstraint([0, 0, 0], 0, 1), "without any coordinate"),
    ],
)
def test_bad_constraints_are_refused(constraints, message):
    with pytest.raises(InputError, match=r"^problem\.constraints .*" + re.escape(message)):
        space([0, 0, 0], constraints=constraints)


@given(st.text("ab12.e+-*/()<=>, é²\n", max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        (row, *_), *_ = read_constraints(text + "<= 1", NAMES, "c")
    except InputError as error:
        assert repr(text + "<= 1") in str(error)
    else:
        assert row.any()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lower": 3, "upper": 2}, "problem.lower (3) is above problem.upper (2) in coordinate 0."),
        ({"lower": [None, 3, None]}, "problem.x0 is 2 in coordinate 1, outside its bounds [3, inf]."),
        ({"increment": -1}, "increment must be at least 0"),
        ({"increment": INF}, "increment must be a finite number"),
        ({"increment": [1, 1]}, "increment has 2 entries"),
        ({"integrality": 2}, "integrality must hold booleans"),
        ({"integrality": True}, "x0 is 0.5 for c"),
        ({"integrality": [1, 0, 0], "increment": 0.5}, "increment is 0.5 for a"),
        ({"constraints": ["c <= 9", "a + b <= 2"]}, "x0 is not allowed: 'a + b <= 2' fails by 1. Start"),
        (
            {"constraints": ["a <= b", "c <= 9", "b <= a - 1"]},
            "no point satisfies 'a <= b' and 'b <= a - 1'. ",
        ),
        ({"constraints": "a + b >= 9", "upper": 4}, "'a + b >= 9' with a in [-inf, 4], b in [-inf, 4]. "),
        ({"constraints": "0.2 <= a - b <= 0.8", "increment": 1}, "<= 0.8' on the increments from x0"),
        ({"constraints": "2a + 2b = 7", "increment": 1}, "'2a + 2b = 7' on the increments from x0. "),
        (
            {"lower": 1.2, "upper": 1.8, "increment": 1, "check_start": False},
            "bounds [1.2, 1.8] of a in incr",
        ),
    ],
)
def test_bad_spaces_are_refused(keywords, message):
    with pytest.raises(InputError, match=re.escape(message)):
        space([1, 2, 0.5], **keywords)


def test_a_space_is_called_empty_just_when_enumeration_finds_no_point():
    empty = []
    for seed in range(40):
        case = Case(seed, 1)
        case.least, case.most = case.least - 3, case.most - 3
        empty.append(not case.satisfies(case.lattice()).any())
        if empty[-1]:
            with pytest.raises(InputError, match="no point satisfies"):
                case.space(check_start=False)
        else:
            assert case.satisfies(case.space(check_start=False).nearest(case.x0))
    assert 5 < sum(empty) < 35


def test_what_restricts_nothing_is_no_space_and_bounds_are_tightened_to_the_grid():
    assert space([1, 2], increment=[None, 0], constraints=[], integrality=False) is None
    assert space([1, 2], 0).is_box
    found = space([2.49, 3, 1], 0, [3, 7.5, 7.5], [0.1, None, None], integrality=[0, 1, 0])
    assert (list(found.lower), list(found.upper)) == ([0.09, 0, 0], [2.99, 7, 7.5])
    assert list(found.whole) == [False, True, False] and not found.is_box
    assert found.faults(np.array([2.5, 8, 1])) == [
        "a is 2.5, not 2.49 plus a multiple of 0.1",
        "b is 8, outside its bounds [0, 7]",
    ]


@pytest.mark.parametrize(("start", "step"), [("2.49", "0.1"), ("0.3", "0.1"), ("-7", "1"), ("3e-7", "1e-7")])
def test_stepped_values_are_clean_decimals(start, step):
    counts = np.arange(-300, 300)
    found = space([start], increment=step).nearest(float(start) + (counts[:, None] - 0.3) * float(step))
    expected = [float(Decimal(start) + int(k) * Decimal(step)) for k in counts]
    assert repr(found[:, 0].tolist()) == repr(expected)


def test_a_face_that_decimals_reach_is_allowed_though_floats_miss_it():
    x0 = np.array([0.1, 0.2])
    assert list(space(x0, increment=0.1, constraints="a + b <= 0.3").nearest(x0 + 0.04)) == [0.1, 0.2]
    a, b = space(x0, constraints="a + b <= 0.3").nearest(x0)
    assert a + b <= 0.3 and [a, b] == pytest.approx(x0, rel=1e-13)
    assert list(space(x0, x0, constraints="a + b <= 0.3").nearest(x0 + 1)) == [0.1, 0.2]


def test_the_projection_on_a_simplex_is_the_closed_form():
    points = np.random.default_rng(0).normal(size=(20, 30))
    simplex = space_around(np.eye(30)[0], 0, constraints=LinearConstraint(np.ones(30), 1, 1))
    thresholds = ((np.sort(points)[:, ::-1].cumsum(1) - 1) / np.arange(1, 31)).max(1, keepdims=True)
    found, expected = simplex.project(points), np.maximum(points - thresholds, 0)
    assert found == pytest.approx(expected, abs=1e-12)
    assert ((found == 0) == (expected == 0)).all()


def test_the_projection_is_what_slsqp_finds():
    compared = 0
    for seed in range(30):
        case = Case(seed, 0.5)
        x, scale = case.points[0], case.rng.uniform(0.5, 3, len(case.x0))
        truth = optimize.minimize(
            lambda y, x, scale: (((y - x) / scale) ** 2).sum(),
            case.x0,
            (x, scale),
            "SLSQP",
            bounds=optimize.Bounds(case.lower, case.upper),
            constraints=list(map(LinearConstraint, case.rows, case.least, case.most)),
            tol=1e-12,
        )
        if truth.success:
            compared += 1
            assert case.space().project(x, scale) == pytest.approx(truth.x, abs=1e-4)
    assert compared > 20


def test_whole_points_are_as_near_as_enumeration_finds():
    ratios = []
    for seed in range(50):
        case = Case(seed, 1)
        lattice, found = case.lattice(), case.space()
        assert (found.allows(lattice) == case.satisfies(lattice)).all()
        allowed = lattice[case.satisfies(lattice)]
        assert (found.nearest(allowed) == allowed).all()
        nearest = found.nearest(case.points, np.ones(len(case.x0)))
        assert case.satisfies(nearest).all()
        best = np.linalg.norm(case.points[:, None] - allowed, axis=-1).min(1)
        ratios += list(np.linalg.norm(nearest - case.points, axis=-1) / best)
    assert max(ratios) < 1.05


def test_mixed_points_are_as_near_as_the_closed_form():
    """b can be spent only if the switch a is on."""
    switch = space([0, 0], 0, [1, 100], [1, None], "b <= 100 a")
    points = np.random.default_rng(0).uniform(0, [1, 100], (40, 2))
    scale = np.array([1, 30])
    off, on = np.linalg.norm(points / scale, axis=1), 1 - points[:, 0]
    found = np.linalg.norm((switch.nearest(points, scale) - points) / scale, axis=1)
    assert found == pytest.approx(np.minimum(off, on), rel=0.05)


@pytest.mark.parametrize(("row", "x0"), [([2, 3], [0, 4]), ([97, 101], [500, 500]), ([1, 1], [10**10, 0])])
def test_equalities_of_whole_numbers_hold_exactly(row, x0):
    line = space(x0, 0, None, 1, LinearConstraint(row, np.dot(row, x0), np.dot(row, x0)))
    solutions = x0 + np.arange(-400, 400)[:, None] * [row[1], -row[0]]
    solutions = solutions[(solutions >= 0).all(1)]
    for x in x0 + np.random.default_rng(0).normal(0, 100, (5, 2)):
        assert list(line.nearest(x, np.ones(2))) == list(solutions[((solutions - x) ** 2).sum(1).argmin()])


@given(seeds, shares, st.sampled_from([None, 30]), st.sampled_from([1, 1e3, 1e20]), st.sampled_from([0, 6]))
def test_the_nearest_point_is_allowed_stays_and_ignores_its_neighbours(seed, share, d, distance, decades):
    case = Case(seed, share, d)
    found, points = case.space(), distance * case.points
    scale = 10 ** case.rng.uniform(-decades, decades, len(case.x0))
    for project in (found.project, found.nearest):
        near = project(points.reshape(2, 2, -1), scale).reshape(4, -1)
        assert case.satisfies(near, 1e-8).all()
        assert (project(near, scale) == near).all()
        assert (project(points[2], scale) == near[2]).all()
    assert (near[:, case.whole] % 1 == 0).all() and found.allows(near).all() and not found.faults(near[0])


@given(seeds, shares)
def test_units_do_not_matter(seed, share):
    case = Case(seed, share)
    case.upper[0] = INF
    units = 10.0 ** case.rng.integers(-8, 9, len(case.x0))
    found = case.space(units).nearest(case.points * units) / units
    assert found == pytest.approx(case.space().nearest(case.points), abs=1e-7)


@pytest.mark.parametrize("increment", [None, [0.1, None, None]])
def test_inequalities_hold_as_a_user_checks_them(increment):
    texts = ["a + b + c <= 40", "0.3a + 0.7b <= 11.1", "c >= a + 0.1", "2a + 2b + 2c <= 80"]
    found = space([1, 1, 2], 0, None, increment, texts)
    for a, b, c in found.nearest(np.random.default_rng(0).normal(10, 20, (200, 3))):
        assert a + b + c <= 40 and c + b + a <= 40 and 0.3 * a + 0.7 * b <= 11.1 and c >= a + 0.1
        assert min(a, b, c) >= 0


def test_a_continuous_coordinate_that_is_left_no_room_is_exactly_at_its_bound():
    points = np.random.default_rng(0).uniform(0.1, 3, (20, 3))
    assert (
        space([0, 0], 0, 100, [1, None], "b <= 100 a").nearest(points[:, :2] / [10, 1], np.array([1, 99]))
        == 0
    ).all()
    spent = space([10, 0, 0], 0, 10, [1, 0, 0], "a + 0.3b + 0.7c <= 10")
    assert (spent.nearest(points + np.array([20, 0, 0]), np.array([1, 9, 9])) == [10, 0, 0]).all()


def test_a_diverged_point_stays_diverged_and_is_not_allowed():
    found = space([1, 1], 0, None, [1, None], "a + b <= 10")
    points = np.array([[np.nan, 1], [1, INF]])
    assert not np.isfinite(found.nearest(points)).all(1).any() and not found.allows(points).any()


def test_a_space_survives_json():
    case = Case(3, 0.5)
    saved = json.loads(json.dumps(dataclasses.asdict(case.space()), default=np.ndarray.tolist))
    loaded = Space(**{key: (tuple if key in ("texts", "names") else np.array)(saved[key]) for key in saved})
    assert (loaded.nearest(case.points) == case.space().nearest(case.points)).all()


def test_bounds_and_increments_need_no_scipy():
    code = "from zobench.space.building import *; import sys; x = np.ones(2); space_around(x, 0, 2, 1).nearest(x)"
    subprocess.run([sys.executable, "-c", code + "; sys.exit('scipy' in sys.modules)"], check=True)


def orderings(d, rng):
    """Bounds and constraints of several kinds that hold x0, which is linspace(0, 1, d)."""
    x0, rises = np.linspace(0, 1, d), np.diff(np.eye(d), axis=0)
    ordered, parents = LinearConstraint(rises, 0), np.eye(d)[(np.arange(1, d) - 1) // 2]
    return {
        "unbounded": (None, None, ordered),
        "gaps": (0, 1, LinearConstraint(rises, 0.3 / d, 3 / d)),
        "own bounds": (x0 - rng.uniform(0, 0.3, d), x0 + rng.uniform(0, 0.3, d), ordered),
        "fixed": (np.where(np.arange(d) == 9, x0, 0), np.where(np.arange(d) == 9, x0, 1), ordered),
        "total": (0, 1, [ordered, LinearConstraint(np.ones(d), d / 2, d / 2)]),
        "tree": (0, 1, LinearConstraint(np.eye(d)[1:] - parents, 0)),
    }


@pytest.mark.parametrize("kind", orderings(2, np.random.default_rng(0)))
def test_many_orderings_give_the_points_of_the_dense_solver_without_it(kind, monkeypatch):
    rng, x0 = np.random.default_rng(0), np.linspace(0, 1, 50)
    lower, upper, constraints = orderings(50, rng)[kind]
    found, scale = space_around(x0, lower, upper, None, constraints), rng.uniform(0.5, 2, 50)
    points = x0 + rng.normal(size=(6, 50)) * np.geomspace(0.02, 2, 6)[:, None]
    with monkeypatch.context() as patch:
        patch.setattr(optimize, "nnls", None)
        near = found.nearest(points, scale)
    assert found.allows(near).all() and (found.nearest(near, scale) == near).all()
    monkeypatch.setattr("zobench.space.polytope.BANDED_FROM", INF)
    assert near == pytest.approx(found.nearest(points, scale), abs=1e-8)


@pytest.mark.parametrize("start", [0, 0.5, np.linspace(0, 1, 301)])
def test_300_orderings_are_isotonic_regression_and_need_no_dense_solver(start, monkeypatch):
    monkeypatch.setattr(optimize, "nnls", None)
    rng = np.random.default_rng(0)
    order, x0 = rng.permutation(301), np.zeros(301)
    x0[order] = start
    found = space_around(x0, 0, 1, None, " <= ".join(f"x{i + 1}" for i in order))
    points = x0 + rng.normal(size=(20, 301)) * np.geomspace(0.01, 1, 20)[:, None]
    near = found.nearest(points)[:, order]
    expected = [optimize.isotonic_regression(x[order]).x.clip(0, 1) for x in points]
    assert near == pytest.approx(np.array(expected), abs=1e-9) and (np.diff(near) >= 0).all()


def test_orderings_in_a_circle_keep_their_bounds():
    texts = " <= ".join(f"x{i % 50 + 1}" for i in range(51))
    assert space_around(np.zeros(50), 0, 1, None, texts).nearest(np.linspace(1, 3, 50)) == pytest.approx(1)


def test_checking_many_points_takes_memory_in_proportion_to_them():
    x0 = np.arange(301.0)
    found = space_around(x0, constraints=LinearConstraint(np.diff(np.eye(301), axis=0), 0))
    points = x0 + np.random.default_rng(0).normal(0, 0.25, (200, 301))
    tracemalloc.start()
    allowed, (_, peak) = found.allows(points), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (allowed == (np.diff(points) >= 0).all(1)).all() and peak < 20 * points.nbytes
