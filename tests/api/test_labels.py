"""Results as Python users hand them in: some rows at a time, with labels, and in float32."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from zobench import Optimizer, ZobenchError, minimize
from zobench.config.folders import BUILT_IN, yaml_files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, SHUFFLE, single = ["x1", "x2"], [5, 0, 7, 2, 1, 6, 4, 3], np.float32
# The others need a simulator.
METHODS = sorted({*yaml_files(BUILT_IN / "estimator")} - {"perfgd", "stateful_perfgd", "plugin", "score"})


def bowl(x):
    return ((np.asarray(x) - [3, 2]) ** 2).sum(axis=-1)


def reloaded(optimizer, **code):
    optimizer.save("state.json")
    return Optimizer.load("state.json", **code)


def second_round(x0=(1.0, 1.0), **keywords):
    """Its ids are 9 to 16."""
    optimizer = Optimizer(x0, method="sph", N=4, budget=80, **keywords)
    optimizer.tell(np.zeros(8))
    frame = pd.DataFrame(optimizer.ask(), columns=X)
    return optimizer, frame.assign(loss=bowl(frame), id=optimizer.open_ids, tag=list("abcdefgh"))


class Squares:
    def loss(self, x, xi):
        return float(((x - xi) ** 2).sum())

    def loss_gradient(self, x, xi):
        return 2 * (x - xi)


@pytest.mark.parametrize("method", METHODS)
def test_rows_told_in_parts_and_in_any_order_give_the_same_run(method):
    whole, parts = (Optimizer([1.0, 1.0], method=method, budget=400, loss=Squares()) for _ in "ab")
    rng = np.random.default_rng(0)
    for _ in range(3):
        if whole.done:
            break
        points, ids = whole.ask(), whole.open_ids
        draws = 3 + rng.normal(size=points.shape)
        whole.tell(draws=draws)
        assert parts.open_ids.tolist() == ids.tolist()
        parts.ask()
        late, early = np.array_split(rng.permutation(len(ids)), 2)
        if len(early):
            parts.tell(draws=draws[early], ids=ids[early])
        parts = reloaded(parts, loss=Squares())
        assert parts.ask().tolist() == points[np.sort(late)].tolist()
        parts.tell(draws=draws[late], ids=ids[late])
    assert parts.observations.equals(whole.observations)
    assert parts.result().x.tolist() == whole.result().x.tolist()


def test_one_id_a_dict_and_an_index_of_ids_tell_some_rows():
    optimizer, frame = second_round()
    losses = frame.set_index("id").loss
    optimizer.tell(losses[12], ids=12)
    optimizer.tell({16: losses[16], "9": losses[9]}, notes={"tag": {9: "early", 16: "late"}})
    optimizer.tell(losses[[15, 10]])
    assert optimizer.open_ids.tolist() == [11, 13, 14]
    optimizer.tell(losses[[11, 13, 14]].tolist())
    rows = optimizer.observations[8:]
    assert rows.loss.tolist() == losses.tolist() and rows.tag.tolist() == ["early", *[""] * 6, "late"]


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([17], "at most 16"),
        ([0], "at least 1"),
        ([9, 9], "twice"),
        ([9, 3], "3 is not open"),
        ([True], "number"),
    ],
)
@pytest.mark.parametrize("is_round_over", [False, True])
def test_bad_ids_change_nothing(ids, message, is_round_over):
    optimizer, frame = second_round()
    if is_round_over:
        optimizer.tell(frame.loss)
    before = optimizer.observations
    with pytest.raises(ZobenchError, match=message):
        optimizer.tell(np.ones(len(ids)), ids=ids)
    assert optimizer.observations.equals(before)


@pytest.mark.parametrize(
    "tell",
    [
        lambda o, f: o.tell(f.loss.sort_values()),
        lambda o, f: o.tell(f[["loss"]].iloc[SHUFFLE], notes=f.tag[::-1]),
        lambda o, f: o.tell(f.loss.set_axis(f.id.tolist()).sort_values()),
        lambda o, f: o.tell(
            f.loss.sort_values(), points=f[["x2", "x1"]].iloc[SHUFFLE], notes=f[["tag"]][::-1]
        ),
        lambda o, f: o.tell(f.loss, points=pd.DataFrame(o.ask())[[1, 0]], covariates=f[["id"]][::-1]),
        lambda o, f: o.tell(f.loss.sort_values(), ids=f.id.iloc[SHUFFLE]),
        lambda o, f: o.tell(f.loss.iloc[SHUFFLE], ids=f.id.iloc[SHUFFLE].tolist()),
        lambda o, f: o.tell(f.loss.set_axis(range(5, 13))),
        lambda o, f: o.tell(f.loss.set_axis(list("hgfedcba"))),
        lambda o, f: o.tell(f.loss.set_axis([0, 1, 2, 3] * 2)),
        lambda o, f: o.tell(f.loss.set_axis(pd.Index(np.arange(8) * 100, name="id"))),
        lambda o, f: o.tell(f.loss.set_axis([f"run {i}" for i in range(5, 13)])),
        lambda o, f: o.tell(f.loss.set_axis(pd.date_range("2025-01-01", periods=8))),
        lambda o, f: (o.tell(np.zeros(8)), o.correct(f.id, f.loss.sort_values(), points=f[["x2", "x1"]])),
    ],
)
def test_labelled_rows_land_where_they_belong(tell):
    optimizer, frame = second_round()
    tell(optimizer, frame)
    rows = optimizer.observations[8:].reset_index(drop=True)
    assert rows[[*X, "loss"]].equals(frame[[*X, "loss"]])


@pytest.mark.parametrize(
    ("tell", "column", "source"),
    [
        (lambda o, f: o.tell(f[["loss"]].iloc[SHUFFLE], notes=f.tag[::-1]), "note", "tag"),
        (
            lambda o, f: o.tell(f.loss.sort_values(), points=f[X].iloc[SHUFFLE], notes=f[["tag"]][::-1]),
            "tag",
            "tag",
        ),
        (lambda o, f: o.tell(f.loss, covariates=f[["id"]][::-1]), "id (yours)", "id"),
    ],
)
def test_labelled_notes_land_in_their_rows(tell, column, source):
    optimizer, frame = second_round()
    tell(optimizer, frame)
    assert optimizer.observations[column].tolist() == [""] * 8 + frame[source].astype(str).tolist()


@pytest.mark.parametrize(
    ("tell", "message"),
    [
        (lambda o, f: o.tell(f.loss.set_axis(range(5, 13)).iloc[SHUFFLE]), "out of order"),
        (lambda o, f: o.tell(f.loss.set_axis(list("abcdefgh")).sort_values()), "out of order"),
        (
            lambda o, f: o.tell(f.loss.set_axis(pd.date_range("2025", periods=8)).iloc[SHUFFLE]),
            "out of order",
        ),
        (lambda o, f: o.tell(f.loss.set_axis(np.multiply(SHUFFLE, 100))), "out of order"),
        (lambda o, f: o.tell(f.loss.set_axis([f"run {i}" for i in SHUFFLE])), "out of order"),
        (lambda o, f: o.tell(f.loss.iloc[SHUFFLE], points=o.ask()), "out of order"),
        (lambda o, f: o.tell(f.set_index("id").loss[::-1], points=o.ask()), "out of order"),
        (lambda o, f: o.tell(f.loss.iloc[SHUFFLE], ids=o.open_ids), "out of order"),
        (lambda o, f: o.tell(f.set_index(f.id - 8).loss), "id 1 is not open"),
        (lambda o, f: o.tell(f.set_index("id").loss[[9, 10]], ids=[11, 12]), "has the ids"),
        (lambda o, f: o.tell({9: 1.0}, ids=[10]), "keys must be"),
        (lambda o, f: o.add(f[["x2", "loss"]], f.loss), "only in part"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(tell, message):
    optimizer, frame = second_round()
    before = optimizer.observations
    with pytest.raises(ZobenchError, match=message):
        tell(optimizer, frame)
    assert optimizer.observations.equals(before)


def test_added_rows_and_a_history_are_matched_to_their_points():
    optimizer, frame = second_round()
    mixed = frame.iloc[SHUFFLE]
    optimizer.add(mixed[["x2", "x1"]], frame.loss.sort_values())
    optimizer.add(mixed[X].to_numpy(), mixed.loss)
    optimizer.add(frame.loc[3, ["x2", "x1"]], frame.loss[3])
    optimizer.add([row[["x2", "x1"]] for _, row in frame.iterrows()], frame.loss)
    rows = optimizer.observations[16:]
    assert len(rows) == 25 and rows.loss.tolist() == bowl(rows[X]).tolist()
    labelled, bare = (
        Optimizer([1.0, 1.0], budget=40, history=history).ask()
        for history in [(frame[["x2", "x1"]], mixed.loss), (frame[X].to_numpy(), frame.loss.to_numpy())]
    )
    assert labelled.tolist() == bare.tolist()


@pytest.mark.parametrize("x0", [[1.0, 1.0], pd.Series({"tea": 1.0, "coffee": 1.0})])
def test_a_users_own_headings_keep_their_order_also_after_saving(x0):
    optimizer = Optimizer(x0, loss=lambda x, xi: x @ xi)
    points, draws = pd.DataFrame({"tea": [1.0], "coffee": [2.0]}), pd.DataFrame({"cups": [10], "mugs": [100]})
    optimizer.add(points if isinstance(x0, list) else points.iloc[:, ::-1], draws=draws)
    optimizer = reloaded(optimizer, loss=lambda x, xi: x @ xi)
    optimizer.add(points.iloc[:, ::-1], draws=draws.iloc[:, ::-1])
    optimizer.add([[1, 2]], draws=pd.DataFrame({"xi2": [100], "xi1": [10]}))
    assert optimizer.observations[[*X, "loss"]].to_numpy().tolist() == [[1, 2, 210]] * 3


@pytest.mark.parametrize("names", [X, ["tea", "coffee"], [1, 0]])
def test_bounds_and_increments_are_matched_to_the_start(names):
    table = pd.DataFrame({"x0": [1.0, 5.0], "low": [0, 4], "high": [2.5, 9], "step": [0.7, None]}, names)
    x0, other = table.x0[::-1] if names == X else table.x0, table[::-1]
    keywords = {"bounds": other[["low", "high"]], "increment": other.step, "budget": 600}
    assert minimize(bowl, x0, **keywords).x == pytest.approx([2.4, 4], abs=0.01)
    optimizer = Optimizer(x0, **keywords)
    optimizer.bounds = other[["low", "high"]] + 0.7
    assert optimizer.bounds == ((1.0, 3.1), (4.7, 9.7))


@pytest.mark.parametrize(
    ("x0", "keywords"),
    [
        (single([0.1, 0.7]), {"bounds": [(0, 0.1), (0.7, 1)]}),
        (single([1 / 3, 1 / 3]), {"bounds": (0, 1 / 3)}),
        ([0.1, 0.7, 0.5], {"bounds": single([0.1, 0.7])}),
        (single([0.1, 0.2]), {"constraints": "x1 + x2 <= 0.3"}),
        (single([1 / 3] * 3 + [0]), {"bounds": (0, 1), "constraints": LinearConstraint(np.ones(4), 1, 1)}),
        ([0.5, 0.5], {"constraints": LinearConstraint(single([0.1, 0.1]), ub=0.1)}),
    ],
)
def test_a_float32_start_on_the_edge_is_accepted(x0, keywords):
    assert minimize(np.sum, x0, maxiter=0, **keywords).x == pytest.approx(x0, abs=1e-6)
    assert Optimizer(x0, **keywords).result().x == pytest.approx(x0, abs=1e-6)
    with pytest.raises(ZobenchError, match="x0 is"):
        Optimizer(np.add(x0, 1e-5), **keywords)


def test_float32_increments_reach_their_bounds_and_float32_points_are_those_that_were_asked():
    keywords = {"bounds": single([0.1, 0.7]), "increment": single(0.1), "budget": 120}
    keywords |= {"use_surrogate": False}
    optimizer = Optimizer(
        single([0.3, 0.1]), constraints=LinearConstraint([1, 1], ub=single(1.3)), **keywords
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(outside|multiple|fails|Changed)")
        while not optimizer.done:
            optimizer.tell(bowl(optimizer.ask()), points=single(optimizer.ask()))
    optimizer.add(single([0.1, 0.7]), bowl(np.array([[0.1, 0.7]])))
    assert optimizer.result().x.tolist() == [0.7, 0.6]
    assert set(optimizer.observations.x1) <= {k / 10 for k in range(1, 8)}


def test_a_checkpoint_on_float32s_own_grid_goes_on(monkeypatch):
    keywords = {"bounds": (0, 4), "increment": single(0.1), "checkpoint": "run.log", "method": "cma"}
    with monkeypatch.context() as patch:
        patch.setattr("zobench.space.building.as_decimals", lambda values: values)
        minimize(bowl, single([0.3, 0.7]), budget=60, **keywords)
    assert 60 < minimize(bowl, single([0.3, 0.7]), budget=120, **keywords).nfev <= 120
    with pytest.raises(ZobenchError, match="checkpoint of a run with another"):
        minimize(bowl, single([0.4, 0.7]), budget=120, **keywords)
