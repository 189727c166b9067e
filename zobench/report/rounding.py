"""How many digits a figure is shown with."""

import math
from collections.abc import Iterable
from statistics import median_high


def rounded(value: float, places: int | None = None) -> str:
    """To four digits, or to these decimal places."""
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 1e6 or (0 < abs(value) < 1e-3 and (places is None or places > 6)):
        return f"{value:.2e}"
    return f"{value:.{digit_place(value, 4) if places is None else places}f}"


def interval_end(value: float, places: int) -> str:
    """Round an interval's end to these places, or to more if it would look like 0."""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return rounded(value, max(places, digit_place(value, 1)))


def p_value(p: float) -> str:
    """Round to three places, but never up to 0.05."""
    if math.isnan(p):
        return "–"
    return "< 0.001" if p < 0.001 else f"{min(p, 0.049) if p < 0.05 else p:.3f}"


def csv_number(value: float, digits: int = 12) -> str:
    """Return a CSV's cell, which is empty for NaN and infinity."""
    return f"{value:.{digits}g}" if math.isfinite(value) else ""


def digit_place(value: float, rank: int) -> int:
    """The decimal place of the value's first, second, … digit."""
    return max(0, rank - 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < math.inf else 0


def shared_places(figures: Iterable[tuple[float, float]]) -> int:
    """For means and spreads that stand together: the second digit of the typical spread."""
    wanted = [
        min(digit_place(spread, 2), digit_place(mean, 8)) if spread > 0 and mean else digit_place(mean, 4)
        for mean, spread in figures
        if math.isfinite(mean)
    ]
    return median_high(wanted or [0])


def plus_minus(mean: float, spread: float, places: int) -> str:
    """More places are added where the mean would keep fewer than two digits."""
    places = max(places, digit_place(mean, 2))
    text = rounded(mean, places)
    if not math.isfinite(spread):
        return text
    return f"{text} ± {spread:.1e}" if "e" in text or spread >= 1e6 else f"{text} ± {spread:.{places}f}"
