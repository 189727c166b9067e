"""Encodings: a file gives the same text however it was saved."""

import re
from pathlib import Path

import pytest

from zobench import ZobenchError
from zobench.store.rows import read_csv, write_rows
from zobench.store.text import decode, read_python_source


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("masło chleb żurek śledź", "cp1250"),
        ("Чай Хлеб Молоко Сахар", "cp1251"),
        ("Käse Brötchen Müsli", "cp1252"),
    ],
)
def test_a_code_page_is_detected(names, encoding):
    text = "".join(f"{name},2.5\n" for name in names.split())
    assert decode(text.encode(encoding), "p.csv").text == text


def test_the_user_is_told_of_a_guessed_code_page_only(capsys):
    text = "Käse,2\nBrötchen,3\nMüsli,4\n"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert not decode(text.encode(encoding), "cheese.csv").is_guessed
    assert not decode(text.encode("cp1252"), "cheese.csv", "cp1252").is_guessed
    assert not capsys.readouterr().err
    assert decode(text.encode("cp1252"), "cheese.csv").is_guessed
    assert re.fullmatch(
        r"cheese.csv is not UTF-8\. .* gives 'Käse', 'Brötchen', 'Müsli'\..*\n", capsys.readouterr().err
    )


def test_an_accent_at_the_end_of_a_long_table_counts():
    text = "Tea,2.5\n" * 50_000 + "Café,3\n"
    assert decode(text.encode(), "p.csv").text == text


@pytest.mark.parametrize(
    "message",
    ["\x1b[31mfailed\x1b[0m", "\x1b(B\x1b[m é", "a ~{<:Ky~} b", "1e+AGk-", '<meta charset="cp1250"> é', "è"],
)
def test_no_message_makes_our_own_files_pass_for_another_encoding(message):
    rows = [{"run_id": "a", "message": message}]
    write_rows(Path("results.csv"), ["run_id", "message"], rows)
    assert list(read_csv(Path("results.csv"), ["run_id"])) == rows


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("names", ["crème", "piña", "smør, 2 €", "Käse"])
def test_a_config_saved_on_windows(encoding, names):
    text = f"dimension: 2\nnames: [{names}]\n"
    assert decode(text.encode(encoding), "c.yaml").text == text


def test_source_is_read_as_python_reads_it():
    for content in ("\ufeffa = 'ł'\r\n".encode(), "# coding: cp1250\na = 'ł'\n".encode("cp1250")):
        Path("f.py").write_bytes(content)
        assert read_python_source(Path("f.py")).endswith("a = 'ł'\n")
    Path("f.py").write_bytes("a = 'é'\n".encode("cp1252"))
    with pytest.raises(ZobenchError, match="Save it as UTF-8"):
        read_python_source(Path("f.py"))
