"""What a method has found out in a run, besides its answer."""

from dataclasses import dataclass, field
from typing import Any, Self


@dataclass(frozen=True)
class Findings:
    """What a method reports besides its recommended point: named figures, a message and a fitted model.

    Each method names its own figures, so those stay a dictionary.
    """

    figures: dict[str, Any] = field(default_factory=dict)  # a user reads them as `found.NAME`
    message: str = ""
    fit: Any = None  # the fitted model, as JSON data
    took_over: bool = False  # whether the message tells of a phase that took over from another

    @property
    def is_empty(self) -> bool:
        """True if there are no figures, no message and no fitted model."""
        return not self.figures and not self.message and self.fit is None

    @classmethod
    def join(cls, *parts: "Findings") -> Self:
        """Return several findings as one. Messages follow each other; a later figure or fit replaces an earlier."""
        fits = [part.fit for part in parts if part.fit is not None]
        return cls(
            figures={name: value for part in parts for name, value in part.figures.items()},
            message=" ".join(part.message for part in parts if part.message),
            fit=fits[-1] if fits else None,
            took_over=any(part.took_over for part in parts),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, the fitted model and the message in one flat dictionary, as files and a `Result` hold
        them.
        """
        entries = dict(self.figures)
        if self.fit is not None:
            entries["fit"] = self.fit
        if self.message:
            entries["message"] = self.message
        return entries

    @classmethod
    def from_dict(cls, entries: dict[str, Any]) -> Self:
        """Build findings from a flat dictionary, in which all entries but `message`, `fit` and `took_over`
        are figures.
        """
        figures = dict(entries)
        message, fit = figures.pop("message", ""), figures.pop("fit", None)
        took_over = figures.pop("took_over", False)
        return cls(figures, message, fit, took_over)
