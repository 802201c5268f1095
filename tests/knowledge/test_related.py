"""Earlier runs, through the optimizer."""

import pickle
from dataclasses import replace
from itertools import repeat

import numpy as np
import optuna
import pandas as pd
import pytest

from rbfsearch import Categorical, Fidelity, Integer, Linear, RBFOptimizer, Real, minimize
from rbfsearch.optimizer import parts_of
from rbfsearch.related.overlap import MAX_KEPT
from rbfsearch.related.sources import MAX_SOURCES
from rbfsearch.space import Space
from rbfsearch.strategy.auto.gp import GlobalKernel, Hyperprior, smooth_part
from rbfsearch.surrogate.model import Surrogate

NAMES = list("abcdef")
SPACE = dict.fromkeys(NAMES, Real(0, 1))
BEST = np.array([0.8, 0.2, 0.75, 0.3, 0.85, 0.15])


def well(params, best=BEST):
    return float(np.log(0.02 + np.sum(([params[name] for name in NAMES] - best) ** 2)))


def table_of(function, count=60, seed=0):
    table = pd.DataFrame(np.random.default_rng(seed).random((count, 6)), columns=NAMES)
    return table.assign(value=[function(row) for row in table.to_dict("records")])


def run(count, function=well, space=SPACE, seed=0, **options):
    optimizer = RBFOptimizer(space, seed=seed, **options)
    for _ in range(count):
        params = optimizer.ask()
        optimizer.tell(params, function(params))
    return optimizer


def first_ask(space, source, **options):
    return RBFOptimizer(space, related=[source], seed=0, **options).ask()


def kept(optimizer):
    return parts_of(optimizer).strategy.options.related


@pytest.fixture(scope="module")
def earlier():
    """A run that maximized, in other units."""
    return run(25, lambda params: 50 - 1000 * well(params), direction="maximize", seed=9)


def test_every_kind_of_source_gives_the_same_search(earlier, tmp_path):
    earlier.save(tmp_path / "run.json")
    table = earlier.history().assign(value=lambda frame: -frame["value"])
    table.to_csv(tmp_path / "run.csv")
    study = optuna.create_study(direction="maximize")
    ranges = dict.fromkeys(NAMES, optuna.distributions.FloatDistribution(0, 1))
    for params, value in zip(earlier.told, earlier.history()["value"], strict=True):
        study.add_trial(optuna.trial.create_trial(params=params, distributions=ranges, value=value))
    result = minimize(lambda _: 0.0, SPACE, budget=1)
    result.optimizer = earlier
    trials = study.trials_dataframe().assign(value=table["value"])
    tables = [table, table.to_dict("list"), table.to_dict("records"), trials, tmp_path / "run.csv"]
    expected = run(5, related=[earlier]).told
    assert expected[0] == pytest.approx(earlier.best_params)
    for source in [result, str(tmp_path / "run.json"), study, *tables]:
        assert run(5, related=[source]).told == expected
    assert run(5, related=earlier).told == expected


def test_a_table_has_the_direction_of_this_run():
    table = table_of(well)
    worst = table.loc[table["value"].idxmax(), NAMES].to_dict()
    assert first_ask(SPACE, table, direction="maximize") == pytest.approx(worst)


def test_sources_are_never_results_and_are_left_as_they_were():
    table = table_of(lambda params: well(params) - 1e6)
    before, optimizer = table.copy(), RBFOptimizer(SPACE, related=[table])
    assert (optimizer.n_told, len(optimizer.history()), optimizer.pending) == (0, 0, [])
    with pytest.raises(ValueError, match="no successful evaluation"):
        _ = optimizer.best_value
    optimizer = run(6, related=[table])
    assert optimizer.best_value == min(map(well, optimizer.told))
    assert optimizer.predict(optimizer.best_params) == pytest.approx(optimizer.best_value, abs=0.05)
    assert table.equals(before)


@pytest.mark.slow
def test_sources_speed_up_the_start_and_misleading_ones_do_not_hold_back_the_finish():
    def mean_best(count, center):
        bests = []
        for seed in range(8):
            shifts = (
                np.random.default_rng(seed).normal(0, 0.05, (3, 6)) if center is not None else []
            )
            related = [table_of(lambda p, s=s: well(p, center + s), seed=seed) for s in shifts]
            bests.append(run(count, related=related, seed=seed).best_value)
        return np.mean(bests)

    assert mean_best(8, BEST) < mean_best(13, None)
    assert mean_best(45, 1 - BEST) < mean_best(35, None) + 0.1


def test_trust_goes_to_the_source_that_agrees_with_the_results():
    related = [table_of(lambda params: -well(params)), table_of(well, seed=1)]
    optimizer = RBFOptimizer(SPACE, related=related, seed=0)
    optimizer.tell_history(table_of(well, 15, seed=2))
    optimizer.ask()
    ((against, agreeing),) = parts_of(optimizer).strategy.state.fit.trust.values()
    assert against == 0 < agreeing


def test_a_source_improves_predictions_from_a_few_results():
    probes = table_of(well, 100, seed=3)
    errors = []
    for related in ([], [table_of(lambda params: 3 * well(params) + 5, 100)]):
        optimizer = RBFOptimizer(SPACE, related=related)
        optimizer.tell_history(table_of(well, 8, seed=2))
        errors.append(np.std(optimizer.predict(probes[NAMES].to_dict("records")) - probes["value"]))
    assert errors[1] < 0.7 * errors[0]


def test_what_overlaps_is_used():
    rows = {"x": [9.0, 1.2, 0.5, 0.1], "gone": [1, 2, 3, 4], "value": [0, 1, 2, 3]}
    # The best row is far outside, and the second is moved to the nearest bound.
    assert first_ask({"x": Real(0, 1), "new": Real(0, 4)}, rows) == {"x": 1.0, "new": 2.0}
    assert first_ask({"x": Real(-10, 10)}, rows) == {"x": pytest.approx(9)}
    assert first_ask({"x": Integer(0, 1)}, rows) == {"x": 1}
    rows = {"kind": ["old", "b", "a"], "size": [3, "auto", 5], "value": [0, 1, 2]}
    space = {"kind": Categorical(["a", "b", "new"]), "size": Integer(1, 9)}
    assert first_ask(space, rows) == {"kind": "a", "size": 5}
    assert len({params["kind"] for params in run(9, len, space, related=[rows]).told}) == 3


def test_a_run_of_one_learner_guides_a_choice_among_several():
    space = {"learner": Categorical(["a", "tree", "z"])}
    space["depth"] = Integer(1, 30, when={"learner": ["tree"]})
    rows = {"depth": [7, 20], "value": [0, 1]}
    assert first_ask(space, rows) == {"learner": "tree", "depth": 7}


def test_failed_and_infeasible_results_are_not_the_winners(tmp_path):
    space = {"x": Real(0, 1)}
    source = RBFOptimizer(space, feasible=lambda params: params["x"] < 0.9)
    for x, value, level in [(0.1, None, 0), (0.3, -9.0, 1), (0.5, 2.0, 0), (1.0, -np.inf, 0)]:
        source.tell({"x": x}, value, constraints=[level])
    source.save(tmp_path / "run.json")
    for each in (source, source.history(), tmp_path / "run.json"):
        assert first_ask(space, each) == {"x": 0.5}


def test_choices_that_are_objects_are_recognized_in_a_saved_run(tmp_path):
    run(3, lambda p: p["f"] is not max, {"f": Categorical([min, max, sum])}).save(tmp_path / "run")
    assert first_ask({"f": Categorical([abs, max, min])}, tmp_path / "run") == {"f": max}


@pytest.mark.parametrize("values", [[1.0], [1.0, 1.0, 1.0], [1e308, -1e308, None]])
def test_a_handful_of_rows_is_enough(values):
    source = table_of(well, len(values)).assign(value=values)
    assert len({tuple(params.values()) for params in run(8, related=[source]).told}) == 8


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"a": [], "value": []}, "no successful result"),
        ({"a": [0.5], "value": [None]}, "no successful result"),
        ({"a": [99.0], "value": [1.0]}, r"related\[0\] has no successful result near this space"),
    ],
)
def test_a_source_without_a_usable_result_gets_a_warning_and_has_no_effect(rows, message):
    with pytest.warns(UserWarning, match=message):
        optimizer = run(5, related=[rows])
    assert pickle.loads(pickle.dumps(optimizer)).told == run(5).told


def test_bad_sources_are_refused_at_once(earlier, tmp_path):
    both = r"related\[1\]: it has the variables \['a', 'b'.*\], and this space has \['x'\]"
    for source in (earlier, earlier.history(), table_of(well)):
        with pytest.raises(ValueError, match=both):
            RBFOptimizer({"x": Real(0, 1)}, related=[{"x": [0], "value": [0]}, source])
    with pytest.raises(TypeError, match=r"related\[0\]: got 3; give an optimizer"):
        RBFOptimizer(SPACE, related=[3])
    with pytest.raises(ValueError, match=r"related\[0\]: row 0, column 'a': expected a number"):
        RBFOptimizer(SPACE, related=[{"a": ["0,5"], "value": [1]}])
    with pytest.raises(ValueError, match=r"name those of the objectives \['value'\]"):
        RBFOptimizer(SPACE, related=[{"a": [0.5], "yield": [1]}])
    with pytest.raises(FileNotFoundError):
        RBFOptimizer(SPACE, related=[tmp_path / "absent.json"])
    (tmp_path / "cut.json").write_text('{"format": "rbfsearch", "vers')
    with pytest.raises(ValueError, match=r"cut\.json': it is truncated"):
        RBFOptimizer(SPACE, related=[tmp_path / "cut.json"])
    with pytest.raises(ValueError, match=f"more than {MAX_SOURCES} runs"):
        RBFOptimizer(SPACE, related=repeat(earlier))
    with pytest.raises(ValueError, match="does not support related runs"):
        RBFOptimizer(SPACE, related=[earlier], strategy="gutmann")


def test_a_large_source_is_thinned_but_keeps_its_best_results():
    table = table_of(well, 3000)
    ((losses,),) = (
        np.transpose(run["losses"]) for run in kept(RBFOptimizer(SPACE, related=[table]))
    )
    assert len(losses) == MAX_KEPT
    assert sorted(losses)[:5] == table["value"].nsmallest(5).tolist()
    assert losses.max() == table["value"].max()


@pytest.mark.parametrize("count", [1, 6])
def test_a_run_resumes_exactly_without_its_sources(count, tmp_path):
    table_of(well, 150).to_csv(source := tmp_path / "old.csv")
    optimizer = run(count, related=[source, table_of(well, 9).drop(columns="b")])
    source.unlink()
    optimizer.save(tmp_path / "run.json")
    content = pickle.dumps(optimizer)
    assert b"pandas" not in content
    copies = [RBFOptimizer.load(tmp_path / "run.json"), pickle.loads(content)]
    assert [copy.ask(4) for copy in copies] == [optimizer.ask(4)] * 2


def test_objectives_are_matched_by_position():
    def two(params):
        return well(params), params["a"]

    front = run(12, two, direction=["minimize", "maximize"])
    assert first_ask(SPACE, front) in front.told
    for source in (front, run(8)):
        optimizer = run(6, two, direction=["minimize", "maximize"], related=[source])
        assert optimizer.history()["step"].tolist()[2:4] == ["related", "global"]


def test_the_points_from_sources_obey_everything_else(earlier):
    limits = {"linear": Linear({"a": 1, "c": 1}, high=1), "feasible": lambda p: p["b"] > 0.5}
    optimizer = RBFOptimizer(SPACE, related=[earlier], initial_params={"f": 1.0}, seed=0, **limits)
    batch = optimizer.ask(12, fixed={"d": 0.9})
    assert batch[0]["f"] == 1
    assert all(p["a"] + p["c"] <= 1 + 1e-9 and p["b"] > 0.5 and p["d"] == 0.9 for p in batch)
    rows = table_of(well, 50, seed=4)
    chosen = RBFOptimizer(SPACE, related=[earlier], seed=0).ask(among=rows)
    assert well(chosen) <= rows["value"].quantile(0.1)
    assert first_ask(SPACE | {"epochs": Fidelity(1, 27)}, earlier)["epochs"] < 27


def test_the_smooth_part_is_the_mean_less_a_constant_if_there_is_no_fine_detail():
    space, rng = Space(SPACE | {"kind": Categorical(list("xyz"))}), np.random.default_rng(0)
    theta = replace(Hyperprior(space, noisy=True).mean, log_omega=-50.0)
    features = space.embed(space.snap(rng.random((40, 7))))
    model = Surrogate(GlobalKernel(space, theta), features[:25], rng.random((25, 1)))
    assert np.ptp(smooth_part(model)(features) - model.mean(features)[:, 0]) < 1e-9
