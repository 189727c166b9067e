"""The `_target_`s of conf/problem: they check the keys, read the files, and build a problem."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from zobench import checks, limits
from zobench.config.code import locate
from zobench.core.arrays import Array, box_around, vector
from zobench.data import published
from zobench.data.labelled import read_labelled
from zobench.data.prices import read_prices
from zobench.data.table import DECIMAL_MARKS, Format
from zobench.errors import InputError, unknown
from zobench.problems.custom import Custom
from zobench.problems.location import Location
from zobench.problems.pricing import Pricing, synthetic_prices
from zobench.problems.strategic import Strategic, standardise, synthetic_agents

_PAPER_PRODUCTS = 30
_RIPPLES = {"quadratic": 0.0, "nonconvex": 2.0}


def _start(x0: Any, dimension: int | None, lower: Any, upper: Any) -> dict[str, Any]:
    start = vector("problem.x0", x0, dimension)
    return {"x0": start, "box": box_around(start, lower, upper)}


def _format(encoding: str | None, decimal: str | None, sheet: str | None) -> Format:
    decimal = {".": "point", ",": "comma"}.get(decimal or "", decimal)
    return Format(encoding, decimal and checks.choice("problem.decimal", decimal, DECIMAL_MARKS), sheet)


def _listed(value: Any) -> list[str]:
    return [] if value is None else [str(entry) for entry in (value if isinstance(value, list) else [value])]


def pricing(
    *,
    week: int | None,
    prices: str | None,
    price_seed: int,
    products: int | None,
    buyers: int,
    cost_ratio: Any,
    x0: Any,
    lower: Any,
    upper: Any,
    column: str | None,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> Pricing:
    if products is not None:
        checks.integer("problem.products", products, least=1, most=limits.DIMENSION)
    checks.integer("problem.buyers", buyers, least=1, most=limits.BUYERS)
    checks.integer("problem.price_seed", price_seed, least=0)
    ends = cost_ratio if isinstance(cost_ratio, list) else [cost_ratio] * 2
    ends = [checks.number("problem.cost_ratio", end, least=0) for end in ends]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"problem.cost_ratio must be [low,high] with low ≤ high, but is {cost_ratio}.")
    names: tuple[str, ...] = ()
    if week is not None and prices is not None:
        raise InputError("problem.week and problem.prices both name a price list. Set only one of them.")
    if prices is not None:
        path = Path(prices).expanduser()
        values, names, checksum = read_prices(path, _format(encoding, decimal, sheet), column)
        source, checksums, count = path.name, {path.name: checksum}, products or len(values)
    elif week is not None:
        if week not in published.WEEKS:
            raise unknown("problem.week", str(week), map(str, published.WEEKS))
        file = published.WEEKS[week]
        values = read_prices(published.fetch(file), Format()).prices
        source, checksums, count = f"week {week}", {file.name: file.sha256}, products or _PAPER_PRODUCTS
    else:
        count = products or _PAPER_PRODUCTS
        values, source, checksums = synthetic_prices(count, price_seed), "synthetic", {}
    if count > len(values):
        raise InputError(
            f"problem.products is {count}, but {source} has {len(values)} prices. Ask for fewer."
        )
    return Pricing(
        prices=values[:count],
        names=names[:count],
        buyers=buyers,
        cost_ratio=(ends[0], ends[1]),
        source=source,
        checksums=checksums,
        **_start(x0, count, lower, upper),
    )


@cache
def _credit() -> tuple[Array, Array]:
    table = np.loadtxt(published.fetch(published.CREDIT), delimiter=",", skiprows=1)
    return table[:, 7:], table[:, 0]  # the label comes first, then the six columns on marriage and age


def strategic(
    *,
    data: str,
    x0: Any,
    lower: Any,
    upper: Any,
    label: str | None,
    positive: str | None,
    ignore: Any,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> Strategic:
    source, checksums = data, {}
    if data == "synthetic":
        features, labels = synthetic_agents()
    elif data == "credit":
        features, labels = _credit()
        checksums = {published.CREDIT.name: published.CREDIT.sha256}
    else:
        path = Path(data).expanduser()
        if not path.suffix and not path.exists():
            raise unknown("problem.data", data, ["synthetic", "credit", "the path of a file"])
        form = _format(encoding, decimal, sheet)
        features, labels, checksum = read_labelled(path, form, label, positive, _listed(ignore))
        source, checksums = path.name, {path.name: checksum}
    agents = np.column_stack([standardise(features), labels])
    start = _start(x0, agents.shape[1], lower, upper)
    return Strategic(agents=agents, source=source, checksums=checksums, **start)


def location(
    *, form: str, dimension: int, sigma: float, strength: float, x0: Any, lower: Any, upper: Any
) -> Location:
    checks.integer("problem.dimension", dimension, least=1, most=limits.DIMENSION)
    return Location(
        ripple=_RIPPLES[checks.choice("problem.form", form, _RIPPLES)],
        sigma=checks.number("problem.sigma", sigma, least=0),
        strength=checks.number("problem.strength", strength, least=0),
        source=form,
        **_start(x0, dimension, lower, upper),
    )


def custom(
    folders: Sequence[Path],
    *,
    function: str | None,
    x0: Any,
    dimension: int | None,
    lower: Any,
    upper: Any,
    vectorized: bool,
    args: Any,
    depends_on: Any,
) -> Custom:
    if function is None:
        raise InputError("problem=custom needs your simulator: set problem.function=file.py:name.")
    if x0 is None:
        raise InputError("problem=custom needs a starting point: set 'problem.x0=[1,2,3]'.")
    if dimension is not None:
        checks.integer("problem.dimension", dimension, least=1, most=limits.DIMENSION)
    if not isinstance(args, dict):
        raise InputError(f"problem.args must hold names and values, as in problem.args.rate=2, not {args!r}.")
    code = locate("problem.function", function, folders)
    checksums = {function: code.checksum}
    for name in _listed(depends_on):
        if not Path(name).is_file():
            raise InputError(f"problem.depends_on names {name}, which is no file. Check the path.")
        with Path(name).open("rb") as file:
            checksums[name] = hashlib.file_digest(file, "sha256").hexdigest()
    start = _start(x0, dimension, lower, upper)
    source = Path(function).name
    problem = Custom(load=code, vectorized=vectorized, args=args, source=source, checksums=checksums, **start)
    problem.check()
    return problem
