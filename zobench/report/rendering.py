"""A worker's task of drawing. It stands apart, so that a worker need not load the rest of the report."""

from zobench.report.charts import Chart


def drawn(chart: Chart) -> tuple[bytes, bytes]:
    from zobench.report.drawing import draw

    return draw(chart)
