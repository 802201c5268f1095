"""Imports run one way through the package, and the heavy ones wait until they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import rbfsearch

PACKAGE = Path(rbfsearch.__file__).parent
INTERFACES = {"adapters", "driver", "plots"}
# From the top. A module may import its own layer and those below; see docs/contributing.md.
LAYERS = [
    INTERFACES,
    {"checkpoint", "standings"},
    {"optimizer"},
    {"frames", "legacy", "reports", "storage"},
    {"strategy"},
    {"refinement"},
    {"search"},
    {"surrogate"},
    {"history"},
    {"bounds"},
    {"space"},
    {"validation"},
    {"arrays", "blas"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
SOURCES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}


def part_of(path):
    return Path(path.parts[0]).stem


def imported_parts(path):
    """The parts of the package that a file imports, at its top or inside a function."""
    names = []
    for node in ast.walk(SOURCES[path]):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = ["rbfsearch", *path.parts][: -node.level] if node.level else []
            module = ".".join([*parents, *filter(None, [node.module])])
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("rbfsearch.")}


def test_every_module_has_a_layer():
    assert {part_of(path) for path in SOURCES} == set(DEPTH)


def test_imports_never_run_upwards():
    upward = [
        f"{path} imports {part}"
        for path in SOURCES
        for part in imported_parts(path)
        if DEPTH.get(part, -1) < DEPTH[part_of(path)]
    ]
    assert upward == []


@pytest.mark.parametrize("interface", sorted(INTERFACES))
def test_interfaces_use_only_the_public_optimizer(interface):
    optimizer = rbfsearch.RBFOptimizer({"x": rbfsearch.Real(0, 1)})
    private = {name for name in dir(optimizer) if name[0] == "_" and not name.endswith("__")}
    for path in (path for path in SOURCES if part_of(path) == interface):
        assert not imported_parts(path) & {"refinement", "search", "surrogate", "history"}, path
        reached = {
            ast.unparse(node)
            for node in ast.walk(SOURCES[path])
            if isinstance(node, ast.Attribute)
            and node.attr in private
            and ast.unparse(node.value) != "self"
        }
        assert not reached, path


def test_optimizing_loads_no_heavy_package():
    script = """
import sys
import rbfsearch

rbfsearch.minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=12)
print(*{"matplotlib", "optuna", "pandas", "sklearn", "torch"} & sys.modules.keys())

sys.modules["matplotlib"] = None
try:
    import rbfsearch.plots
except ImportError as error:
    print(error)
"""
    command = [sys.executable, "-c", script]
    loaded, complaint = subprocess.check_output(command, text=True).splitlines()
    assert loaded == ""
    assert "rbfsearch[plot]" in complaint
