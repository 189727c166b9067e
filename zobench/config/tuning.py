"""Tuning: the candidates for one method on one case, of which the best makes the final runs."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from zobench.config import step_sizes
from zobench.config.axes import Interval
from zobench.config.setting import Setting
from zobench.core import limits
from zobench.core.problem import BaseProblem, Metric
from zobench.errors import unknown
from zobench.store.columns import column_of


@dataclass(frozen=True)
class TuningGroup:
    """Candidate settings of one method on one problem and budget, of which tuning picks one for the final runs."""

    candidates: list[Setting]  # an adaptive search has only its start at first, and grows
    metric: Metric
    trials: int  # the runs of each candidate
    search: Literal["grid", "random", "adaptive"] = "grid"
    ranges: dict[str, Interval] = field(default_factory=dict)  # of a random search, by key

    @property
    def seeds(self) -> range:
        """The seeds of each candidate's tuning runs. They lie above any seed that a final run can have."""
        return range(limits.SEED + 1, limits.SEED + 1 + self.trials)

    @property
    def expected_count(self) -> int:
        """The number of candidates that tuning will try in all, unless a step-size search has to extend its range."""
        return max(len(self.candidates), step_sizes.USUAL_COUNT if self._grows else 0)

    @property
    def _grows(self) -> bool:
        """True if the group gains candidates round by round, as a step-size search does if its setting can run."""
        return self.search == "adaptive" and not self.candidates[0].skip

    @property
    def protocol(self) -> str:
        """What tuning has tried, as JSON for the report.

        The folder's trials cannot tell that, as some may be of other grids.
        """
        keys = self.candidates[0].tuned
        grid = {column_of(key): sorted({each.csv_text(key) for each in self.candidates}) for key in keys}
        for key, interval in self.ranges.items():
            grid[column_of(key)] = [json.dumps(interval.low), json.dumps(interval.high)]
        protocol = {
            "metric": self.metric.name,
            "trials": self.trials,
            "settings": len(self.candidates),
            "grid": grid,
        }
        if self.search != "grid":
            protocol["search"] = self.search
        if self.ranges:
            protocol["ranges"] = sorted(map(column_of, self.ranges))
        return json.dumps(protocol, sort_keys=True)

    def first_round(self) -> Self:
        """Return the group with the candidates to try first: powers of ten in a step-size search, and otherwise all."""
        if not self._grows:
            return self
        return replace(
            self, candidates=self._candidates_at(step_sizes.first_rungs(self.candidates[0].step_size))
        )

    def next_round(self, best: Setting) -> Self:
        """Return the group with the step sizes to try next around `best` added, or unchanged if the search is over."""
        if not self._grows:
            return self
        tried = [step_sizes.rung_of(each.step_size) for each in self.candidates]
        rungs = step_sizes.next_rungs(tried, step_sizes.rung_of(best.step_size), tried[0])
        return replace(self, candidates=[*self.candidates, *self._candidates_at(rungs)])

    def _candidates_at(self, rungs: list[int]) -> list[Setting]:
        """Return a copy of the first candidate for each step size in `rungs`, which are indices for `step_size_at`."""
        return [
            step_sizes.with_step_size(self.candidates[0], step_sizes.step_size_at(rung)) for rung in rungs
        ]


def tuning_metric(problem: BaseProblem, name: str) -> Metric:
    """Return the problem's metric called `name`, or raise `InputError` if it is unknown or not allowed for tuning."""
    if not (metric := problem.metric(name)) or not metric.tunable:
        valid = [each for each in problem.metric_names if getattr(problem.metric(each), "tunable", False)]
        raise unknown("sweep.tune.metric", name, valid)
    return metric


def first_setting(entry: Setting | TuningGroup) -> Setting:
    """Return the entry itself if it is a setting, or else its first candidate."""
    return entry.candidates[0] if isinstance(entry, TuningGroup) else entry


def compares_estimator_keys(settings: Sequence[Setting]) -> bool:
    """True if `settings` run one gradient estimator on one problem with several values of an untuned key, such as μ."""
    variants = {
        (each.case_id, each.parts[1].name, each.parts[1].digest_without(each.tuned))
        for each in settings
        if each.method.rule
    }
    counts = Counter((case, estimator) for case, estimator, _ in variants)
    return any(count > 1 for count in counts.values())


def step_size_notes(entries: Sequence[Setting | TuningGroup]) -> Iterator[str]:
    """Yield a note if zobench tunes step sizes by itself, and one if settings share a suggested step size."""
    if any(isinstance(entry, TuningGroup) and entry.search == "adaptive" for entry in entries):
        yield "each setting's step size is tuned first, on other seeds. To give all the same, set optimizer.step_size."
    suggested = [
        each for each in map(first_setting, entries) if each.has_suggested_step_size and not each.skip
    ]
    untuned = [each for each in suggested if step_sizes.KEY not in each.tuned]
    tunes_estimator = any(key.startswith("estimator.") for each in untuned for key in each.tuned)
    if compares_estimator_keys(untuned) or tunes_estimator:
        yield (
            "the settings share one step size, which may suit only some of them. To spend samples on tuning it, add "
            "'optimizer.step_size=tag(log,interval(LOW,HIGH))' sweep.tune.samples=10, or list it under "
            "`tune:` in a sweep."
        )


def with_tuned_step_size(setting: Setting, metric: str | None, trials: int | None) -> Setting | TuningGroup:
    """Return a tuning group for the setting's step size, or the setting itself if that is not to be tuned.

    It is tuned only where the user has set none, and samples are free.
    """
    if not (setting.has_suggested_step_size and setting.problem.lockstep):
        return setting
    start = replace(setting, phase="tune", tuned=(step_sizes.KEY,))
    return TuningGroup(
        [start],
        tuning_metric(setting.problem, metric or step_sizes.METRIC),
        trials or step_sizes.TRIALS,
        "adaptive",
    )
