"""A filled sheet that was saved in a code page."""

from pathlib import Path

import pytest

from zobench import ZobenchError
from zobench.deployment.sheet import read_sheet
from zobench.problems.datasets import FileFormat


def test_a_covariate_is_not_lost_to_a_guessed_code_page():
    Path("s.csv").write_bytes("id,tea,loss,fête\nab-1,2,5,1\n".encode("cp1252"))

    def read(name, encoding=None):
        return (
            read_sheet(Path("s.csv"), FileFormat(encoding=encoding), ["tea"], ["loss"], [name]).lines[0].notes
        )

    assert read("fête", "cp1252") == {"fête": "1"} and read("fęte", "cp1250") == {"fęte": "1"}
    with pytest.raises(ZobenchError, match=r"set problem\.encoding"):  # no guess is right for both
        read("fête"), read("fęte")
