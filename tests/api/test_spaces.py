"""Increments and linear constraints in `minimize`, `Optimizer` and the commands."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize
from support import rows, write

from zobench import Optimizer, ZobenchError, minimize


def bowl(x):
    return float(((x - [3.4, 6, 1]) ** 2).sum())


def noting(points):
    return lambda x, rng: points.append(x.copy()) or bowl(x) + 0.3 * rng.normal()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cma", "tbpsa"])
def test_no_point_outside_is_deployed_or_returned(method):
    points = []
    space = {
        "bounds": (0, 9),
        "increment": [1, 0.1, None],
        "constraints": ["x1 + x2 <= 7", "x2 = 4*x3 + 0.09"],
    }
    size = {"budget": 64, "batch": 8} if method == "auto" else {"budget": 400}
    found = minimize(noting(points), [1, 2.49, 0.6], method=method, **size, **space)
    whole, price, rest = np.vstack([points, found.x, *found.trace.x]).T
    assert (whole % 1 == 0).all() and {f"{value}"[-1] for value in price} == {"9"}
    assert (whole + price <= 7).all() and price == pytest.approx(4 * rest + 0.09, abs=1e-12)
    assert bowl(found.x) < 4  # 18.2 at the start, and 3.02 at best


@pytest.mark.parametrize(
    ("method", "budget"), [("co", 240), ("sph", 800), pytest.param("spsa", 1500, marks=pytest.mark.slow)]
)
def test_a_method_that_takes_differences_is_projected_on_constraints_and_refused_on_increments(
    method, budget
):
    options = {} if method == "spsa" else {"step_size": 0.05}
    total = optimize.LinearConstraint([1, 1, 1], 7.4, 7.4)
    found = minimize(bowl, [2.4, 2.5, 2.5], method=method, budget=budget, constraints=total, **options)
    assert found.x == pytest.approx([2.4, 5, 0], abs=0.3) and found.x.sum() == pytest.approx(7.4, abs=1e-12)
    with pytest.raises(ZobenchError, match=f"{method} cannot work with increments"):
        minimize(bowl, [1, 1, 1], method=method, integrality=[1, 0, 0])


def test_scipy_hands_its_constraints_on():
    limit = optimize.LinearConstraint([[1, 1, 0]], ub=7.4)
    found = optimize.minimize(bowl, [1, 1, 1], method=minimize, constraints=limit, options={"maxfev": 1500})
    assert found.x == pytest.approx([2.4, 5, 1], abs=0.3)


def test_the_space_outlives_a_file_and_new_bounds():
    limit = optimize.LinearConstraint([1, 1, 0], ub=7)
    optimizer = Optimizer([1, 1, 1], budget=600, bounds=(0, 9), increment=0.5, constraints=limit)
    optimizer.tell([bowl(x) for x in optimizer.ask()])
    optimizer.bounds = (0, 4.2)
    with pytest.raises(ZobenchError, match=r"no point satisfies 'x1 \+ x2 <= 7'"):
        optimizer.bounds = (4, 9)
    optimizer.save("state.json")
    optimizer = Optimizer.load("state.json")
    while not optimizer.done:
        optimizer.tell([bowl(x) for x in optimizer.ask()])
    seen = optimizer.observations
    assert seen.x2.max() == 4 and (seen.x1 + seen.x2).max() == 7 and (seen.x3 % 0.5 == 0).all()


@pytest.mark.parametrize("other", [{"increment": 1}, {"constraints": "x1 <= x2"}])
def test_a_checkpoint_knows_its_space(other):
    minimize(bowl, [1, 1, 1], budget=20, bounds=(0, 9), checkpoint="log")
    with pytest.raises(ZobenchError, match=f"another {next(iter(other))}"):
        minimize(bowl, [1, 1, 1], budget=20, bounds=(0, 9), checkpoint="log", **other)


def test_a_program_gets_whole_numbers_without_a_point(zobench):
    write("sim.sh", 'echo "$@" >> calls.txt; echo 1')
    command = "problem.command=sh sim.sh {staff} {price} {x} {staff:d}"
    keys = "problem.names=[staff,price] problem.x0=[5,2] problem.increment=[1,0.5] budget=12 seeds=1 out=r"
    zobench(f"run problem=custom estimator=auto {keys}", command)
    assert Path("calls.txt").read_text().count("5 2.0 5 2.0 5\n")


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ("['tv + radio <= 4']", "'tv + radio <= 4' fails by 1"),
        (
            "['tv >= radio + 1', 'tv >= 0', 'radio >= tv']",
            "no point satisfies 'tv >= radio + 1' and 'radio >= tv'.",
        ),
        ("['tv + radoi <= 9']", "Did you mean 'radio'"),
    ],
)
def test_a_bad_space_is_refused_with_the_constraint_at_fault(zobench, constraints, expected):
    start = "ask shop problem.names=[tv,radio] problem.x0=[2,3] budget=60"
    assert expected in zobench(start, f"problem.constraints={constraints}", status=2)


def test_a_sheet_holds_prices_on_the_menus_terms(zobench):
    start = "ask shop problem.names=[small,large] problem.x0=[2.49,2.99] problem.increment=0.1 budget=60"
    zobench(start, "problem.constraints=['large >= small + 0.5']")
    for _ in range(3):
        sheet = rows("shop", "ask.csv")
        assert all(
            row["small"][3:] == "9" and float(row["large"]) > float(row["small"]) + 0.49 for row in sheet
        )
        lines = [
            f"{row['id']},{row['small']},{row['large']},{(float(row['small']) - 3) ** 2}\n" for row in sheet
        ]
        write("filled.csv", "".join(["id,small,large,loss\n", *lines]))
        zobench("tell shop filled.csv")
        zobench("ask shop")
    assert len({row["small"] for row in rows("shop", "observations.csv")}) > 1


def test_a_built_in_problem_takes_a_space_and_says_what_its_regret_means(zobench):
    run = "run -m problem=linear_demand estimator=auto problem.increment=0.25,null seeds=2 budget=400 out=r"
    assert "within the bounds" in zobench(run)
    is_stepped = {row["run_id"]: bool(row["problem.increment"]) for row in rows("r")}
    for row in rows("r", "solutions.csv"):
        x = np.array(row["x"].strip("[]").replace(",", " ").split(), float)
        assert (x % 0.25 == 0).all() == is_stepped[row["run_id"]]


def test_a_simulators_own_argument_may_have_the_name_of_a_key(zobench):
    write("conf/problem/mine.yaml", "_target_: mine.py:loss\nx0: [1]\nargs: {increment: 0.3}\n")
    write("mine.py", "def loss(x, increment, files=2):\n    return (x[0] - increment * files) ** 2\n")
    zobench("run -cd conf problem=mine estimator=auto problem.args.files=5 budget=600 seeds=1 out=r")
    assert float(rows("r")[0]["obj"]) < 1e-4  # at 1.5, which is not 1 plus a multiple of 0.3
