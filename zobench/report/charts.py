"""Figures as plain data, so that workers can draw them and nothing else needs matplotlib."""

import itertools
import math
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from colorsys import hls_to_rgb
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from zobench.core.arrays import Array
from zobench.store.labels import PAPER_NAMES

# Okabe and Ito's colours and Paul Tol's, which are made for colour-blind readers, and then some more.
_COLOURS = {
    "co": "#0072B2",
    "sph": "#D55E00",
    "ga": "#009E73",
    "og": "#CC79A7",
    "ogvr": "#E69F00",
    "guided": "#332288",
    "dfo": "#56B4E9",
    "residual": "#999933",
    "storm": "#EE3377",
    "stateful_perfgd": "#661100",
    "random": "#999999",
    "auto": "#000000",
    "response": "#882255",
    "cma": "#AA4499",
    "spsa": "#44AA99",
    "rademacher": "#117733",
    "surrogate": "#CC3311",
    "rgd": "#555555",
    "perfgd": "#8C6D31",
    "plugin": "#7B68EE",
    "epoch": "#004F58",
    "orthogonal": "#66A61E",
    "tbpsa": "#CC6677",
    "piso": "#0099BB",
    "score": "#B8860B",
}
_HUES = [*range(65, 125), *range(240, 310), *range(345, 360)]  # for users' methods: far from the paper's five
# For several settings of one estimator, in the order in which they are easiest to tell apart.
_SETTING_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#000000",
    "#56B4E9",
    "#882255",
    "#999933",
    "#7B68EE",
    "#888888",
    "#8C6D31",
)
_LEAST_CONTRAST = 60  # the distance in RGB from a colour that is taken
# The counts share no factor, so 80 lines differ in one or the other. In the second round, markers are hollow.
_MARKERS = "os^Dv<>X"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1.2, 1, 1.2, 1, 1.2)))


class Style(NamedTuple):
    """How one line is drawn."""

    colour: str
    dashes: Any = "-"
    marker: str = ""
    width: float | None = None  # None: the style sheet's
    is_hollow: bool = False


class Palette:
    """Gives each line of a report its colour, marker and dashes, and remembers which are taken.

    An estimator has one colour in all reports, and each line its own marker and dashes, for grey print.
    """

    def __init__(self, cycle: Sequence[str] = ()) -> None:
        """Start with no style given out. A style sheet's `cycle` of colours goes to the methods in their order."""
        self._cycle = cycle
        self._slots: dict[tuple[str, str], int] = {}

    def style(self, estimator: str, label: str) -> Style:
        """Return the style of a line, and reserve its marker and dashes for it."""
        if estimator in _COLOURS:
            colour, slot = _COLOURS[estimator], list(_COLOURS).index(estimator)
        else:
            code = zlib.crc32(estimator.encode())
            colour = _hex_colour(_HUES[code % len(_HUES)] / 360, 0.28 + code % 7 / 30)
            slot = len(PAPER_NAMES) + code % 11  # the paper's methods keep their markers
        count = 2 * len(_MARKERS)
        period = count if len(self._slots) < count else math.inf  # no marker twice while some are free
        while any(slot % period == taken % period for taken in self._slots.values()):
            slot += 1
        slot = self._slots.setdefault((estimator, label), slot)
        if self._cycle:
            colour = self._cycle[list(self._slots).index((estimator, label)) % len(self._cycle)]
        marker, dashes = _MARKERS[slot % len(_MARKERS)], _DASHES[slot % len(_DASHES)]
        return Style(colour, dashes, marker, is_hollow=slot % count >= len(_MARKERS))

    def styles(self, names: Iterable[tuple[str, str]]) -> dict[tuple[str, str], Style]:
        """Return the styles of one figure's lines, by their estimators and labels.

        An estimator with one line has its own colour. The settings of one with several get a colour each.
        """
        distinct = list(dict.fromkeys(names))
        lines_of = Counter(estimator for estimator, _ in distinct)
        settings = [name for name in distinct if lines_of[name[0]] > 1]
        palette = Palette(self._cycle) if settings else self  # markers are scarce, so settings keep none
        styles = {name: palette.style(*name) for name in distinct}
        if not self._cycle:
            taken = [style.colour for (estimator, _), style in styles.items() if lines_of[estimator] == 1]
            for name, colour in zip(settings, _free_colours(taken), strict=False):
                styles[name] = styles[name]._replace(colour=colour)
        return styles


def _hex_colour(hue: float, lightness: float) -> str:
    """Return the colour of this hue and lightness, both from 0 to 1, as "#rrggbb"."""
    return "#" + bytes(round(255 * part) for part in hls_to_rgb(hue, lightness, 0.7)).hex()


def _free_colours(taken: list[str]) -> Iterator[str]:
    """Yield colours without end: first the fixed ones that are unlike those taken, then ever new hues."""
    others = [bytes.fromhex(colour[1:]) for colour in taken]
    for colour in _SETTING_COLOURS:
        if all(math.dist(bytes.fromhex(colour[1:]), other) >= _LEAST_CONTRAST for other in others):
            yield colour
    for i in itertools.count():
        yield _hex_colour(i * 0.382 % 1, 0.3 + i % 3 / 8)  # the golden angle keeps successive hues apart


class Line(NamedTuple):
    """One curve of a panel, with its error band."""

    label: str  # in the legend, unless empty
    x: Array
    y: Array
    style: Style
    band: Array | None = None  # half its width, or (2, n): how far it reaches below and above


@dataclass
class Panel:
    """One pair of axes in a figure, with its lines."""

    title: str
    x_label: str
    y_label: str
    lines: list[Line] = field(default_factory=list)
    log: str = ""  # the logarithmic axes: "x", "y" or "xy"
    y_range: tuple[float, float] | None = None
    note: str = ""
    x_ticks: Sequence[float] = ()  # the only values that x takes; bands are then drawn as error bars
    has_dates: bool = False  # x counts days since 1970
    shares_y: bool = False  # with the panel before it


@dataclass
class HeatMap:
    """A grid of settings, with a value and a text in each cell."""

    x_label: str
    columns: list[str]
    rows: list[str]
    values: Array  # (rows, columns); lower is better, and NaN is none
    texts: list[list[str]]
    chosen: list[tuple[int, int]]
    is_regret: bool = False


@dataclass
class Chart:
    """One figure of the report, which holds either panels or heat maps."""

    name: str  # of its files
    title: str
    caption: str
    panels: list[Panel] = field(default_factory=list)
    maps: list[HeatMap] = field(default_factory=list)
    has_files: bool = True  # or it is only in index.html
    width: float | None = None  # inches
    sheet: dict[str, Any] = field(default_factory=dict)  # Matplotlib's settings
