"""What a composed config refers to."""

import pytest

from zobench.config.composition import interpolated_names


@pytest.mark.parametrize(
    ("value", "names"),
    [
        ("${problem.x0}", {"problem", "x0"}),
        ({"plain": "text", "rate": ["${a} or ${b}"]}, {"a", "b"}),
        ("${${group}.x0}", {"group", "x0"}),
        ("${oc.select:${first},${second}} third", {"oc", "select", "first", "second"}),
    ],
)
def test_every_word_of_an_interpolation_is_found(value, names):
    assert set(interpolated_names(value)) == names
