"""Imports run one way through the package, and the heavy ones wait until they are needed."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rbfsearch

PACKAGE = Path(rbfsearch.__file__).parent
INTERFACES = {"adapters", "driver", "plots"}
# From the top. A module may import its own layer and those below; see docs/contributing.md.
LAYERS = [
    INTERFACES,
    {"inspection", "tuning"},
    {"optimizer"},
    {"related"},
    {"frames", "storage"},
    {"strategy"},
    {"search"},
    {"surrogate"},
    {"domain"},
    {"history"},
    {"space"},
    {"common"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
SOURCES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}


def part_of(path):
    return Path(path.parts[0]).stem


def module_of(path):
    return ".".join(["rbfsearch", *path.with_suffix("").parts]).removesuffix(".__init__")


def imported_names(path):
    """What a file imports: at its top, inside a function, or only for type hints."""
    names = []
    for node in ast.walk(SOURCES[path]):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = ["rbfsearch", *path.parts][: -node.level] if node.level else []
            module = ".".join([*parents, *filter(None, [node.module])])
            names += [f"{module}.{alias.name}" for alias in node.names]
    return names


def imported_parts(path):
    return {name.split(".")[1] for name in imported_names(path) if name.startswith("rbfsearch.")}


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


def test_imports_form_no_circle():
    modules = set(map(module_of, SOURCES))
    graph = {
        module_of(path): {
            name if name in modules else name.rpartition(".")[0] for name in imported_names(path)
        }
        for path in SOURCES
    }
    order = list(TopologicalSorter(graph).static_order())  # It raises an error for a circle.
    assert "rbfsearch" not in order


def test_the_two_strategies_share_only_what_lies_outside_their_folders():
    for own, other in [("auto", "paper"), ("paper", "auto")]:
        for path in (path for path in SOURCES if path.parts[:2] == ("strategy", own)):
            assert not any(f".strategy.{other}" in name for name in imported_names(path)), path


@pytest.mark.parametrize("interface", sorted(INTERFACES))
def test_interfaces_import_no_numerics(interface):
    for path in (path for path in SOURCES if part_of(path) == interface):
        assert not imported_parts(path) & {"domain", "search", "surrogate"}, path
        # An interface may mute the warnings of `tell`, and needs nothing else of the history.
        of_history = {name for name in imported_names(path) if ".history." in name}
        assert of_history <= {"rbfsearch.history.advice"}, path


def test_model_selection_reads_only_the_clock_that_it_is_given():
    timed = [path for path in SOURCES if "time" in imported_names(path)]
    assert [path for path in timed if part_of(path) == "tuning"] == [Path("tuning/config.py")]


def test_no_other_module_reads_the_private_members_of_the_optimizer():
    optimizer = rbfsearch.RBFOptimizer({"x": rbfsearch.Real(0, 1)})
    private = {name for name in dir(optimizer) if name[0] == "_" and not name.endswith("__")}
    reached = [
        f"{path}: {ast.unparse(node)}"
        for path, tree in SOURCES.items()
        for node in ast.walk(tree)
        if path != Path("optimizer.py")
        and isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) != "self"
    ]
    assert reached == []


def test_only_the_driver_is_handed_the_parts_of_the_optimizer():
    users = {part_of(path) for path, tree in SOURCES.items() if "parts_of(" in ast.unparse(tree)}
    assert users == {"optimizer", "driver"}


def test_optimizing_loads_no_heavy_package():
    script = """
import sys
import rbfsearch

rbfsearch.minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=12)
print(*{"matplotlib", "optuna", "pandas", "scipy.stats", "sklearn", "torch"} & sys.modules.keys())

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
