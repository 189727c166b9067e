"""A deployment's index.html: a page for the owner of a shop, who may read it on a phone."""

from dataclasses import replace
from html import escape
from typing import NamedTuple

from zobench.deployment import progress as deployment
from zobench.deployment.advice import Advice
from zobench.report import responses, trials
from zobench.report.charts import Panel
from zobench.report.page import document
from zobench.report.table import Table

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


class Pictures(NamedTuple):
    heading: str
    explanation: str
    panels: list[Panel]
    is_over_time: bool = False  # its one panel is drawn as wide as the screen allows

    def html(self) -> str:
        from zobench.report.drawing import svg

        def figure(panel: Panel, width: float, kind: str) -> str:
            title = f"<h3>{escape(panel.title)}</h3>" if panel.title else ""
            label = escape(f"{self.heading} {panel.title}".strip())
            picture = svg(replace(panel, title=""), width)
            return (
                f'<figure class="{kind}">{title}<div role="img" aria-label="{label}">{picture}</div></figure>'
            )

        if self.is_over_time:
            body = figure(self.panels[0], _WIDE, "large") + figure(self.panels[0], _NARROW, "small")
        else:
            cards = "".join(figure(panel, _NARROW, "small") for panel in self.panels[:_MOST_PANELS])
            more = f"<p>Only the first {_MOST_PANELS} are drawn.</p>" * (len(self.panels) > _MOST_PANELS)
            body = f'<div class="cards">{cards}</div>{more}'
        return f"<h2>{escape(self.heading)}</h2><p>{escape(self.explanation)}</p>{body}"


def _pictures(advice: Advice) -> list[Pictures]:
    figure, day, fit = advice.figure, advice.day, advice.details.get("fit")
    if advice.trial:
        by_price = (
            f"Each line is the {figure} of the whole shop on an average {day}, as one price changes and the others "
            "stay as recommended. The wider the band, the less sure the effect of that price. "
            "The line ends where the prices that were tried end."
        )
        by_time = (
            "The dots are the units that you sold, of all products together. The line is what the calendar alone "
            "would have brought at today's prices: the weekday, the season and whatever else you noted. "
            "The rest is due to chance and to prices: higher ones sell fewer units."
        )
        if len(set(advice.trial["days"]["time"])) > trials.LATEST:
            by_time += f" The latest {trials.LATEST} are drawn."
        panels = trials.price_panels(advice.trial, advice.names, advice.sign, f"{figure} a {day}")
        return [
            Pictures(f"{figure.capitalize()} against price", by_price, panels),
            Pictures("Sales over time", by_time, [trials.sales_panel(advice.trial)], True),
        ]
    found = []
    if fit:
        said = "The dots are what you saw. The line is what to expect, with the other prices as recommended."
        panels = responses.response_panels(advice.case, advice.details, [])
        titled = [replace(panel, title=panel.x_label, x_label="price") for panel in panels]
        found.append(Pictures("What each price changes", said, titled))
    if any("loss" in row for row in advice.observations):
        said = f"Each dot is a row of the sheet. The line is the {figure} that was expected at the time."
        panel = deployment.progress_panel(advice.case, advice.observations)
        panel.lines[1] = panel.lines[1]._replace(label="expected")
        found.append(
            Pictures(
                f"{figure.capitalize()} over time",
                said,
                [replace(panel, x_label="row", y_label=figure)],
                True,
            )
        )
    return found


def _rounds(advice: Advice) -> list[Table]:
    header = ["round", "results", "missing", f"average {advice.figure}"]
    note = f"A round tries several {advice.price}s, so its average is not that of the recommended ones."
    rows = deployment.rounds(advice.observations)
    return [Table("rounds", "Round by round", header, rows, note)] if rows else []


def _remarks(advice: Advice) -> list[str]:
    """The method's own message is written for those who know it."""
    if advice.run["estimator"] == "response" and " took over " in advice.run.get("message", ""):
        return [
            "The model of your sales could not be used, so a plain search took over. "
            "The column message of results.csv says why."
        ]
    return []


def text(advice: Advice) -> str:
    answers = [f"{question}\n  {answer}" for question, answer in advice.answers().items()]
    return "\n\n".join(
        [advice.table().text(), *answers, *_remarks(advice), *(own.text() for own in _rounds(advice))]
    )


def page(title: str, advice: Advice) -> str:
    answers = "".join(f"<dt>{escape(q)}</dt><dd>{escape(a)}</dd>" for q, a in advice.answers().items())
    parts = [
        f'<div class="lead">{advice.table().html()}</div><dl>{answers}</dl>',
        *(f"<p>{escape(remark)}</p>" for remark in _remarks(advice)),
        *(pictures.html() for pictures in _pictures(advice)),
        *(table.html() for table in _rounds(advice)),
    ]
    return document(title, "\n".join(parts), _STYLE)
