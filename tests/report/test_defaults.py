"""The report knows the defaults that results.csv leaves out, without loading the classes that have them."""

import dataclasses

import pytest

from zobench.methods.rivals.guided import Guided
from zobench.methods.updates import GradientDescent
from zobench.optimizers.auto import Auto
from zobench.problems.shop import Shop
from zobench.problems.strategic.problem import Strategic
from zobench.report.defaults import OMITTED
from zobench.simulators.problem import Custom

_CLASSES = {"problem": [Shop, Strategic, Custom], "estimator": [Guided, Auto], "optimizer": [GradientDescent]}


def omitted_defaults():
    return {
        f"{group}.{field.name}": field.default
        for group, classes in _CLASSES.items()
        for kind in classes
        for field in dataclasses.fields(kind)
        if field.metadata.get("omit_if_default")
    }


@pytest.mark.parametrize("key", sorted(OMITTED.keys() - {"estimator.hold"}))
def test_a_default_is_that_of_the_class(key):
    default = omitted_defaults()[key]
    assert OMITTED[key] == (f"{default:g}" if isinstance(default, float) else str(default).lower())


def test_no_omitted_number_is_unknown():
    numbers = {key for key, default in omitted_defaults().items() if type(default) in (int, float)}
    assert numbers and numbers <= OMITTED.keys()
