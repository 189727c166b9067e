"""From a method's name and keyword options to the method. It reads conf/, but needs no Hydra."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

from zobench.config.folders import BUILT_IN, yaml_files
from zobench.config.template import Template, built_in, method_spec, suggestion
from zobench.config.yaml_files import Config
from zobench.core import checks
from zobench.core.problem import ProblemSummary
from zobench.errors import InputError, unknown
from zobench.methods.estimator import Estimator
from zobench.methods.solver import Solver
from zobench.methods.spec import MethodSpec
from zobench.methods.updates import UpdateRule

AnyMethod = str | Estimator | Solver | type[Estimator] | type[Solver]


# Keys of the command line, and what to pass for them in Python.
_PYTHON_NAMES = {"estimator": "method", "n_jobs": "workers to minimize", "lower": "bounds", "upper": "bounds"}


@dataclass(frozen=True, eq=False)
class Choice:
    """The method that a user has chosen in Python, with its options."""

    spec: MethodSpec
    options: Config  # all of them, so that a saved state outlives a change of the defaults

    @property
    def scales(self) -> tuple[float, float]:
        """The pair (μ, step size), with 1 for either if the method has none."""
        return self.options.get("mu", 1.0), self.options.get("step_size", 1.0)


def _template(group: str, key: str, given: Any, options: Config) -> Template:
    """Return the `Template` (class and default options) of a method or update rule, given by name, as a class or as an
    instance.

    The fields of an instance are added to `options`, unless they are given already.
    """
    if isinstance(given, Estimator | Solver | UpdateRule):
        for field in dataclasses.fields(given):
            options.setdefault(field.name, getattr(given, field.name))
        given = type(given)
    if isinstance(given, type):
        return Template(group, given.__name__, {"_target_": given})
    return built_in(group, checks.choice(key, given, yaml_files(BUILT_IN / group)))


def _refuse_unknown_options(options: Config, templates: list[Template]) -> None:
    """Raise an InputError for an option that neither the method nor its update rule has."""
    valid = [key for template in templates for key in template.defaults]
    for key in options:
        if key in valid:
            continue
        if key in _PYTHON_NAMES:
            raise InputError(f"{key} is a key of the command line. In Python, pass {_PYTHON_NAMES[key]}.")
        has_rule = len(templates) > 1
        raise unknown(
            f"option of method {templates[0].name}:", key, [*valid, "optimizer"] if has_rule else valid
        )


def _with_python_names(message: str) -> str:
    """Return `message` with the command line's keys, such as `estimator.history`, written as Python's arguments."""
    message = message.replace("problem.lower and problem.upper", "bounds")
    return re.sub(r"\b(estimator|problem)\.(?=history|owners|x0|covariates)", "", message)


def choose(method: Any, options: Config, summary: ProblemSummary) -> Choice:
    """Return the `Choice` of this method, with its options checked and the defaults filled in, also for μ and the step
    size.
    """
    options = dict(options)
    estimator = _template("estimator", "method", method, options)
    templates = [estimator]  # and its update rule, if it has one
    if estimator.is_estimator:
        rule = options.pop("optimizer", estimator.rule.get("name", "gd"))
        templates.append(_template("optimizer", "optimizer", rule, options))
    _refuse_unknown_options(options, templates)
    defaults = [estimator.defaults, *(rule.defaults | estimator.keys_for(rule) for rule in templates[1:])]
    values = [
        part.check_values({key: options.get(key, usual) for key, usual in own.items()})
        for part, own in zip(templates, defaults, strict=True)
    ]
    try:
        values[0] = estimator.with_inputs(values[0], summary)
    except InputError as error:
        raise InputError(_with_python_names(str(error))) from None
    if not estimator.is_estimator:
        return Choice(method_spec(templates, values), values[0])
    scales = {
        key: given.pop(key) or suggestion(key, built_in("problem", "custom"), template, estimator)
        for key, given, template in zip(("mu", "step_size"), values, templates, strict=True)
        if key in given
    }
    return Choice(
        method_spec(templates, values), values[0] | values[1] | scales | {"optimizer": templates[1].name}
    )
