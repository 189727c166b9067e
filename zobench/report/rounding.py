"""How many digits a figure is shown with."""

import math
from collections.abc import Iterable
from statistics import median_high


def format_number(value: float, places: int | None = None) -> str:
    """Return a number as text, with four digits or with these decimal places. NaN and infinity are a dash."""
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 1e6 or (0 < abs(value) < 1e-3 and (places is None or places > 6)):
        return f"{value:.2e}"
    return f"{value:.{digit_place(value, 4) if places is None else places}f}"


def interval_end(value: float, places: int) -> str:
    """Return an interval's end as text, with these places, or with more if it would look like 0."""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return format_number(value, max(places, digit_place(value, 1)))


def p_value(p: float) -> str:
    """Return p as text with three places, never rounded up to 0.05."""
    if math.isnan(p):
        return "–"
    return "< 0.001" if p < 0.001 else f"{min(p, 0.049) if p < 0.05 else p:.3f}"


def csv_number(value: float, digits: int = 12) -> str:
    """Return a number as text for a CSV, with `digits` significant digits, or "" for NaN and infinity."""
    return f"{value:.{digits}g}" if math.isfinite(value) else ""


def digit_place(value: float, rank: int) -> int:
    """Return the decimal place of the value's `rank`-th significant digit, or 0 if that is before the point."""
    return max(0, rank - 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < math.inf else 0


def shared_places(figures: Iterable[tuple[float, float]]) -> int:
    """Return one number of decimal places for all these (mean, spread) pairs, which shows two digits of a typical
    spread.
    """
    wanted = [
        min(digit_place(spread, 2), digit_place(mean, 8)) if spread > 0 and mean else digit_place(mean, 4)
        for mean, spread in figures
        if math.isfinite(mean)
    ]
    return median_high(wanted or [0])


def plus_minus(mean: float, spread: float, places: int) -> str:
    """Return "mean ± spread" with these places, or with more where the mean would keep fewer than two digits."""
    places = max(places, digit_place(mean, 2))
    text = format_number(mean, places)
    if not math.isfinite(spread):
        return text
    return f"{text} ± {spread:.1e}" if "e" in text or spread >= 1e6 else f"{text} ± {spread:.{places}f}"
