"""The keys of a user's dataclass are checked by their annotations."""

from typing import Annotated, Literal

import pytest
from annotated_types import Interval

from zobench import ZobenchError
from zobench.core.keys import Count, Memory, Positive, check_value


@pytest.mark.parametrize(
    ("annotation", "value", "expected"),
    [
        (Count, "1e3", 1000),
        (Positive | None, 2, 2.0),
        (Positive | None, None, None),
        (int | float, 2.0, 2.0),
        (int | str, "3", "3"),
        (float | Literal["auto"], "auto", "auto"),
        (bool, "Yes", True),
        (bool, 0, False),
        (str, 7, "7"),
        (list[int], "anything", "anything"),
    ],
)
def test_a_value_gets_its_type(annotation, value, expected):
    assert repr(check_value("k", value, annotation)) == repr(expected)


@pytest.mark.parametrize(
    ("annotation", "value", "message"),
    [
        (Count, True, "k must be a number"),
        (Count, None, "k must be a number"),
        (Count | None, 0, "k must be at least 1"),
        (Memory, 1, "k must be less than 1"),
        (Annotated[float, Interval(gt=0, le=2)], 3, "k must be at most 2"),
        (bool, 2, "k must be true or false"),
        (str, [1], "k must be a name"),
        (Literal["point", ","], "pont", "Did you mean 'point'"),
    ],
)
def test_a_wrong_value_is_refused_by_name(annotation, value, message):
    with pytest.raises(ZobenchError, match=message):
        check_value("k", value, annotation)
