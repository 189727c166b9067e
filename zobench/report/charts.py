"""Figures as plain data, so that workers can draw them and nothing else needs matplotlib."""

from dataclasses import dataclass, field
from typing import NamedTuple

from zobench.core.arrays import Array

# Okabe and Ito's colours, then some of Paul Tol's: both sets are made for colour-blind readers.
_COLOURS = {
    "co": "#0072B2",
    "sph": "#D55E00",
    "ga": "#009E73",
    "og": "#CC79A7",
    "ogvr": "#E69F00",
    "auto": "#000000",
    "response": "#882255",
}
_SPARE_COLOURS = (
    "#56B4E9",
    "#999933",
    "#332288",
    "#44AA99",
    "#AA4499",
    "#661100",
    "#117733",
    "#777777",
)
_DASHES = ("-", "--", "-.", ":")


class Style(NamedTuple):
    colour: str
    dashes: str = "-"
    marker: str = ""
    width: float = 1.4


class Palette:
    """One colour an estimator throughout a report. Its variants differ in their dashes."""

    def __init__(self) -> None:
        self._colours = dict(_COLOURS)
        self._variants: dict[str, list[str]] = {}

    def colour(self, estimator: str) -> str:
        spare = _SPARE_COLOURS[(len(self._colours) - len(_COLOURS)) % len(_SPARE_COLOURS)]
        return self._colours.setdefault(estimator, spare)

    def style(self, estimator: str, label: str) -> Style:
        variants = self._variants.setdefault(estimator, [])
        if label not in variants:
            variants.append(label)
        dashes = _DASHES[variants.index(label) % len(_DASHES)]
        return Style(
            self.colour(estimator), dashes, width=2.8 if estimator == "sph" else 1.4
        )  # ga often covers it


class Line(NamedTuple):
    label: str  # in the legend, unless empty
    x: Array
    y: Array
    style: Style
    band: Array | None = None  # half its width, or (2, n): how far it reaches below and above


@dataclass
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: list[Line] = field(default_factory=list)
    log: str = ""  # the logarithmic axes: "x", "y" or "xy"
    y_range: tuple[float, float] | None = None
    note: str = ""
    has_dates: bool = False  # x counts days since 1970


@dataclass
class HeatMap:
    x_label: str
    columns: list[str]
    rows: list[str]
    values: Array  # (rows, columns); lower is better, and NaN is none
    texts: list[list[str]]
    chosen: list[tuple[int, int]]


@dataclass
class Chart:
    name: str  # of its files
    title: str
    caption: str
    panels: list[Panel] = field(default_factory=list)
    maps: list[HeatMap] = field(default_factory=list)
