"""index.html: the whole report in one file, with no scripts and nothing to fetch."""

import base64
import shlex
from html import escape
from typing import Any

from zobench.report.charts import Chart
from zobench.report.table import Table

Section = tuple[str, list[Table | Chart]]

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white }
body { max-width: 76rem; margin: auto; padding: 1rem 1.5rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem } h3 { font-size: 1rem; margin: 1.6rem 0 .4rem }
nav a { margin-right: 1rem; color: #0072B2; white-space: nowrap } .wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; border-block: 2px solid #333 }
th, td { padding: .2rem .7rem; text-align: left; white-space: nowrap } th { border-bottom: 1px solid #333 }
.prose td:last-child { white-space: normal } tbody tr:nth-child(even) { background: #f4f4f4 }
.note, figcaption { color: #555; font-size: .87rem; max-width: 56rem }
figure { margin: 1.5rem 0 } img { max-width: 100% } dt { font-weight: 600 } dd { overflow-wrap: anywhere }
"""


def _figure(chart: Chart, png: bytes) -> str:
    """Return the HTML of a chart, with its picture embedded."""
    size = f' width="{chart.width * 150:.0f}"' if chart.width else ""
    image = f'<img alt="{escape(chart.title)}"{size} src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    heading = f"<h3>{escape(chart.title)}</h3>" if chart.width else ""
    return f"{heading}<figure>{image}<figcaption>{escape(chart.caption)}</figcaption></figure>"


def _as_text(value: Any) -> str:
    """Return a manifest's value as text: a dict as "key value" pairs, and a list as a shell command."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {entry}" for key, entry in value.items())
    return shlex.join(map(str, value)) if isinstance(value, list) else str(value)


def _provenance(manifest: dict[str, Any]) -> str:
    """Return the HTML that lists what the manifest records of each command."""
    history = manifest.get("history")
    records = [record for record in history if isinstance(record, dict)] if isinstance(history, list) else []
    return "<hr>".join(map(_definition_list, records)) or "<p>The folder has no manifest.</p>"


def _definition_list(record: dict[str, Any]) -> str:
    """Return a record's non-empty fields as an HTML definition list."""
    items = (
        f"<dt>{escape(key.replace('_', ' '))}</dt><dd>{escape(_as_text(value))}</dd>"
        for key, value in record.items()
        if value
    )
    return f"<dl>{''.join(items)}</dl>"


def report_page(
    title: str, sections: list[Section], pictures: dict[str, bytes], manifest: dict[str, Any]
) -> str:
    """Return index.html, with the sections that are not empty. `pictures` has each chart's PNG by its name."""
    bodies = {
        heading: "\n".join(i.html() if isinstance(i, Table) else _figure(i, pictures[i.name]) for i in items)
        for heading, items in sections
        if items
    } | {"Provenance": _provenance(manifest)}
    links = " ".join(f'<a href="#s{i}">{heading}</a>' for i, heading in enumerate(bodies))
    content = "\n".join(
        f'<h2 id="s{i}">{heading}</h2>\n{body}' for i, (heading, body) in enumerate(bodies.items())
    )
    return document(title, f"<nav>{links}</nav>\n{content}")


def document(title: str, body: str, more_style: str = "") -> str:
    """Return a whole HTML document around `body`, with the report's style sheet."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}{more_style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>{body}</body></html>\n"
    )
