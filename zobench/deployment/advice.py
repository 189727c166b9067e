"""What a deployment's owner is told first, in everyday words."""

import json
import math
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from zobench.optimizers.trial.answering import HORIZON, MORE_DAYS
from zobench.optimizers.trial.fitting import HALF_YEAR, is_closed
from zobench.report.grouping import GroupedRuns
from zobench.report.rounding import digit_place, format_number
from zobench.report.table import Table
from zobench.store.columns import FOUND
from zobench.store.reading import number, read_details
from zobench.store.rows import read_csv

_COMPARING = ("auto", "surrogate", "response")  # the estimators that give a verdict
_FORTNIGHT = 14  # rows
_MOST_SLIPS = 10  # suspect cells that the page names
_DOUBTS = {
    "mirrored": (
        "Chance decided which {day}s had higher prices and which had lower ones. On those nearer to the new prices, "
        "your {figure} was clearly worse than the model of your sales had expected. So that model misses something."
    ),
    "forecast": (
        "Since the prices changed, your {figure} has been clearly worse than the model of your sales had expected, "
        "by more than the gain that it promised. A quieter season would do that, and so would customers who "
        "slowly stay away. The trial cannot tell which."
    ),
}


def _format_amount(value: float) -> str:
    """Return a sum of money as text, rounded to about three significant digits, but never beyond whole units."""
    places = digit_place(value, 3 if abs(value) >= 1 else 2)
    return f"{value:,.{places}f}" if 1e-4 <= abs(value) < 1e12 else f"{value:.2g}"


def _percent_change(old: float, new: float) -> str:
    """Return a change as text, such as "+12%", "-0.4%" or "none". It is a dash if `old` is not above 0."""
    if new == old:
        return "none"
    if not old > 0:
        return "–"
    share = new / old - 1
    return f"{share:+.0%}" if abs(share) >= 0.01 else f"{share:+.1%}"


class Advice:
    """The advice to a shop's owner that a deployment's report opens with: a verdict, a table of prices, and questions
    with answers.
    """

    def __init__(self, results: GroupedRuns) -> None:
        self.case = results.cases[0]
        self.run, self.names = self.case.row, self.case.described.coordinates
        self.sign = self.case.sign()  # −1 where the user maximises
        self.details = read_details(results.folder, self.run)
        self.observations = list(read_csv(results.folder / "observations.csv", ("id", "round")))
        self.has_begun = any(row["round"] != "0" and "loss" in row for row in self.observations)
        fit = self.details.get("fit")
        # The fit of a model with a calendar, as the JSON of details/ holds it.
        self.trial: dict[str, Any] = fit if isinstance(fit, dict) else {}
        # The page's words for the loss and for a coordinate.
        self.figure = "profit" if self.sign < 0 else "loss"
        self.price = "price" if self.sign < 0 or "problem.loss" in self.run else "setting"
        self.recommended = np.array(json.loads(self.run.get("x", "[]")), float)
        self.candidate = np.array(
            json.loads(self.run.get(FOUND + "candidate", "null")) or self.recommended, float
        )
        # Older folders have only the key.
        start = self.details.get("x0") or json.loads(self.run["problem.x0"])
        self.today = np.resize(np.array(start, float), len(self.recommended))

    @cached_property
    def day(self) -> str:
        """The word for a row of the sheet: "day", or "row" if it may be a week or one of several stores."""
        dates = self.details.get("dates") or []
        if len(dates) == 1:
            return "row"
        if not dates and self.trial.get("has_dates"):
            dates = self.trial["days"]["time"]
        if len(dates) > 1:
            return "day" if np.median(np.diff(np.sort(dates))) == 1 else "row"
        return "day" if number(self.run, "problem.period") == 7 else "row"

    @cached_property
    def closed_ids(self) -> set[str]:
        """The ids of the rows on which nothing at all was sold."""
        columns = self.details.get("draws") or (["loss"] if self.sign < 0 else [])
        told = [row for row in self.observations if "loss" in row]
        figures = np.array([[number(row, name) for name in columns] for row in told])
        if not figures.size or (self.details.get("draws") and (figures < 0).any()):
            return set()
        return {row["id"] for row, own in zip(told, is_closed(figures), strict=True) if own}

    @property
    def uncounted_ids(self) -> set[str]:
        """The ids of the rows that are left out of averages: closed days, and rows that look mistyped."""
        return self.closed_ids | set(self.details.get("left_out", ()))

    @property
    def doubt(self) -> str:
        """The text that says how the results contradict the model, or "" if they do not."""
        return _DOUBTS.get(self.trial.get("doubt", ""), "").format(day=self.day, figure=self.figure)

    @property
    def is_unchanged(self) -> bool:
        """True if today's prices are the recommended ones."""
        return bool((self.recommended == self.today).all())

    @property
    def is_proven(self) -> bool:
        """True if the samples show that the recommended prices beat today's."""
        return self.run.get(FOUND + "improved") == "true"

    @property
    def is_withheld(self) -> bool:
        """True if the method's best guess at the prices is not what it recommends, as that guess is not proven."""
        return bool((self.candidate != self.recommended).any())

    @property
    def has_stopped(self) -> bool:
        """True if the trial has ended by itself, as it cost too much."""
        return self.run.get(FOUND + "stopped") == "true"

    @property
    def took_over(self) -> bool:
        """True if the method gave up one way of searching, and fell back on the next."""
        if "took_over" in self.details:
            return bool(self.details["took_over"])
        from zobench.compat.deployment_page import took_over

        return took_over(self.run.get("message", ""))

    def headline(self) -> str:
        """Return a sentence or two that tell the owner whether to keep today's prices or adopt new ones."""
        prices = f"{self.price}s"
        if self.run["status"] == "diverged":
            return f"The search ran out of control. Keep today's {prices}, and start anew with bounds."
        if self.has_stopped:
            limit = number(self.run, "problem.max_loss")
            why = (
                f"it has cost more than your limit of {_format_amount(limit)}"
                if limit > 0
                else "it was clearly losing money"
            )
            return f"The trial has ended, as {why}. Go back to today's {prices}."
        if not self.has_begun and not self.details.get("fit") and self.is_unchanged:
            return (
                "No results are in yet. Try the rows of ask.csv, fill in what you saw, and run zobench tell."
            )
        if self.is_withheld and self.trial and not self.trial.get("is_tested"):
            return f"Keep today's {prices} for now. The best guess is from your past records, and still untested."
        if self.is_unchanged:
            when = "" if self.run["status"] == "ok" else " for now"
            return f"Keep today's {prices}{when}: no others are shown to do better."
        if self.doubt:
            return f"Your {self.figure} is not what was expected. Do not adopt these {prices} yet."
        if self.is_proven:
            how = "earn more" if self.sign < 0 else "do better"
            if self.trial and not self.trial.get("has_memory"):
                return f"The recommended {prices} {how} than today's on the day. Whether that lasts is not known."
            return f"The recommended {prices} {how} than today's."
        if not self.has_begun and not self.trial.get("is_tested"):
            return f"This is a first guess from your past records. No trial has tested these {prices} yet."
        if number(self.run, FOUND + "gain_high") < 0:
            return f"Keep today's {prices}: the ones that were found did worse."
        return f"These {prices} are the best guess so far. They are not shown to do better than today's."

    def table(self) -> Table:
        """Return the table of today's and the recommended prices, and of the method's best guess if that differs."""
        columns = {"today": self.today, "recommended": self.recommended}
        if self.is_withheld and not self.has_stopped:
            columns["best guess"] = self.candidate
        values = np.column_stack([*columns.values()])
        places = next((n for n in (0, 2) if np.allclose(values, values.round(n), rtol=1e-9, atol=0)), None)
        header, rows = ["product" if self.price == "price" else "setting", *columns, "change"], []
        data = [[*header[:3], "candidate"]]
        for name, own, guess in zip(self.names, values.tolist(), self.candidate.tolist(), strict=False):
            rows.append(
                [name, *(format_number(value, places) for value in own), _percent_change(own[0], own[-1])]
            )
            data.append([name, *map(repr, (*own[:2], guess))])
        if len(columns) > 2:  # the change belongs to the guess, so it must not pass for advice
            header[-2:] = ["best guess"]
            rows = [[*row[:-2], f"{row[-2]} ({row[-1]})" if row[-1][0] in "+-" else row[-2]] for row in rows]
        return Table("recommendation", self.headline(), header, rows, data=data)

    def answers(self) -> dict[str, str]:
        """Return the owner's questions with their answers, in the order of the page."""
        answers = {}
        if self.details.get("doubts"):
            answers["Check these rows first"] = self._suspect_cells_text()
        answers["Expected gain"] = self._gain_text()
        if self.trial and self.has_begun and not self.has_stopped:
            answers["Will it last?"] = self._lasting_text()
        answers["What the trial has cost so far"] = self._average_text() + self._cost_text()
        answers["Is it worth going on?"] = self._going_on_text()
        return answers

    def _suspect_cells_text(self) -> str:
        """Return the text that names the cells which look like typing errors."""
        doubts = self.details["doubts"]
        more = f" There are {len(doubts) - _MOST_SLIPS} more." if len(doubts) > _MOST_SLIPS else ""
        return (
            f"{' '.join(doubts[:_MOST_SLIPS])}{more} If these are slips, the figures on this page may be wrong too. "
            "Mend them in observations.csv, and give that file to zobench tell with --correct."
        )

    def _gain_text(self) -> str:
        """Return the text on the expected gain over today's prices, with its interval."""
        key = FOUND + ("candidate_gain" if self.is_withheld else "gain")
        gain, low, high = (number(self.run, key + end) for end in ("", "_low", "_high"))
        todays = f"today's {self.price}s"
        if self.doubt and not self.has_stopped:
            return f"None is claimed. {self.doubt}"
        if self.is_withheld and gain <= 0 and not self.has_stopped:
            return f"None. So far, not even the best guess promises to do better than {todays}."
        is_settled = (
            self.is_unchanged and not self.is_withheld and (self.trial or self.run["status"] != "running")
        )
        if self.has_stopped or is_settled:
            return f"None, as the recommended {self.price}s are today's."
        if not math.isfinite(gain + low + high):
            if self.run["estimator"] not in _COMPARING:
                return f"Not known: this method makes no comparison with {todays}."
            if self.run["status"] == "running":
                return f"Not known yet: the comparison with {todays} is still to come, at the latest in the last round."
            return f"Not known: too few results came in to compare with {todays}."
        usual = self.sign * (self.trial["loss"] + gain) if self.trial else 0
        share = f" ({gain / usual:+.0%})" if self.sign < 0 and usual > 0 else ""
        if self.trial and self.closed_ids:  # the model's average day is one of the calendar
            is_open = np.array(self.trial["days"]["calendar"][-HALF_YEAR:]) > 0
            gain, low, high = np.array([gain, low, high]) / (is_open.mean() or 1)
        day = f"{self.day} of trading" if self.trial and self.closed_ids else self.day
        said = "The best guess would bring about" if self.is_withheld else "About"
        said += f" {self._more_or_less(gain)} {self.figure} a {day} than at {todays}{share}. "
        ends = f"between {self._more_or_less(low)} and {self._more_or_less(high)}"
        if not self.has_begun and not self.is_proven and not self.trial.get("is_tested"):
            return f"{said}Past records cannot prove that: the true figure may be {ends}, or further off."
        said += f"The true figure is very likely (95%) {ends}." if low < high else "The results had no noise."
        if low <= 0 <= high:
            said += " So there may be no gain at all."
        return said

    def _more_or_less(self, gain: float) -> str:
        """Return a gain as words, such as "12.5 more" for a profit or "12.5 less" for a loss."""
        return f"{_format_amount(abs(gain))} {'more' if (gain >= 0) == (self.sign < 0) else 'less'}"

    def _lasting_text(self) -> str:
        """Return the text on whether the gain will last."""
        if self.trial.get("has_memory"):
            return (
                "Your sales also answer to the prices of earlier weeks. The figures allow for that, as far as it "
                "has shown: they are for customers who have got used to the new prices."
            )
        return (
            "Not known. The trial has measured only how customers answer on the day. "
            "Over months, some may stay away or get used to a price, so keep an eye on your takings."
        )

    def _average_text(self) -> str:
        """Return the text on the trial's average profit or loss so far, or "" if there are fewer than two results.

        The owner can check it against the till.
        """
        rows = [
            row for row in self.observations if row["round"] != "0" and row["id"] not in self.uncounted_ids
        ]
        made = [number(row, "loss") for row in rows if "loss" in row]
        if len(made) < 2:
            return ""
        said = (
            f"Your {self.figure} was {_format_amount(fmean(made))} a {self.day}, over {len(made)} {self.day}s"
        )
        if self.closed_ids:
            said += " on which you were open"
        if len(made) < 2 * _FORTNIGHT:
            return f"{said}. "
        first, last = (_format_amount(fmean(part)) for part in (made[:_FORTNIGHT], made[-_FORTNIGHT:]))
        return f"{said}: {first} in the first {_FORTNIGHT}, and {last} in the latest {_FORTNIGHT}. "

    def _cost_text(self) -> str:
        """Return the text on what the trial has cost, against staying at today's prices."""
        if not self.has_begun:
            return "Nothing: no results of a trial are in yet."
        cost, low, high = (number(self.run, FOUND + name) for name in ("cost", "cost_low", "cost_high"))
        if math.isfinite(cost):
            return (
                f"Measured against its {self.day}s at today's {self.price}s, the trial has brought about "
                f"{self._more_or_less(-cost)} {self.figure} in all than if you had kept those. The true figure is very "
                f"likely (95%) between {self._more_or_less(-high)} and {self._more_or_less(-low)}. "
                "Customers who stay away on all days alike count only in the worse figure, and only once that is clear."
            )
        if not self.trial:
            return f"This method does not estimate what today's {self.price}s would have brought."
        said = (
            f"By the model's estimate, the trial has brought about {self._more_or_less(-self.trial['cost'])} "
            f"{self.figure} in all than if you had kept today's {self.price}s."
        )
        if self.doubt:
            said += " Do not rely on that estimate, as your results contradict the model."
        return said

    def _going_on_text(self) -> str:
        """Return the text on whether more samples are worth their cost."""
        used = f"{self.run['samples']} of {self.run['budget']} samples are used; each is a row of the sheet."
        is_over = int(self.run["samples"]) >= int(self.run["budget"])
        how = " To go on, run zobench ask with a higher budget." if is_over else ""
        if self.run["status"] == "diverged" or self.has_stopped:
            return f"No. {used}"
        if not self.has_begun:
            return f"Yes: only a trial can show what other {self.price}s do. {used}"
        if self.doubt:
            return (
                f"Yes, if you still want to change your {self.price}s. The next {self.day}s are nearer to today's "
                f"{self.price}s, and will show whether your {self.figure} recovers. {used}{how}"
            )
        more = number(self.run, FOUND + "samples_to_proof")
        if more <= HORIZON:
            return (
                f"Probably yes. If the best guess is as good as it looks, a proof takes about {more:.0f} more "
                f"{self.day}s. {used}{how}"
            )
        if self.is_withheld and more > HORIZON and is_over:
            return f"Probably not: a proof would take more than {HORIZON} more {self.day}s. {used}"
        if self.trial:
            pays = self.trial["is_more_worthwhile"]
            no_proof = "No proof of a gain is in sight yet. " if self.is_withheld else ""
            return (
                f"{'Probably yes' if pays else 'Probably not'}. Trying {self.price}s for {MORE_DAYS} more {self.day}s "
                f"would cost about {_format_amount(self.trial['more_costs'])}. "
                "What you learn from them would bring in about "
                f"{_format_amount(self.trial['more_earns'])} over the {HORIZON} {self.day}s after that. "
                f"{no_proof}{used}{how if pays else ''}"
            )
        if not is_over and not self.is_proven and self.run["estimator"] in _COMPARING:
            return f"Go on if you want to know whether other {self.price}s do better. {used}"
        return f"This method cannot tell whether more would pay. {used}{how}"
