"""A bad config is refused at once, with its file and the cause."""

import pytest
from support import write


def multiplying(line, first):
    """Each of six keys holds the one before it ten times."""
    return f"k0: &k0 {first}\n" + "".join(line(f"k{i + 1}", f"k{i}") for i in range(6))


ALIASES = multiplying(lambda new, old: f"{new}: &{new} [{', '.join([f'*{old}'] * 10)}]\n", "[1]")
MERGES = multiplying(lambda new, old: f"{new}: &{new} {{<<: [{', '.join([f'*{old}'] * 10)}]}}\n", "{a: 1}")
INTERPOLATIONS = multiplying(lambda new, old: f"{new}: {f'${{.{old}}}' * 10}\n", "x")
STACKED = "k0: &k0 [1]\n" + "".join(f"k{i + 1}: &k{i + 1} [*k{i}]\n" for i in range(60))
SIMULATOR = "_target_: sim.py:loss\nx0: [1]\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ALIASES, "limit of 20,000 values"),
        (MERGES, "limit of 20,000 values"),
        (SIMULATOR + INTERPOLATIONS, "more than 2,000 interpolations"),
        (STACKED, "more than 20 levels deep"),
        ("x0: " + "[" * 100 + "]" * 100, "more than 20 levels deep"),
        ("x0: " + "[" * 100_000, "nest"),
        ("x0: &a [*a]", "*a inside its own value"),
        ("x0: *a", "undefined alias"),
        ("# " + "x" * 2**20, "the limit for a config"),
        ("defaults: [bad]", "problem/bad → problem/bad"),
        ("defaults: [other]", "lead back to that file"),
        ("defaults: [absent]", "unknown problem 'absent'"),
        ("defaults: pricing", "must be a list"),
        ("defaults: [[pricing]]", "Unsupported type in defaults"),
        ("defaults: [pricing, _self_, _self_]", "Duplicate _self_"),
        ("defaults: [pricing]\nbuyers: ${.buyers}", "cannot resolve problem.buyers"),
        ("defaults: [pricing]\nbuyers: ${oops", "not a valid config at buyers"),
        ("defaults: [pricing]\nbuyers: " + "${a:" * 400 + "}" * 400, "too deeply"),
        ("x0: 1\nx0: 2", "duplicate key"),
        ("x0: !!int x", "not valid YAML"),
        ("x0: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: 1\n---\nb: 2", "not valid YAML"),
        ("null: 1", "not a valid config"),
        ("\tx0: 1", "Indent with spaces"),
        ("- pricing", "`key: value`"),
        ("pricing", "`key: value`"),
        ("# @package\nx0: 1", "# @package NAME"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_yaml(zobench, text, cause):
    write("sim.py", "def loss(x, **keys):\n    return 0\n")
    write("c/problem/bad.yaml", text)
    write("c/problem/other.yaml", "defaults: [bad]")
    said = zobench("run -cd c problem=bad --dry-run", status=2)
    assert "c/problem/bad.yaml" in said and cause in said


def test_defaults_that_multiply(zobench):
    for i in range(9):
        write(f"c/problem/p{i}.yaml", f"defaults: [{', '.join([f'p{i + 1}'] * 10)}]")
    write("c/problem/p9.yaml", "defaults: [pricing]")
    assert "more than 200 configs" in zobench("run -cd c problem=p0", status=2)


@pytest.mark.parametrize("line", ["-cp c/problem -cn bad", "hydra.searchpath=[file://c] problem=bad"])
def test_the_limits_hold_for_a_primary_config_and_on_the_search_path(zobench, line):
    write("c/problem/bad.yaml", ALIASES)
    assert "limit of 20,000 values" in zobench(f"run {line}", status=2)


@pytest.mark.parametrize("depth", [100, 5000])
def test_the_command_line_has_the_same_limit_of_depth(zobench, depth):
    assert "nested" in zobench("run problem.x0=" + "[" * depth + "]" * depth, status=2)


def test_a_file_that_is_not_composed_may_be_bad(zobench):
    write("c/problem/bad.yaml", ALIASES)
    assert zobench("run -cd c --dry-run").startswith("5 runs")
