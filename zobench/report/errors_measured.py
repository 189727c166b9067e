"""The theory's experiments at a fixed x: measured errors E‖g − ∇F‖² beside their bounds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.report.charts import Chart, Line, Palette, Panel, Style
from zobench.report.grouping import grouped, order
from zobench.report.rounding import rounded
from zobench.report.statistics import fit_exponent, half_width
from zobench.report.table import Table
from zobench.store.columns import Row
from zobench.store.labels import PAPER_NAMES
from zobench.store.reading import number
from zobench.theory.bounds import ESTIMATORS, error_bound

_ERROR = "E‖g − ∇F‖²"
_BOUNDS = {"bound with M": (False, Style("#555555", "--")), "bound with H": (True, Style("#555555", ":"))}
_BANDS = "Bands are 95% intervals over the seeds."


@dataclass(frozen=True)
class Measured:
    """The runs of one setting."""

    runs: list[Row]

    def __getitem__(self, name: str) -> float:
        return float(np.mean([number(run, name) for run in self.runs]))

    def given(self, name: str) -> float:
        return number(self.runs[0], name) if name in self.runs[0] else 1.0

    def bound(self, has_hessian: bool, mu: float | None = None) -> float:
        return error_bound(
            self.runs[0]["estimator"],
            d=int(self.given("d")),
            mu=mu or self.given("mu"),
            sigma=self.given("sigma"),
            M=self.given("M"),
            H=self.given("H") if has_hessian else None,
            N=int(self.given("N")),
            m=int(self.given("m")),
            grad_norm=math.sqrt(self["mean_grad_norm_sq"]),
        ).total


def _by_estimator(rows: list[Row], along: str) -> dict[str, list[Measured]]:
    usable = [r for r in rows if r["phase"] == "final" and "grad_error" in r and r["estimator"] in ESTIMATORS]
    settings = map(Measured, grouped(usable, lambda row: row["setting_id"]).values())
    ordered = sorted(settings, key=lambda each: (order(each.runs[0]), each.given(along)))
    return grouped(ordered, lambda each: each.runs[0]["estimator"])


def _column(settings: list[Measured], value: Callable[[Measured], float]) -> Array:
    return np.array([value(each) for each in settings])


def _line(settings: list[Measured], x: Array, palette: Palette) -> Line:
    estimator = settings[0].runs[0]["estimator"]
    band = _column(settings, lambda s: float(half_width(np.array([number(r, "grad_error") for r in s.runs]))))
    errors = _column(settings, lambda each: each["grad_error"])
    return Line(PAPER_NAMES[estimator], x, errors, Style(palette.colour(estimator), marker="o"), band)


def _under_bounds(
    name: str, title: str, rows: list[Row], along: str, palette: Palette
) -> Iterator[Chart | Table]:
    panels, lines, symbol = [], [], {"mu": "μ"}.get(along, along)
    for estimator, settings in _by_estimator(rows, along).items():
        measured = _line(settings, _column(settings, lambda each: each.given(along)), palette)
        panel, best = Panel(PAPER_NAMES[estimator], symbol, _ERROR, [measured], "xy"), measured.y.argmin()
        cells = [
            PAPER_NAMES[estimator],
            f"{measured.x[best]:g}",
            *map(rounded, (measured.y[best], measured.y.max())),
        ]
        for label, (has_hessian, style) in _BOUNDS.items():
            bounds = np.array([each.bound(has_hessian) for each in settings])
            panel.lines.append(Line(label, measured.x, bounds, style))
            cells += [rounded((bounds / measured.y).min()), rounded(bounds[best] / measured.y[best])]
        panels.append(panel)
        lines.append(cells)
    if panels:
        yield Chart(name, title, _BANDS, panels)
        header = [
            "",
            f"best {symbol}",
            "least error",
            "most error",
            "M: least",
            "M: at best",
            "H: least",
            "H: at best",
        ]
        note = f"The last four columns are each bound over the measured error: its least, and at the best {symbol}."
        yield Table(name, title, header, lines, note)


def error_against_mu(rows: list[Row], palette: Palette) -> Iterator[Chart | Table]:
    return _under_bounds("theory_error_mu", "The error against μ", rows, "mu", palette)


def n_against_m(rows: list[Row], palette: Palette) -> Iterator[Chart | Table]:
    return _under_bounds("theory_n_against_m", "The error against N, with N·m fixed", rows, "N", palette)


def sphere_against_gauss(rows: list[Row], palette: Palette) -> Iterator[Chart | Table]:
    name, title = "theory_sphere_gauss", "The sphere at μ and the Gaussian at μ/√d"
    panels, ratios = [], []
    measured = [row for row in rows if "d" in row]
    for d, own in sorted(grouped(measured, lambda row: int(number(row, "d"))).items()):
        lines = {
            estimator: _line(
                settings,
                np.array([s.given("mu") for s in settings]) * (d**0.5 if estimator == "ga" else 1),
                palette,
            )
            for estimator, settings in _by_estimator(own, "mu").items()
        }
        panels.append(Panel(f"d = {d}", "μ of the sphere", _ERROR, list(lines.values()), "xy"))
        if {"sph", "ga"} <= set(lines):
            sphere, gauss = lines["sph"], lines["ga"]
            _, i, j = np.intersect1d(sphere.x.round(9), gauss.x.round(9), return_indices=True)
            if len(i):
                ratio = gauss.y[j] / sphere.y[i]
                figures = (sphere.y.min(), gauss.y.min(), ratio.min(), ratio.max())
                ratios.append([str(d), *map(rounded, figures)])
    yield Chart(name, title, _BANDS, panels)
    header = ["d", "least error, sphere", "least error, Gaussian", "lowest ratio", "highest ratio"]
    yield Table(name, title, header, ratios, "Ratios are the Gaussian's error over the sphere's, across μ.")


def error_against_d(rows: list[Row], palette: Palette) -> Iterator[Chart | Table]:
    name, title = "theory_error_d", "The least error at equal samples against d"
    panel, lines, radii = Panel("", "d", _ERROR, log="xy"), [], np.geomspace(1e-3, 1e2, 200)
    for estimator, settings in _by_estimator(rows, "d").items():
        measured = _line(settings, _column(settings, lambda each: each.given("d")), palette)
        least = _column(settings, lambda each: min(each.bound(True, mu) for mu in radii))
        style = Style(palette.colour(estimator), ":")
        panel.lines += [measured, Line(f"{measured.label}, bound with H", measured.x, least, style)]
        exponents = (str(fit_exponent(measured.x, y)) for y in (measured.y, least))
        looseness = least / measured.y
        ends = map(rounded, measured.y[[0, -1]])
        lines.append([measured.label, *exponents, *ends, f"{looseness.min():.1f} to {looseness.max():.1f}"])
    if lines:
        yield Chart(name, title, f"Each curve is at its own best μ. {_BANDS}", [panel])
        header = ["", "exponent", "of the bound", "error, least d", "error, most d", "bound over error"]
        yield Table(name, title, header, lines, "Least-squares slopes on log axes, with 95% intervals.")
