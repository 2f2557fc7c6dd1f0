"""The package keeps its shape. docs/architecture.md explains it."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from helpers import ROOT

import fx_stochtop as fx

PACKAGE = ROOT / "fx_stochtop"
# Imports point down this list, or stay in their row.
LAYERS = [
    "__init__ __main__ cli flags matlab",
    "runner",
    "views",
    "part",
    "storage",
    "optimize evaluate assessment evaluator taylor result",
    "loop",
    "evaluation",
    "analysis",
    "superposition",
    "problem constraint",
    "method",
    "modes",
    "solvers",
    "responses",
    "boundary",
    "physics uncertainty design",
    "domain",
    "readers",
    "common",
]
DEPTH = {place: depth for depth, row in enumerate(LAYERS) for place in row.split()}
TREES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts): ast.parse(file.read_text())
    for file in PACKAGE.rglob("*.py")
}


def imports(module):
    package = f"fx_stochtop.{module}".rpartition(".")[0]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = [source, *(f"{source}.{alias.name}" for alias in node.names)]
            if source.startswith("fx_stochtop"):
                yield from {name.removeprefix("fx_stochtop.") for name in names} & TREES.keys()


def depth(module):
    return DEPTH[module.partition(".")[0]]


def test_imports_point_down_and_make_no_cycle():
    graph = {module: set(imports(module)) for module in TREES}
    assert "method.oc" in graph["loop.update"]
    assert [(m, used) for m in graph for used in graph[m] if depth(used) < depth(m)] == []
    TopologicalSorter(graph).prepare()


def test_the_method_knows_no_finite_elements():
    used = {other for module in TREES if module.startswith("method.") for other in imports(module)}
    assert not [m for m in used if m.startswith(("solvers", "responses", "physics", "domain"))]


def test_no_folder_is_crowded():
    counts = Counter(module.rpartition(".")[0] for module in TREES)
    assert counts.pop("") <= 13 and max(counts.values()) <= 15


def test_nothing_asks_for_the_class_of_a_built_in():
    built_in = {
        name
        for name, thing in vars(fx).items()
        if isinstance(thing, type) and issubclass(thing, fx.Physics | fx.Uncertainty | fx.Response)
    } - {"Physics", "Uncertainty", "Response"}
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
                assert not built_in & {getattr(n, "id", 0) for n in ast.walk(node.args[1])}, module
