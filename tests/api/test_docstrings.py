"""`help` on a public name is enough to use it."""

import doctest
import inspect
import re
import tomllib
from pathlib import Path

import pytest
from support import ROOT

import zobench

PUBLIC = {name: getattr(zobench, name) for name in zobench.__all__}
PUBLIC |= {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (zobench.Optimizer, zobench.Result, zobench.Results)
    for name in vars(owner)
    if not name.startswith("_") and callable(getattr(owner, name))
}


def described(docstring):
    """Return the names that have an entry, with a text under it, in the sections Parameters and Attributes."""
    parts = re.split(r"^(.+)\n-{3,}\n", docstring, flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    text = sections.get("Parameters", "") + sections.get("Attributes", "")
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    \S", text, flags=re.M)
    return {name.strip(" *") for entry in entries if entry[0] != " " for name in entry.split(",")}


def parameters(public):
    """Return the names that a caller may pass. A dict or an exception has no signature, but attributes."""
    is_builtin = inspect.isclass(public) and issubclass(public, dict | Exception)
    names = inspect.get_annotations(public) if is_builtin else inspect.signature(public).parameters
    return {name for name in names if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_each_parameter(name):
    assert parameters(PUBLIC[name]) - described(inspect.getdoc(PUBLIC[name])) == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_an_example_that_the_tests_run(name):
    examples = inspect.getdoc(PUBLIC[name]).partition("Examples\n--------\n")[2]
    assert doctest.DocTestParser().get_examples(examples)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["pytest"]["ini_options"]
    file = Path(*PUBLIC[name].__module__.split(".")).with_suffix(".py")
    assert any(file.is_relative_to(path) for path in settings["testpaths"])
