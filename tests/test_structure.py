"""The shape of the package."""

import ast
import graphlib
import re

import pytest
from support import ROOT

from zobench.config.folders import catalogue
from zobench.config.template import built_in
from zobench.config.yaml_files import load_yaml
from zobench.core.keys import check_value
from zobench.provenance.engine import normalized_ast

MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): file for file in (ROOT / "zobench").rglob("*.py")
}


def test_imports_form_no_circle():
    graph = {}
    for name, file in MODULES.items():
        imports = [
            node for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        graph[name] = {
            own
            for node in imports
            for alias in node.names
            for own in (node.module, f"{node.module}.{alias.name}")
            if own in MODULES
        }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("zobench.run") < order.index("zobench.cli")


def test_only_a_problem_knows_its_name():
    files = [
        file
        for part in ("config", "runner", "store", "report")
        for file in (ROOT / "zobench" / part).glob("*.py")
    ]
    files += [*(ROOT / "conf/estimator").iterdir(), *(ROOT / "conf/optimizer").iterdir()]
    names = "|".join(
        set(catalogue()["problem"]) - {"custom", "deployment"}
    )  # users' problems start from these
    assert [
        file.name for file in files if re.search(rf'"({names})"|^ *({names}):', file.read_text("utf-8"), re.M)
    ] == []


@pytest.mark.parametrize("group", ["estimator", "optimizer", "problem"])
def test_the_built_in_defaults_are_in_their_proper_types(group):
    for name, file in catalogue()[group].items():
        template = built_in(group, name)
        for key, value in load_yaml(file).items():
            if key in template.types:
                assert repr(check_value(key, value, template.types[key])) == repr(value)


def test_only_the_normalized_module_code_counts():
    source = 'class A:\n    """Text."""\n    def f(self):\n        "More."\n        return "a"  # why\n'
    assert (
        normalized_ast(source)
        == normalized_ast("class A:\n\n  def f(self): return 'a'")
        != normalized_ast(source.replace('"a"', '"b"'))
    )
