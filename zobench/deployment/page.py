"""A deployment's index.html: a page for the owner of a shop, who may read it on a phone."""

import io
from collections.abc import Iterator
from dataclasses import replace
from html import escape

import numpy as np

from zobench.deployment.advice import Advice
from zobench.report import drawing, responses
from zobench.report.charts import Chart, Line, Panel, Style
from zobench.report.grouping import GroupedRuns
from zobench.report.page import document
from zobench.report.rounding import rounded
from zobench.report.table import Table
from zobench.store.labels import grouped
from zobench.store.reading import number

_MOST_PANELS = 60
_NARROW, _WIDE = 3.9, 9.0  # inches, at which the letters come out as large as the page's
_STYLE = """
body { font-size: 16px; max-width: 56rem; padding: .5rem 1rem 2rem; overflow-wrap: anywhere }
h1 { font-size: 1rem; color: #555 } h2 { font-size: 1.25rem }
.lead h3 { font-size: 1.3rem; line-height: 1.3; margin: .5rem 0 1rem }
th, td { padding: .3rem .4rem } td:first-child { white-space: normal; min-width: 5.5rem }
.lead td:nth-child(3) { font-weight: 700 } dt { margin-top: 1rem } dd { margin: 0 }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 20rem), 1fr)); gap: 0 2rem }
figure { margin: 0 } svg { width: 100%; height: auto } svg text { font-family: inherit !important }
.large { display: none } .small { max-width: 28rem }
@media (max-width: 30rem) { th { font-size: .75rem } th, td { padding-inline: .2rem } }
@media (min-width: 46rem) { .large { display: block } .large + .small { display: none } }
"""
_SVG = {  # the browser sets the text, so it is sharp at any size and in any script
    "svg.fonttype": "none",
    "svg.hashsalt": "zobench",
    "font.size": 11,
    "axes.formatter.useoffset": False,
    "legend.handlelength": 1.3,
    "legend.columnspacing": 0.9,
    "legend.handletextpad": 0.4,
}


def _figure(heading: str, panel: Panel, width: float) -> str:
    with drawing.styled(_SVG), io.StringIO() as text:
        figure = drawing.panel_figure([replace(panel, title="")], 1, width, 2.8)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        picture = "<svg" + text.getvalue().partition("<svg")[2]
    title = f"<h3>{escape(panel.title)}</h3>" if panel.title else ""
    label, kind = escape(f"{heading} {panel.title}".strip()), "large" if width == _WIDE else "small"
    return f'<figure class="{kind}">{title}<div role="img" aria-label="{label}">{picture}</div></figure>'


def _cards(heading: str, explanation: str, panels: list[Panel]) -> str:
    cards = "".join(_figure(heading, panel, _NARROW) for panel in panels[:_MOST_PANELS])
    more = f"<p>Only the first {_MOST_PANELS} are drawn.</p>" * (len(panels) > _MOST_PANELS)
    return f'<h2>{escape(heading)}</h2><p>{escape(explanation)}</p><div class="cards">{cards}</div>{more}'


def _over_time(heading: str, explanation: str, panel: Panel) -> str:
    """Drawn twice, so that the screen's width can choose."""
    figures = _figure(heading, panel, _WIDE) + _figure(heading, panel, _NARROW)
    return f"<h2>{escape(heading)}</h2><p>{escape(explanation)}</p>{figures}"


class OwnersPage:
    def __init__(self, results: GroupedRuns) -> None:
        self.advice = Advice(results)

    def text(self) -> str:
        answers = [f"{question}\n  {answer}" for question, answer in self.advice.answers().items()]
        rounds = [table.text() for table in self._round_by_round()]
        return "\n\n".join([self.advice.table().text(), *answers, *self._remarks(), *rounds])

    def html(self, title: str) -> str:
        answers = "".join(
            f"<dt>{escape(q)}</dt><dd>{escape(a)}</dd>" for q, a in self.advice.answers().items()
        )
        parts = [
            f'<div class="lead">{self.advice.table().html()}</div><dl>{answers}</dl>',
            *(f"<p>{escape(remark)}</p>" for remark in self._remarks()),
            *(self._trial_pictures() if self.advice.trial else self._other_pictures()),
            *(table.html() for table in self._round_by_round()),
        ]
        return document(title, "\n".join(parts), _STYLE)

    def files(self) -> Iterator[Table | Chart]:
        """What report/ holds beside the page, for scripts."""
        yield self.advice.table()
        note = (
            f"{self.advice.run['samples']} of {self.advice.run['budget']} samples are used. A round tries points "
            "around the answer, so its mean is not the answer's."
        )
        yield Table("progress", "Progress", ["round", "observed", "lost", "mean loss"], self._rounds(), note)
        if self.advice.observations:
            panel = Panel("", "samples", "loss", self._losses("the method's estimate"))
            yield Chart("progress", "The losses so far", "", [panel])

    def _rounds(self) -> list[list[str]]:
        """Of each: its name, the rows that were observed and lost, and their mean without closed days."""
        rows = []
        for name, own in grouped(self.advice.observations, lambda row: row["round"]).items():
            told = sum("loss" in row for row in own)
            lost = sum("loss" not in row and row.get("status") != "withdrawn" for row in own)
            made = [
                number(row, "loss") for row in own if "loss" in row and row["id"] not in self.advice.uncounted
            ]
            mean = rounded(float(np.mean(made or [np.nan])))
            rows.append(["added" if name == "0" else name, str(told), str(lost), mean])
        return rows

    def _round_by_round(self) -> Iterator[Table]:
        header = ["round", "results", "missing", f"average {self.advice.figure}"]
        note = (
            f"A round tries several {self.advice.price}s, so its average is not that of the recommended ones."
        )
        note += " Days on which you were closed are not in the averages." * bool(self.advice.closed)
        if rows := self._rounds():
            yield Table("rounds", "Round by round", header, rows, note)

    def _losses(self, estimate: str) -> list[Line]:
        losses = np.array([number(row, "loss") for row in self.advice.observations])
        trace = self.advice.case.entries[0].traces[int(self.advice.run["seed"])]
        return [
            Line("observed", np.arange(1, len(losses) + 1), losses, Style("#56B4E9", "", "o")),
            Line(estimate, trace["samples"], trace["obj"], responses.FITTED),
        ]

    def _remarks(self) -> Iterator[str]:
        """The method's own message is written for those who know it."""
        if self.advice.run["estimator"] == "response" and self.advice.took_over:
            yield (
                "The model of your sales could not be used, so a plain search took over. "
                "The column message of results.csv says why."
            )

    def _trial_pictures(self) -> Iterator[str]:
        trial, figure, day = self.advice.trial, self.advice.figure, self.advice.day
        if self.advice.has_stopped:  # its model did not foresee the loss, so its pictures would mislead
            yield from self._other_pictures()
            return
        said = (
            f"Each line is the {figure} of the whole shop on an average {day}, as one price changes and the others "
            "stay at the best guess. The shading or the thin upright bars show how far off the line may be: "
            "the taller they are, the less sure the effect of that price. "
            "The line ends where the prices that were tried end."
        )
        said += " Here alone, closed days count as days without sales." * bool(self.advice.closed)
        said += " These lines come from the model, which your results contradict." * bool(self.advice.doubt)
        panels = responses.price_panels(trial, self.advice.names, self.advice.sign, f"{figure} a {day}")
        yield _cards(f"{figure.capitalize()} against price", said, panels)
        said = (
            "The dots are the units that you sold, of all products together. The line is what the calendar alone "
            "would have brought at today's prices: the weekday, the season and whatever else you noted. "
            "The rest is due to chance and to prices: higher ones sell fewer units."
        )
        said += " If the line falls as your prices rise, customers may be leaving." * bool(self.advice.doubt)
        if len(set(trial["days"]["time"])) > responses.LATEST:
            said += f" The latest {responses.LATEST} are drawn."
        yield _over_time("Sales over time", said, responses.sales_panel(trial))

    def _other_pictures(self) -> Iterator[str]:
        advice, figure = self.advice, self.advice.figure
        if advice.details.get("fit") and not advice.trial:
            said = (
                "The dots are what you saw. The line is what to expect, with the other prices as recommended."
            )
            panels = responses.response_panels(advice.case, advice.details, [])
            titled = [replace(panel, title=panel.x_label, x_label="price") for panel in panels]
            yield _cards("What each price changes", said, titled)
        if any("loss" in row for row in advice.observations):
            said = f"Each dot is a row of the sheet. The line is the {figure} that was expected at the time."
            panel = Panel("", "row", figure, self._losses("expected"))
            yield _over_time(f"{figure.capitalize()} over time", said, panel)
