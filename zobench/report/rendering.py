"""A worker's task of drawing. It stands apart, so that a worker need not load the rest of the report."""

from zobench.errors import InputError
from zobench.report.charts import Chart


def render(chart: Chart) -> tuple[bytes, bytes]:
    """Draw the chart, and return the bytes of its PNG and its PDF.

    If drawing fails under a user's style sheet, the error names that.
    """
    from zobench.report.drawing import draw

    try:
        return draw(chart)
    except (RuntimeError, ValueError) as error:
        if not chart.sheet:
            raise
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{chart.name} cannot be drawn with this --style. Mend the file: {cause}") from None
