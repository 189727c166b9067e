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
from zobench.report.rounding import format_number
from zobench.report.table import Table
from zobench.store.labels import group_by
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
    """Return a panel as an HTML figure with an inline SVG, `width` inches wide."""
    with drawing.report_style(_SVG), io.StringIO() as text:
        figure = drawing.panel_figure([replace(panel, title="")], 1, width, 2.8)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        picture = "<svg" + text.getvalue().partition("<svg")[2]
    title = f"<h3>{escape(panel.title)}</h3>" if panel.title else ""
    label, kind = escape(f"{heading} {panel.title}".strip()), "large" if width == _WIDE else "small"
    return f'<figure class="{kind}">{title}<div role="img" aria-label="{label}">{picture}</div></figure>'


def _card_section(heading: str, explanation: str, panels: list[Panel]) -> str:
    """Return an HTML section with a grid of small figures, one for each panel."""
    cards = "".join(_figure(heading, panel, _NARROW) for panel in panels[:_MOST_PANELS])
    more = f"<p>Only the first {_MOST_PANELS} are drawn.</p>" if len(panels) > _MOST_PANELS else ""
    return f'<h2>{escape(heading)}</h2><p>{escape(explanation)}</p><div class="cards">{cards}</div>{more}'


def _time_section(heading: str, explanation: str, panel: Panel) -> str:
    """Return an HTML section with the panel drawn wide and narrow, so that the screen's width can choose."""
    figures = _figure(heading, panel, _WIDE) + _figure(heading, panel, _NARROW)
    return f"<h2>{escape(heading)}</h2><p>{escape(explanation)}</p>{figures}"


class OwnersPage:
    """The report of a deployment: as text for the terminal, as a page, and as files for scripts."""

    def __init__(self, results: GroupedRuns) -> None:
        self.advice = Advice(results)

    def text(self) -> str:
        """Return the advice and the table of rounds as plain text."""
        answers = [f"{question}\n  {answer}" for question, answer in self.advice.answers().items()]
        rounds = [table.text() for table in self._round_tables()]
        return "\n\n".join([self.advice.table().text(), *answers, *self._remarks(), *rounds])

    def html(self, title: str) -> str:
        """Return the whole page, with its pictures inside it."""
        answers = "".join(
            f"<dt>{escape(q)}</dt><dd>{escape(a)}</dd>" for q, a in self.advice.answers().items()
        )
        parts = [
            f'<div class="lead">{self.advice.table().html()}</div><dl>{answers}</dl>',
            *(f"<p>{escape(remark)}</p>" for remark in self._remarks()),
            *(self._trial_pictures() if self.advice.trial else self._other_pictures()),
            *(table.html() for table in self._round_tables()),
        ]
        return document(title, "\n".join(parts), _STYLE)

    def files(self) -> Iterator[Table | Chart]:
        """Yield the tables and charts that report/ holds beside the page, for scripts."""
        yield self.advice.table()
        note = (
            f"{self.advice.run['samples']} of {self.advice.run['budget']} samples are used. A round tries points "
            "around the answer, so its mean is not the answer's."
        )
        yield Table(
            "progress", "Progress", ["round", "observed", "lost", "mean loss"], self._round_rows(), note
        )
        if self.advice.observations:
            panel = Panel("", "samples", "loss", self._loss_lines("the method's estimate"))
            yield Chart("progress", "The losses so far", "", [panel])

    def _round_rows(self) -> list[list[str]]:
        """Return a table row for each round: its name, its counts of results and of missing ones, and its mean loss.

        Closed days and mistyped rows are not in the mean.
        """
        rows = []
        for name, own in group_by(self.advice.observations, lambda row: row["round"]).items():
            told = sum("loss" in row for row in own)
            lost = sum("loss" not in row and row.get("status") != "withdrawn" for row in own)
            made = [
                number(row, "loss")
                for row in own
                if "loss" in row and row["id"] not in self.advice.uncounted_ids
            ]
            mean = format_number(float(np.mean(made or [np.nan])))
            rows.append(["added" if name == "0" else name, str(told), str(lost), mean])
        return rows

    def _round_tables(self) -> Iterator[Table]:
        """Yield the page's table of rounds, if there are any."""
        header = ["round", "results", "missing", f"average {self.advice.figure}"]
        note = (
            f"A round tries several {self.advice.price}s, so its average is not that of the recommended ones."
        )
        if self.advice.closed_ids:
            note += " Days on which you were closed are not in the averages."
        if rows := self._round_rows():
            yield Table("rounds", "Round by round", header, rows, note)

    def _loss_lines(self, estimate: str) -> list[Line]:
        """Return the observed losses as dots, and the method's estimate as a line with the label `estimate`."""
        losses = np.array([number(row, "loss") for row in self.advice.observations])
        trace = self.advice.case.entries[0].traces[int(self.advice.run["seed"])]
        return [
            Line("observed", np.arange(1, len(losses) + 1), losses, Style("#56B4E9", "", "o")),
            Line(estimate, trace["samples"], trace["obj"], responses.FITTED),
        ]

    def _remarks(self) -> Iterator[str]:
        """Yield a remark in everyday words if a plain search has replaced the model."""
        if self.advice.run["estimator"] == "response" and self.advice.took_over:
            yield (
                "The model of your sales could not be used, so a plain search took over. "
                "The column message of results.csv says why."
            )

    def _trial_pictures(self) -> Iterator[str]:
        """Yield the HTML sections with the charts of a price trial: each price's effect, and the sales over time.

        A trial that has stopped as it cost too much gets `_other_pictures` instead.
        """
        trial, figure, day = self.advice.trial, self.advice.figure, self.advice.day
        if self.advice.has_stopped:  # its model did not foresee the loss, so its pictures would mislead
            yield from self._other_pictures()
            return
        explanation = (
            f"Each line is the {figure} of the whole shop on an average {day}, as one price changes and the others "
            "stay at the best guess. The shading or the thin upright bars show how far off the line may be: "
            "the taller they are, the less sure the effect of that price. "
            "The line ends where the prices that were tried end."
        )
        if self.advice.closed_ids:
            explanation += " Here alone, closed days count as days without sales."
        if self.advice.doubt:
            explanation += " These lines come from the model, which your results contradict."
        panels = responses.price_panels(trial, self.advice.names, self.advice.sign, f"{figure} a {day}")
        yield _card_section(f"{figure.capitalize()} against price", explanation, panels)
        explanation = (
            "The dots are the units that you sold, of all products together. The line is what the calendar alone "
            "would have brought at today's prices: the weekday, the season and whatever else you noted. "
            "The rest is due to chance and to prices: higher ones sell fewer units."
        )
        if self.advice.doubt:
            explanation += " If the line falls as your prices rise, customers may be leaving."
        if len(set(trial["days"]["time"])) > responses.LATEST:
            explanation += f" The latest {responses.LATEST} are drawn."
        yield _time_section("Sales over time", explanation, responses.sales_panel(trial))

    def _other_pictures(self) -> Iterator[str]:
        """Yield the HTML sections with charts that need no trial's model: any fitted price effects, and the losses over
        time.
        """
        advice, figure = self.advice, self.advice.figure
        if advice.details.get("fit") and not advice.trial:
            explanation = (
                "The dots are what you saw. The line is what to expect, with the other prices as recommended."
            )
            panels = responses.response_panels(advice.case, advice.details, [])
            titled = [replace(panel, title=panel.x_label, x_label="price") for panel in panels]
            yield _card_section("What each price changes", explanation, titled)
        if any("loss" in row for row in advice.observations):
            explanation = (
                f"Each dot is a row of the sheet. The line is the {figure} that was expected at the time."
            )
            panel = Panel("", "row", figure, self._loss_lines("expected"))
            yield _time_section(f"{figure.capitalize()} over time", explanation, panel)
