"""From a finished descent to its rows, traces and details. Figures leave here in the user's sign."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Trajectory, diagnostics_of
from zobench.core.evaluation import CUMULATIVE_OBJ, CumulativeMetric, Evaluation, sampled_objective
from zobench.core.findings import Findings
from zobench.core.problem import BaseProblem, Instances
from zobench.errors import UserCodeError
from zobench.store.columns import RESERVED
from zobench.store.optimum import without_regret
from zobench.store.outcome import STOPPED, Outcome, found_cells


def _check_metric_names(names: Iterable[str]) -> None:
    """Refuse a metric whose name results.csv uses for something else."""
    for name in names:
        if name in RESERVED or name == "obj_sampled" or "." in name or not name:
            raise UserCodeError(
                f"a metric cannot be called {name!r}, as results.csv uses such names. Rename it."
            )


@dataclass
class Measurement:
    """Evaluates the final points of a batch's runs on fresh samples, and builds each run's row of results and trace."""

    problem: BaseProblem
    instances: Instances
    descent: Trajectory
    run_ids: list[str]
    seeds: list[int]
    evaluation: Evaluation
    traced: bool
    cumulative: CumulativeMetric | None = None  # of runs in lockstep, which keep no record

    @property
    def _sign(self) -> float:
        """−1 if the user maximises, as everything inside zobench is minimised; or else 1."""
        return -1.0 if self.problem.maximize else 1.0

    def diverged_outcomes(self) -> list[Outcome]:
        """Return the outcomes of only those runs that have diverged."""
        traces = self._traces()
        return [self._diverged_outcome(r, traces[r]) for r in np.flatnonzero(self.descent.diverged_at)]

    def stopped_outcomes(self) -> list[Outcome]:
        """Return the outcomes of runs that `max_time` has stopped, each with its x so far but no objective."""
        cells = STOPPED | {"samples": str(self.descent.run.spent)}
        answers = ({"x": json.dumps(x)} if self.traced else {} for x in self.descent.answer().tolist())
        return [Outcome(run_id, cells | answer) for run_id, answer in zip(self.run_ids, answers, strict=True)]

    def outcomes(self, more_figures: dict[str, Array]) -> list[Outcome]:
        """Evaluate the objective and the metrics at each finished run's final x, and return the runs' outcomes.

        `more_figures` adds columns, each (R, 1).
        """
        descent, instances = self.descent, self.instances
        if descent.diverged_at.all():
            return self.diverged_outcomes()
        is_lost = descent.diverged_at[:, None] > 0
        output = np.where(is_lost, descent.run.x0, descent.answer(is_final=True))[:, None]
        sampled = sampled_objective(instances, output, self.evaluation.samples, self.seeds, "evaluation")
        exact = instances.objective(output)
        objective = sampled.mean if exact is None else exact
        metrics = instances.metrics(output, objective)
        _check_metric_names(metrics)
        error = sampled.standard_error if exact is None else np.zeros(exact.shape)
        figures = {
            "obj": self._sign * objective + 0.0,  # adding 0.0 turns −0.0 into 0.0
            "obj_se": error,
            "obj_sampled": self._sign * sampled.mean,
        }
        columns = {name: values[:, 0].tolist() for name, values in (figures | metrics | more_figures).items()}
        traces, outcomes = self._traces((output, objective)), []
        details = instances.details(output) if self.traced and self.problem.list_prices else {}
        found = (
            descent.findings((sampled.mean, sampled.standard_error))
            if self.traced
            else [Findings()] * len(self.seeds)
        )
        if self.traced and exact is not None:
            columns = columns | {
                name: sums for name, sums in self._cumulative().items() if name not in columns
            }
        for r, (run_id, findings) in enumerate(zip(self.run_ids, found, strict=True)):
            if descent.diverged_at[r] or (self.problem.lockstep and not math.isfinite(columns["obj"][r])):
                outcomes.append(self._diverged_outcome(r, traces[r]))
                continue
            cells = {name: repr(values[r]) for name, values in columns.items() if not math.isnan(values[r])}
            cells |= found_cells(findings) | {"status": "ok", "samples": str(descent.run.spent)}
            if self.traced:
                cells["x"] = json.dumps(output[r, 0].tolist())
            if failures := int(sampled.failures[r, 0]):
                cells |= self._failure_cells(cells, failures)
            # A negative regret shows that a simulator's stated optimum is wrong. A user's metric of that name stays.
            is_refuted = self.traced and not self.problem.lockstep and float(cells.get("regret", 0)) < 0
            if is_refuted and "regret" in instances.trace_metrics(output, objective):
                cells = without_regret(cells)
            own = {name: values[r, 0].tolist() for name, values in details.items()}
            if findings.fit is not None:
                own["fit"] = findings.fit
            outcomes.append(Outcome(run_id, cells, traces[r], json.dumps(own) if own else ""))
        return outcomes

    def _failure_cells(self, cells: dict[str, str], failures: int) -> dict[str, str]:
        """Return the message and the status of a run with these `cells`, if some samples that measure it failed."""
        note = f"{failures} of the {self.evaluation.samples} samples that measure the answer failed."
        message = f"{cells.get('message', '')} {note}".strip()
        return {"message": message, "status": "ok" if "obj" in cells else "error"}

    def _cumulative(self) -> dict[str, list[float]]:
        """Return `{column name: each run's regret or objective, summed over its samples}`, or {} if that is unknown.

        Call it last, so that the calls of a user's `objective` can change no other figure.
        """
        cumulative, run = self.cumulative, self.descent.run
        try:
            if cumulative is None:
                points, losses = run.record.paid_samples()
                if len(points) != run.spent or np.isnan(points).any():  # a thinned record, or an old log
                    return {}
                cumulative = CumulativeMetric(self.problem, self.instances, run.budget)
                cumulative.add(points[None], losses[None, :, None])
            total = cumulative.total()
        except UserCodeError:  # `objective` need not hold at every probe
            return {}
        if total is None:
            return {}
        sign = self._sign if cumulative.name == CUMULATIVE_OBJ else 1.0
        return {cumulative.name: np.where(np.isfinite(total), sign * total + 0.0, np.nan)[:, 0].tolist()}

    def _diverged_outcome(self, r: int, trace: str) -> Outcome:
        """Return the outcome of run `r`, which has diverged."""
        cells = {"status": "diverged", "samples": str(self.descent.diverged_at[r] or self.descent.run.spent)}
        return Outcome(self.run_ids[r], cells | ({"x": "[]"} if self.traced else {}), trace)

    def _traces(self, final: tuple[Array, Array] | None = None) -> list[str]:
        """Evaluate the checkpoints, and return each run's trace as CSV text, up to where it diverged.

        `final` holds the answers and their obj, which a last checkpoint at the same point takes over.
        """
        if not self.traced:
            return [""] * len(self.seeds)
        checkpoints, instances = self.descent.trace(), self.instances
        x = np.stack([checkpoint.x for checkpoint in checkpoints], axis=1)
        objective = instances.objective(x)
        if objective is None:
            objective = sampled_objective(
                instances, x, self.evaluation.checkpoint_samples, self.seeds, "checkpoints"
            ).mean
            if final:
                output, output_objective = final
                ends_at_output = (x[:, -1] == output[:, 0]).all(axis=1)
                objective[ends_at_output, -1] = output_objective[ends_at_output, 0]
        figures = {"obj": self._sign * objective + 0.0, **instances.trace_metrics(x, objective)}
        figures |= diagnostics_of(checkpoints)
        header = ",".join(["samples", "iteration", *figures])
        starts = [f"{checkpoint.samples},{checkpoint.iteration}" for checkpoint in checkpoints]
        samples = [checkpoint.samples for checkpoint in checkpoints]
        traces = []
        for r, diverged_at in enumerate(self.descent.diverged_at):
            sound = np.searchsorted(samples, diverged_at) if diverged_at else len(samples)
            columns = [map(repr, values[r].tolist()) for values in figures.values()]
            lines = [",".join(cells) for cells in zip(starts[:sound], *columns, strict=False)]
            traces.append("\n".join([header, *lines, ""]))
        return traces
