"""The theory's experiments at a fixed x: measured errors E‖g − ∇F‖² beside their bounds."""

import math
from collections.abc import Iterator

import numpy as np

from zobench.report.charts import Chart, Line, Palette, Panel, Style
from zobench.report.grouping import Entry
from zobench.report.rounding import format_number
from zobench.report.statistics import fit_exponent, half_width
from zobench.report.table import Table
from zobench.store.labels import differing_keys, group_by, is_method_key, key_value_texts
from zobench.theory.bounds import ESTIMATORS, error_bound

_CONSTANTS = ("d", "sigma", "M", "H")
_ERROR = "E‖g − ∇F‖²"
_BOUNDS = {"bound with M": (False, Style("#555555", "--")), "bound with H": (True, Style("#555555", ":"))}
_BANDS = "Bands are 95% intervals over the seeds."


def _value(setting: Entry, name: str) -> float:
    """Return the number in the column `name` of the setting's runs, such as μ or d, or 1 if none of them has it."""
    return float(next((run[name] for run in setting.runs if name in run), 1))


def _bound(setting: Entry, has_hessian: bool, mu: float | None = None) -> float:
    """Return the paper's bound on the gradient's error E‖g − ∇F‖² for this setting, at its own μ or at `mu`.

    It is NaN where the paper has none for the estimator, or the problem does not state its constants.
    """
    if setting.row["estimator"] not in ESTIMATORS or not all(len(setting.values(key)) for key in _CONSTANTS):
        return math.nan
    return error_bound(
        setting.row["estimator"],
        d=int(_value(setting, "d")),
        mu=mu or _value(setting, "mu"),
        sigma=_value(setting, "sigma"),
        M=_value(setting, "M"),
        H=_value(setting, "H") if has_hessian else None,
        N=int(_value(setting, "N")),
        m=int(_value(setting, "m")),
        grad_norm=math.sqrt(setting.values("mean_grad_norm_sq").mean()),
    ).total


def _split_variants(label: str, settings: list[Entry], along: str) -> Iterator[tuple[str, list[Entry]]]:
    """Yield (label, settings) for groups of `settings` that can each be drawn as one line against the key `along`.

    Settings with the same value of `along` cannot share a line. The key with the fewest values parts them.
    """
    rows = [setting.row | {along: str(_value(setting, along))} for setting in settings]
    tied = max(group_by(rows, lambda row: row[along]).values(), key=len)
    keys = differing_keys(tied, lambda key: is_method_key(key) or key.startswith(("optimizer", "problem.")))
    if not keys:
        yield label, settings
        return
    key = min(keys, key=lambda key: len({row.get(key) for row in rows}))
    for own in group_by(settings, lambda setting: setting.row.get(key)).values():
        yield from _split_variants(" ".join([label, *key_value_texts(own[0].row, [key])]), own, along)


def _error_lines(settings: list[Entry], along: str, palette: Palette) -> Iterator[tuple[list[Entry], Line]]:
    """Yield each method's settings sorted by the key `along`, with the line of their measured gradient errors."""
    methods = group_by(settings, lambda setting: setting.label).items()
    variants = [variant for name, each in methods for variant in _split_variants(name, each, along)]
    for label, own in variants:
        own.sort(key=lambda setting: _value(setting, along))
        errors = [setting.values("grad_error") for setting in own]
        x = np.array([_value(setting, along) for setting in own])
        y, band = np.array([(each.mean(), half_width(each)) for each in errors]).T
        yield own, Line(label, x, y, palette.style(own[0].row["estimator"], label), band)


def error_and_bounds(
    title: str, along: str, name: str, settings: list[Entry], palette: Palette
) -> Iterator[Chart | Table]:
    """Yield the chart and the table of each method's gradient error and the paper's two bounds on it, against
    `along`.
    """
    panels, lines, symbol = [], [], {"mu": "μ"}.get(along, along)
    for own, measured in _error_lines(settings, along, palette):
        panel, best = Panel(measured.label, symbol, _ERROR, [measured], "xy"), measured.y.argmin()
        cells = [
            measured.label,
            f"{measured.x[best]:g}",
            *map(format_number, (measured.y[best], measured.y.max())),
        ]
        for label, (has_hessian, style) in _BOUNDS.items():
            bounds = np.array([_bound(setting, has_hessian) for setting in own])
            if np.isfinite(bounds).any():
                panel.lines.append(Line(label, measured.x, bounds, style))
            cells += [
                format_number((bounds / measured.y).min()),
                format_number(bounds[best] / measured.y[best]),
            ]
        panels.append(panel)
        lines.append(cells)
    if panels:
        yield Chart(name, title, _BANDS, panels)
        header = ["", f"best {symbol}", "least error", "most error"]
        header += [f"{constant}: {where}" for constant in "MH" for where in ("least", "at best")]
        note = f"The last four columns are each bound over the measured error: its least, and at the best {symbol}."
        yield Table(name, title, header, lines, note)


def sphere_against_gauss(name: str, settings: list[Entry], palette: Palette) -> Iterator[Chart | Table]:
    """Yield the chart and the table that compare the gradient errors of the sphere estimator at μ and the Gaussian at
    μ/√d.
    """
    title, panels, rows = "The sphere at μ and the Gaussian at μ/√d", [], {}
    for d, of_d in sorted(group_by(settings, lambda setting: int(_value(setting, "d"))).items()):
        lines = {}
        for own, line in _error_lines(of_d, "mu", palette):
            kind = {"sph": "sphere", "ga": "Gaussian"}.get(own[0].row["estimator"], line.label)
            stretch = d**0.5 if kind == "Gaussian" else 1.0
            lines[line.label if kind in lines else kind] = line._replace(x=line.x * stretch)
        panels.append(Panel(f"d = {d}", "μ of the sphere", _ERROR, list(lines.values()), "xy"))
        rows[d] = {f"least error, {kind}": format_number(line.y.min()) for kind, line in lines.items()}
        sphere, gauss = lines.get("sphere"), lines.get("Gaussian")
        if sphere and gauss:
            _, i, j = np.intersect1d(sphere.x.round(9), gauss.x.round(9), return_indices=True)
            ratio = gauss.y[j] / sphere.y[i]
            if len(ratio):
                rows[d] |= {
                    "lowest ratio": format_number(ratio.min()),
                    "highest ratio": format_number(ratio.max()),
                }
    yield Chart(name, title, f"{_BANDS} Any other estimator is at its own μ.", panels)
    header = list(dict.fromkeys(column for row in rows.values() for column in row))
    cells = [[str(d), *(row.get(column, "–") for column in header)] for d, row in rows.items()]
    yield Table(
        name, title, ["d", *header], cells, "Ratios are the Gaussian's error over the sphere's, across μ."
    )


def error_against_d(name: str, settings: list[Entry], palette: Palette) -> Iterator[Chart | Table]:
    """Yield the chart and the table of each method's gradient error at its best μ against d, with the fitted
    exponents.
    """
    title = "The least error at equal samples against d"
    panel, lines, radii = Panel("", "d", _ERROR, log="xy"), [], np.geomspace(1e-3, 1e2, 200)
    for own, measured in _error_lines(settings, "d", palette):
        least = np.array([min(_bound(setting, True, mu) for mu in radii) for setting in own])
        bound = Line(f"{measured.label}, bound with H", measured.x, least, Style(measured.style.colour, ":"))
        panel.lines += [measured, bound] if np.isfinite(least).any() else [measured]
        exponents = (str(fit_exponent(measured.x, y)) for y in (measured.y, least))
        looseness = least / measured.y
        span = f"{looseness.min():.1f} to {looseness.max():.1f}" if np.isfinite(least).all() else "–"
        lines.append([measured.label, *exponents, *map(format_number, measured.y[[0, -1]]), span])
    if lines:
        yield Chart(name, title, f"Each curve is at its own best μ. {_BANDS}", [panel])
        header = ["", "exponent", "of the bound", "error, least d", "error, most d", "bound over error"]
        yield Table(name, title, header, lines, "Least-squares slopes on log axes, with 95% intervals.")
