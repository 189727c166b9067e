"""Checking the resolved values of one cell, and building its problem, method, budget and evaluation from them."""

import copy
from functools import cache
from typing import Any

from zobench.config.folders import BUILT_IN
from zobench.config.problem_checks import check_problem
from zobench.config.setting import Part
from zobench.config.template import Template, method_spec
from zobench.config.yaml_files import Config, load_yaml
from zobench.core import checks, limits
from zobench.core.arrays import default_names
from zobench.core.evaluation import FULL, Evaluation
from zobench.core.problem import BaseProblem, ProblemSummary
from zobench.errors import InputError
from zobench.methods.spec import MethodSpec
from zobench.problems.interface import Problem
from zobench.provenance.sources import Code


@cache
def default_values() -> Config:
    """Return the top-level keys of conf/config.yaml, with their values."""
    return {key: value for key, value in load_yaml(BUILT_IN / "config.yaml").items() if key != "defaults"}


def method_part(template: Template, raw: Config, masks: Config) -> Part:
    """Check the `raw` values of an estimator or an optimizer, and return them with its label as a `Part`."""
    values = dict(raw)
    label = None if "label" in template.fields else values.pop("label", None)
    label = "" if label in (None, "") else checks.text(f"label of estimator {template.name}", label)
    return Part(template, template.check_values(values), " ".join(label.split()), masks)


def build_method(templates: list[Template], options: list[Config], problem: BaseProblem) -> MethodSpec:
    """Return the method, with any files that its keys name read in for this problem."""
    names = problem.coordinates or [name for name, _ in problem.list_prices] or default_names(problem.d)
    subject = ProblemSummary(
        names, problem.draw_names, problem.start, problem.space, problem.live_settings.covariates
    )
    return method_spec(templates, [templates[0].with_inputs(options[0], subject), *options[1:]])


def build_problem(template: Template, raw: Config, masks: Config) -> tuple[Part, BaseProblem]:
    """Check a problem's `raw` values, and return them as a `Part`, together with the problem built from them.

    A user's class is tried out first.
    """
    values = template.check_values(raw)
    fields = template.target.__dataclass_fields__
    offered: Config = values | {"folders": template.folders}
    given = {key: value for key, value in offered.items() if key in fields}
    arguments = {key: values[key] for key in values if template.is_argument(key) or key in template.shared}
    if arguments and isinstance(given["args"], dict):
        given["args"] = given["args"] | arguments
    problem = template.target(**given)
    values |= problem.resolve_keys()
    if template.is_users and isinstance(problem, Problem):
        vars(problem)["class_loader"] = template.load
        fresh_class = template.load.fresh_copy() if isinstance(template.load, Code) else template.target
        check_problem(problem, fresh_class(**copy.deepcopy(given)))
    if problem.inertia and "loss" not in problem.offers:
        raise InputError(
            "problem.inertia needs a problem that shows its draws: a class with `draw` and `loss`."
        )
    for key in ("x0", "lower", "upper", "increment"):  # so that 1 and 1.0 are one setting
        if key in fields and isinstance(values[key], int):
            values[key] = float(values[key])
    return Part(template, values, masks=masks), problem


def check_budget(
    spec: MethodSpec, problem: BaseProblem, budget: Any, steps: Any
) -> tuple[int, int | None, str]:
    """Check that the method suits the problem, and return the budget in samples, the number of steps, and the reason to
    skip the run if the budget is too small.

    If `steps` is given, the budget is what they cost.
    """
    spec.check_offers(problem.offers, problem.offer_hints)
    spec.check_suits(problem.d, problem.space, problem.live_settings)
    if steps is not None:
        steps = checks.integer("steps", steps, least=1)
        budget = spec.cost_of(steps, problem.d)
    budget = checks.integer("budget", budget, least=1, most=limits.BUDGET)
    return budget, steps, spec.budget_fault(problem.d, budget)


def check_evaluation(given: Any, usual: Evaluation) -> Evaluation:
    """Check the `given` section `evaluation`, and return it as an `Evaluation`, with nulls filled from `usual`."""
    if not isinstance(given, dict):
        raise InputError(
            f"evaluation must be a section of keys, as in evaluation.samples=100, but is {given!r}."
        )
    given = default_values()["evaluation"] | given

    def count(key: str, least: int, most: int) -> int:
        """Return the checked integer at `evaluation.<key>`, or the value in `usual` if it is null."""
        if given[key] is None:
            return int(getattr(usual, key))
        return checks.integer(f"evaluation.{key}", given[key], least=least, most=most)

    checkpoints = count("checkpoints", 0, limits.CHECKPOINTS)
    at_each = count("checkpoint_samples", 1, limits.STEP_SAMPLES)
    if usual is not FULL and given["checkpoint_samples"] is None:  # more checkpoints share the same samples
        share = at_each * (usual.checkpoints + 2) // (checkpoints + 2)
        least = 1 if at_each else 0
        at_each = min(FULL.checkpoint_samples, max(least, share))
    spacing = checks.choice("evaluation.spacing", given["spacing"], ("linear", "log"))
    return Evaluation(count("samples", 1, limits.STEP_SAMPLES), checkpoints, spacing, at_each)
