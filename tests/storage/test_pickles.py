"""Pickles name nothing internal, and those of the first release, which did, still open."""

import copy
import io
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

import rbfsearch
from rbfsearch import MSRSM, Categorical, Distribution, RBFOptimizer, Real, minimize
from rbfsearch.storage.compat import old_names

# Written by 0.1.0; never regenerate. It has the states that tests/releases lacks.
SAMPLE = Path(__file__).with_name("version_1.pickle")
RELEASED = Path(__file__).parents[1] / "releases" / "0.1.0"
SPACE = {"x": Real(-1, 2), "y": Real(0, 1)}


def bowl(params):
    return (params["x"] - 0.3) ** 2 + params["y"]


def through_a_pickle(thing):
    return pickle.loads(pickle.dumps(thing))


def internal_names(thing):
    names = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("rbfsearch"):
                names.add(name)
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(thing))).load()
    return names - set(rbfsearch.__all__)


def any_positive(x):
    return x.max() > 0


@pytest.mark.parametrize("strategy", ["auto", "gutmann", MSRSM(kernel="cubic")])
def test_a_pickled_result_names_only_public_classes(strategy):
    result = minimize(sum, [(-1, 1)] * 2, budget=7, strategy=strategy, feasible=any_positive)
    assert internal_names(result) == set()
    again = through_a_pickle(result)
    assert (again.fun, again.x.tolist(), again.keys()) == (result.fun, [*result.x], result.keys())
    assert again.optimizer.ask(3) == result.optimizer.ask(3)


def test_an_unpickled_result_prints_whatever_its_choices():
    result = minimize(lambda params: 0, {"weights": Categorical([{0: 1}])}, budget=1)
    assert "{'weights': {0: 1}}" in repr(through_a_pickle(result))


class Thing:
    pass


@pytest.mark.parametrize("duplicate", [through_a_pickle, copy.deepcopy])
def test_choices_keep_their_identity(duplicate):
    things = [Thing(), Thing(), [Thing()]]
    decay = Distribution(stats.gamma(2), when={"thing": things[:2]})
    optimizer = RBFOptimizer({"thing": things, "decay": decay}, seed=0)
    for thing in things:
        optimizer.tell({"thing": thing, "decay": 1}, 1)
    optimizer.mark_pending({"thing": things[1], "decay": 2})
    assert internal_names(optimizer) == set()
    things, again = duplicate((things, optimizer))
    used = [id(params["thing"]) for params in again.told + again.pending]
    assert used == [*map(id, things), id(things[1])]


class Logged(RBFOptimizer):
    """Its rule is its own method, which works only once its attributes are in place."""

    def __init__(self, limit):
        super().__init__(SPACE, feasible=self.allows, seed=0)
        self.limit, self.calls, self.file = limit, 0, sys.stdout

    def allows(self, params):
        self.calls += 1
        return params["x"] < self.limit

    def __getstate__(self):
        state = super().__getstate__()
        del state["file"]
        return state


def test_a_subclass_keeps_its_attributes_and_its_rule_is_not_called():
    optimizer = Logged(limit=0.5)
    for x in (0, 1):
        optimizer.tell({"x": x, "y": 0}, -x)
    again = through_a_pickle(optimizer)
    assert (type(again), again.limit, again.calls) == (Logged, 0.5, 2)
    assert again.history()["state"].tolist() == ["complete", "infeasible"]
    assert again.ask(4) == optimizer.ask(4)


def test_a_pickle_from_a_newer_release_says_so():
    state = RBFOptimizer(SPACE).__getstate__()
    state["rbfsearch"]["version"] += 1
    with pytest.raises(ValueError, match=r"newer release.*upgrade"):
        RBFOptimizer.__new__(RBFOptimizer).__setstate__(state)


class AfterEveryRename(pickle.Unpickler):
    """Reads as if no internal class of the first release were left."""

    def find_class(self, module, name):
        if module.startswith("rbfsearch") and name not in (*rbfsearch.__all__, "_Result"):
            return old_names.resolve(module, name)
        return super().find_class(module, name)


@pytest.mark.parametrize("reader", [pickle.Unpickler, AfterEveryRename])
def test_old_pickles_open_in_any_state(reader):
    old = reader(io.BytesIO(SAMPLE.read_bytes())).load()
    assert old["function"] is minimize
    assert isinstance(old["outside"], ValueError)
    assert "{'w': {0: 1}}" in repr(old["result"])

    refining = old["refining"]
    refining.tell(*refining.pending, 1.0)
    assert (refining.n_told, refining.history()["step"].iloc[-1]) == (9, "refinement")

    edited = old["edited"]
    assert (edited.note, edited.n_told, edited.told[0]["c"]["act"]) == ("mine", 4, "relu")

    interrupted = old["error"].optimizer
    assert (interrupted.history()["value"].tolist(), len(interrupted.pending)) == ([1, 2, 3], 1)
    for optimizer in (refining, edited, interrupted):
        assert internal_names(optimizer) == set()
        assert len(optimizer.ask(2)) == 2


@pytest.mark.parametrize("name", ["auto", "msrsm", "gutmann", "restarted", "objects"])
def test_old_objects_are_read_only_for_their_attributes(name):
    content = (RELEASED / f"{name}.pickle").read_bytes()
    usual, renamed = pickle.loads(content), AfterEveryRename(io.BytesIO(content)).load()
    assert renamed.history().equals(usual.history())
    assert (renamed.pending, renamed.ask()) == (usual.pending, usual.ask())


def test_old_names_resolve_in_a_fresh_process():
    script = f"""
import pathlib, pickle, sys, warnings

# Matplotlib before 3.10.7 uses names that today's pyparsing deprecates.
warnings.filterwarnings("ignore", "'[A-Za-z]+' (argument is )?deprecated", DeprecationWarning)
print(pickle.loads(pathlib.Path({str(SAMPLE)!r}).read_bytes())["refining"].n_told)
print(*{{"optuna", "pandas", "sklearn"}} & sys.modules.keys())
import rbfsearch

for module, names in rbfsearch.storage.compat.old_names.OLD_NAMES.items():
    for name in names:
        assert callable(pickle.loads(f"crbfsearch.{{module}}\\n{{name}}\\n.".encode()))
print(type(rbfsearch.minimize).__name__)
"""
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", script], text=True)
    assert printed.splitlines() == ["8", "", "function"]


def test_no_stub_hides_a_module_and_there_is_no_import_hook():
    package = Path(rbfsearch.__file__).parent
    for module in old_names.OLD_NAMES:
        path = package.joinpath(*module.split("."))
        exists = path.with_suffix(".py").exists() or (path / "__init__.py").exists()
        assert hasattr(sys.modules[f"rbfsearch.{module}"], "__file__") == exists, module
    assert not any(type(finder).__module__.startswith("rbfsearch") for finder in sys.meta_path)


def test_the_functions_of_the_first_release_unpickle_as_todays():
    for module, function in [
        ("adapters.sklearn.defaults", rbfsearch.default_space),
        ("plots.progress", rbfsearch.plots.plot_convergence),
        ("plots.surrogate", rbfsearch.plots.plot_slices),
    ]:
        assert pickle.loads(f"crbfsearch.{module}\n{function.__name__}\n.".encode()) is function
