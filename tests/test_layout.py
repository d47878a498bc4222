"""Data flows one way through the packages, and only effects/ knows the frailty families."""

import ast
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import zfrail as zf

ROOT = Path(zf.__file__).parent
# A module imports only from its own line or those above. The longest name that matches counts.
LAYERS = [
    "_arrays _options _output _text _threads _version errors",
    "formula", "_ext", "effects", "design", "files", "model", "coarse", "diagnostics", "api",
    "plots", "report", "api.verdict", "datasets diagnosis fit fitting records", "r", "simulation",
    "sklearn", "cli", "__init__ __main__",
]  # fmt: skip
RANKS = {name: rank for rank, line in enumerate(LAYERS) for name in line.split()}
FAMILIES = {"'gamma'", "'gaussian'", "Gamma", "Gaussian", "Student"}
EXEMPT = {
    "sklearn": "checks that its own parameter `distribution` does not contradict `random`",
}


def modules():
    for path in sorted(ROOT.rglob("*.py")):
        yield ".".join(path.relative_to(ROOT).with_suffix("").parts), path.read_text("utf-8")


@cache
def nodes(source):
    return list(ast.walk(ast.parse(source)))


def rank(module):
    parts = module.split(".")
    return RANKS.get(".".join(parts[:2]), RANKS.get(parts[0], RANKS["__init__"]))


def imports_from_below(module, source):
    """Those inside functions, and those for type checkers, count too."""
    package = f"zfrail.{module}".rpartition(".")[0]
    for node in nodes(source):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = ""
            if isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package) + "."
            for alias in node.names:
                top, _, rest = (origin + alias.name).partition(".")
                if top == "zfrail" and rank(rest) > rank(module):
                    yield f"{module} imports {rest}"


def questions_about_families(module, source):
    """To offer a name as a default is no question; to compare with it or look it up is."""
    for node in nodes(source):
        if isinstance(node, ast.Compare | ast.MatchValue | ast.Tuple | ast.List | ast.Set):
            asked = [*ast.iter_child_nodes(node)]
        elif isinstance(node, ast.Dict):
            asked = node.keys
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
            asked = node.args[1:]
        else:
            continue
        words = {ast.unparse(one) for one in asked if isinstance(one, ast.Name | ast.Constant)}
        if words & FAMILIES:
            yield f"{module}, line {node.lineno}"


def test_every_package_has_a_place():
    assert {module.split(".")[0] for module, _ in modules()} == {n.split(".")[0] for n in RANKS}


def test_a_package_imports_only_from_those_before_it():
    assert [found for module in modules() for found in imports_from_below(*module)] == []


def test_nothing_outside_effects_asks_for_a_family_by_name():
    outside = [module for module in modules() if not module[0].startswith("effects.")]
    asking = {module[0] for module in outside if any(questions_about_families(*module))}
    assert asking - EXEMPT.keys() == set()


@pytest.mark.parametrize(
    ("check", "source"),
    [
        (imports_from_below, "from ..api import verdict"),
        (imports_from_below, "def f():\n    from ..api.verdict import Diagnosis"),
        (imports_from_below, "import zfrail.cli"),
        (imports_from_below, "from .. import diagnose"),
        (questions_about_families, "frailty.distribution == 'gamma'"),
        (questions_about_families, "name in ('t', 'gaussian')"),
        (questions_about_families, "isinstance(prior, Student)"),
    ],
)
def test_the_checks_see_an_offender(check, source):
    assert list(check("report.layout", source))
