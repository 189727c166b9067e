"""Drawing heat maps with matplotlib."""

from functools import cache

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.path import Path as Outline
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, IdentityTransform

from zobench.core.arrays import Array
from zobench.report.charts import HeatMap
from zobench.store.labels import group_by

_CHARACTER = 0.075  # its width in inches
_DARK = 0.55  # a cell below this brightness gets white text


@cache
def _outline(text: str) -> Outline:
    """Return the shapes of a text's letters as a Matplotlib path, in points and centred on the origin."""
    outline = TextPath((0, -3), text, size=8.5)
    return outline.transformed(Affine2D().translate(-np.asarray(outline.vertices)[:, 0].max() / 2, 0))


def _label_cells(axes: Axes, texts: list[list[str]], is_dark: Array) -> None:
    """Write each cell's text, in white on the dark ones.

    They form one collection of outlines, as hundreds of text objects would take most of a report's time.
    """
    cells = [(i, j) for i, j in np.ndindex(is_dark.shape) if texts[i][j]]
    labels = PathCollection(
        [_outline(texts[i][j]) for i, j in cells],
        sizes=[1],
        offsets=[(j + 0.5, i + 0.5) for i, j in cells],
        offset_transform=axes.transData,
        transform=IdentityTransform(),
        facecolors=["white" if is_dark[cell] else "black" for cell in cells],
        linewidths=0,
    )
    axes.add_collection(labels, autolim=False)


def _shades(maps: list[HeatMap]) -> list[Array]:
    """Return each cell's brightness, from 1 for the best to 0, or NaN if it has no value.

    Regrets are shaded on a log scale, which ends early if some are wild. Other values have no natural zero and
    often span many orders of magnitude, so they are shaded by rank.
    """
    ranked = np.sort(np.concatenate([each.values[np.isfinite(each.values)] for each in maps]))
    if maps[0].is_regret and len(ranked) and 0 < ranked[0] < ranked[-1]:
        darkest = min(ranked[-1], max(100 * ranked[0], np.median(ranked)))
        return [np.clip(np.log(darkest / each.values) / np.log(darkest / ranked[0]), 0, 1) for each in maps]
    places = (ranked.searchsorted(each.values) / max(1, len(ranked) - 1) for each in maps)
    return [
        np.where(np.isfinite(each.values), 1 - own, np.nan) for each, own in zip(maps, places, strict=True)
    ]


def map_figure(maps: list[HeatMap]) -> Figure:
    """Return a figure with these heat maps one below the other, on one scale of colours."""
    left = 0.3 + _CHARACTER * max(len(label) for each in maps for label in each.rows)
    longest = max(len(label.partition("\n")[0]) for each in maps for label in each.columns)
    cell_width = max(0.62, _CHARACTER * min(longest, 14) + 0.2)
    heights = [len(each.rows) for each in maps]
    most_columns = max(len(each.columns) for each in maps)
    width = max(6.0, left + cell_width * most_columns + 0.3)
    figure = Figure((width, 0.4 + 0.32 * sum(heights) + 0.8 * len(maps)), layout="constrained")
    grid = figure.subplots(len(maps), squeeze=False, height_ratios=heights)
    for each, shade, axes in zip(maps, _shades(maps), grid.flat, strict=True):
        axes.pcolormesh(shade, cmap=mpl.colormaps["viridis"].with_extremes(bad="#e6e6e6"), vmin=0, vmax=1)
        _label_cells(axes, each.texts, shade < _DARK)
        for i, j in each.chosen:
            axes.add_patch(
                Rectangle((j, i), 1, 1, fill=False, edgecolor="#CC3311", linewidth=2, clip_on=False)
            )
        inner, outer = zip(*(label.partition("\n")[::2] for label in each.columns), strict=True)
        axes.set_xticks(np.arange(len(inner)) + 0.5, inner, size=8)
        # Each group of columns is named once, and set apart.
        for label, group in group_by(range(len(outer)), outer.__getitem__).items():
            middle = np.mean(group) + 0.5, len(each.rows)
            axes.annotate(label, middle, (0, -26), textcoords="offset points", ha="center")
            axes.axvline(group[0], color="white", linewidth=4)
        axes.set_yticks(np.arange(len(each.rows)) + 0.5, each.rows)
        axes.set_xlabel(each.x_label, x=len(inner) / most_columns / 2, labelpad=22 if any(outer) else 4)
        axes.set(xlim=(0, most_columns), ylim=(len(each.rows), 0), frame_on=False)
        axes.tick_params(length=0)
        axes.grid(False)
    return figure
