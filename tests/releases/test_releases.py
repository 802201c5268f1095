"""What a release offered keeps working, and what it saved opens whole and carries on.

The folders beside this file were written by `samples.py` with that release. Never edit them.
"""

import json
import pickle
import shutil
from pathlib import Path

import optuna
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris

import rbfsearch
from rbfsearch import RBFOptimizer, minimize
from tests.releases import samples

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/signatures.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def each_sample(names):
    """Run a test on these samples of every release that has them."""
    cases = [
        pytest.param(folder, name, id=f"{folder.name}-{name}")
        for folder in RELEASES
        for name in names
        if tuple(map(int, folder.name.split("."))) >= samples.SINCE.get(name, ())
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


def expected(folder, name):
    return json.loads((folder / f"{name}.expected.json").read_text())


def unpickled(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def of_this_host(release, kind):
    folder = release / samples.HOSTS[kind]
    if not folder.exists():
        pytest.skip("a host promises to open only the pickles of its own version")
    return folder


def loaded(path, name):
    space, options, _ = samples.RUNS[name]
    needed = {"space": space} if name == "objects" else {}
    return RBFOptimizer.load(path, feasible=options.get("feasible"), **needed)


def assert_carries_on(optimizer, name):
    before = optimizer.history()
    for params in optimizer.pending:
        samples.tell(optimizer, params, name)
    for _ in range(10):
        samples.tell(optimizer, optimizer.ask(), name)
    after = optimizer.history()
    assert (len(after), optimizer.pending) == (len(before) + 12, [])
    assert after["step"][: len(before)].tolist() == before["step"].tolist()
    assert not after["step"][len(before) :].isin(["external", "random"]).any()
    assert name == "noise" or not after.filter(like="param_").astype(str).duplicated().any()


def test_every_call_that_a_release_accepted_means_the_same(release):
    now = samples.signatures()
    for name, old in json.loads((release / "signatures.json").read_text()).items():
        assert (old is None) == (now[name] is None), name
        new = {parameter[0]: parameter for parameter in now[name] or []}
        for position, (argument, kind, default) in enumerate(old or []):
            _, new_kind, new_default = new.pop(argument)
            assert new_kind == kind, (name, argument)
            assert default in (None, new_default), (name, argument)
            assert kind != "POSITIONAL_OR_KEYWORD" or now[name][position][0] == argument, name
        assert all(default or kind.startswith("VAR") for _, kind, default in new.values()), name


def test_minimize_is_still_at_the_path_that_the_first_reference_gave():
    from rbfsearch.minimize import minimize as by_path

    assert by_path is rbfsearch.minimize


@each_sample(samples.RUNS)
def test_a_saved_run_opens_whole_and_carries_on(release, name):
    optimizer = loaded(release / f"{name}.json", name)
    assert samples.describe(optimizer) == expected(release, name)
    assert_carries_on(optimizer, name)


@each_sample(sorted(samples.RUNS.keys() - samples.UNPICKLED))
def test_a_pickled_optimizer_opens_whole_and_carries_on(release, name, tmp_path):
    optimizer = unpickled(release, name)
    assert samples.describe(optimizer) == expected(release, name)
    assert optimizer.space == RBFOptimizer(samples.RUNS[name][0]).space
    optimizer.save(tmp_path / "run.json")
    saved = (path.read_text() for path in (tmp_path / "run.json", release / f"{name}.json"))
    now, then = map(json.loads, saved)
    for section in ("options", "evaluations", "generator"):
        assert now[section] == then[section]
    assert samples.describe(pickle.loads(pickle.dumps(optimizer))) == expected(release, name)
    assert_carries_on(optimizer, name)


def test_a_pickled_result_opens_whole(release):
    result, (fields, run) = unpickled(release, "result"), expected(release, "result")
    assert {key: repr(getattr(result, key)) for key in fields} == fields
    assert samples.describe(result.optimizer) == run
    assert result.message in repr(result)
    assert len(result.optimizer.ask(2)) == 2


@each_sample(["bounds"])
def test_a_pickled_result_keeps_a_rule_that_takes_an_array(release, name):
    result = unpickled(release, name)
    assert [result.x.tolist(), samples.describe(result.optimizer)] == expected(release, name)
    for x0 in (0.0, 0.5):
        result.optimizer.tell({"x0": x0, "x1": 0.25}, 1.0)
    assert result.optimizer.history()["state"].tolist()[-2:] == ["infeasible", "complete"]


@each_sample(["callables"])
def test_every_pickled_class_and_function_is_todays(release, name):
    assert unpickled(release, name).items() <= samples.callables().items()


@each_sample(["errors"])
def test_a_pickled_error_is_caught_as_before(release, name):
    argument, point = unpickled(release, name)
    assert isinstance(argument, TypeError)
    assert isinstance(argument, ValueError)
    assert isinstance(point, ValueError)
    assert (str(argument)[:11], "'x'" in str(point)) == ("budget is 0", True)


def test_a_checkpoint_resumes(release, tmp_path):
    path = shutil.copy(release / "checkpoint.json", tmp_path)
    assert minimize(samples.loss, samples.SPACE, budget=12, checkpoint=path).nfev == 12
    assert samples.describe(RBFOptimizer.load(path)) == expected(release, "result")[1]
    result = minimize(samples.loss, samples.SPACE, budget=17, checkpoint=path)
    assert RBFOptimizer.load(path).history().equals(result.optimizer.history())
    earlier = RBFOptimizer.load(release / "checkpoint.json").history()
    assert result.nfev == 17
    assert result.optimizer.history()[:12].to_csv() == earlier.to_csv()


@each_sample(["killed"])
def test_the_checkpoint_of_a_killed_run_opens_whole_and_resumes(release, name, tmp_path):
    path = Path(shutil.copy(release / "killed.json", tmp_path))
    assert path.read_text().count('"/evaluations/-"') == 8
    killed = RBFOptimizer.load(path)
    assert samples.describe(killed) == expected(release, name)
    result = minimize(samples.loss, samples.SPACE, budget=12, checkpoint=path)
    assert result.optimizer.told[:10] == killed.told + killed.pending
    assert len(json.loads(path.read_text())["evaluations"]) == 12


@each_sample(["public"])
def test_every_pickled_public_object_is_what_it_was(release, name):
    old, new = unpickled(release, name), samples.public_objects()
    for key, thing in old.items():
        assert (type(thing), repr(thing)) == (type(new[key]), repr(new[key]))
        assert key in ("sampler", "pruner", "exhausted") or thing == new[key]
    space = {"x": old["stepped"], "rate": old["real"], "kind": ["tree"], "size": old["integer"]}
    for strategy in ("msrsm", "gutmann"):
        assert minimize(samples.loss, space, budget=8, strategy=old[strategy], seed=0).success
    study = optuna.create_study(sampler=old["sampler"], pruner=old["pruner"])
    study.optimize(samples.reporting, n_trials=12)
    assert study.get_trials(states=[optuna.trial.TrialState.PRUNED])


@each_sample(["distribution"])
def test_a_pickled_distribution_gives_the_same_points(release, name):
    variables = unpickled(of_this_host(release, name), name), samples.distribution()
    old, new = (RBFOptimizer({"kind": ["tree", None], "x": x}, seed=0).ask(6) for x in variables)
    assert old == new


@each_sample(["journal"])
def test_a_stored_study_opens_whole_and_carries_on(release, name, tmp_path):
    folder = of_this_host(release, "study")
    storage = samples.journal_storage(shutil.copy(folder / "journal.log", tmp_path))
    hosts = {"sampler": rbfsearch.RBFSampler(seed=1), "pruner": rbfsearch.RBFPruner()}
    study = optuna.load_study(study_name="sample", storage=storage, **hosts)
    trials, best = expected(folder, name), study.best_value
    assert study.trials[-1].state == optuna.trial.TrialState.RUNNING
    study.optimize(samples.reporting, n_trials=25)
    assert samples.describe_trials(study)[: len(trials)] == trials
    assert len({repr(trial.params) for trial in study.trials}) == len(trials) + 25
    assert study.best_value < best


@each_sample(["auto", "msrsm", "pruned"])
def test_a_pickled_study_opens_whole_and_carries_on(release, name):
    folder = of_this_host(release, "study")
    study, (sampler, trials) = unpickled(folder, name), expected(folder, name)
    assert (repr(study.sampler), samples.describe_trials(study)) == (sampler, trials)
    best = study.best_value
    study.optimize(samples.reporting if name == "pruned" else samples.objective, n_trials=25)
    assert samples.describe_trials(study)[: len(trials)] == trials
    assert len({repr(trial.params) for trial in study.trials}) == len(trials) + 25
    assert study.best_value < best


@each_sample(["unfitted"])
def test_a_pickled_unfitted_search_keeps_its_default_space_and_fits(release, name):
    folder = of_this_host(release, "search")
    search = unpickled(folder, name)
    assert (repr(search.param_distributions), search.race) == (expected(folder, name), True)
    assert search.set_params(random_state=0).fit(*load_iris(return_X_y=True)).best_score_ > 0.9


@each_sample(samples.searches())
def test_a_pickled_search_opens_whole_and_fits_again(release, name):
    folder = of_this_host(release, "search")
    search, (facts, run) = unpickled(folder, name), expected(folder, name)
    assert repr((search.best_params_, search.cv_results_["params"], search.search_space_)) == facts
    assert samples.describe(search.optimizer_) == run
    if release.name != "0.1.0":
        then = json.loads((folder / f"{name}.predictions.json").read_text())
        assert samples.predictions(search) == pytest.approx(then)
    X, y = load_iris(return_X_y=True)
    assert search.score(X, y) > 0.9
    assert clone(search).get_params(deep=False).keys() == search.get_params(deep=False).keys()
    assert len(search.fit(X, y).cv_results_["params"]) == 8
