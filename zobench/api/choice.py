"""From a method's name and keyword options to the method. It reads conf/, but needs no Hydra."""

import dataclasses
from dataclasses import dataclass
from functools import cache
from typing import Any

from zobench import checks
from zobench.config.folders import BUILT_IN, choices_in
from zobench.config.template import Template, suggestion
from zobench.config.yaml_files import Config, load_yaml
from zobench.core.method import Method
from zobench.errors import InputError, unknown
from zobench.methods.estimator import Estimator
from zobench.methods.spec import MethodSpec


@dataclass(frozen=True, eq=False)
class Choice:
    spec: MethodSpec
    options: Config  # all of them, so that a saved state outlives a change of the defaults

    def build(self) -> Method:
        return self.spec.build([self.options.get("mu", 1.0)], [self.options.get("step_size", 1.0)])


@cache
def _template(group: str, name: str) -> Template:
    return Template(group, name, load_yaml(BUILT_IN / group / f"{name}.yaml"))


def _built_in(group: str, key: str, name: Any) -> Template:
    return _template(group, checks.choice(key, name, choices_in(BUILT_IN, group)))


def choose(method: str | Estimator | type[Estimator], options: Config) -> Choice:
    if isinstance(method, Estimator):
        options = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)} | options
        method = type(method)
    if isinstance(method, type):
        estimator = Template("estimator", method.__name__, {"_target_": method})
    else:
        estimator = _built_in("estimator", "method", method)
    templates = [estimator]
    if estimator.is_estimator:
        templates.append(_built_in("optimizer", "optimizer", options.get("optimizer", "gd")))
    valid = [key for template in templates for key in template.defaults]
    valid += ["optimizer"] * estimator.is_estimator
    for key in options:
        if key not in valid:
            raise unknown(f"option of method {estimator.name}:", key, valid)
    own, *rest = (
        t.checked({key: options.get(key, t.defaults[key]) for key in t.defaults}) for t in templates
    )
    if not rest:
        return Choice(MethodSpec(estimator.name, estimator.code, own, None), own)
    rule, fallback = rest[0], load_yaml(BUILT_IN / "problem" / "custom.yaml")["suggested"]
    scales = {
        key: values.pop(key) or suggestion(key, "custom", fallback, template, estimator)
        for key, values, template in (("mu", own, estimator), ("step_size", rule, templates[1]))
        if key in values
    }
    spec = MethodSpec(estimator.name, estimator.code, own, templates[1].target(**rule))
    return Choice(spec, own | rule | scales | {"optimizer": templates[1].name})


def check_fits(choice: Choice, d: int, budget: int) -> None:
    if budget < (least := choice.build().least_budget(d)):
        raise InputError(
            f"budget={budget} is too small for one step of {choice.spec.name}, which takes {least:,} samples. "
            "Raise the budget."
        )
    choice.spec.check_step_size(d, budget)
