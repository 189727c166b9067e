"""Wording that several messages share."""


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
