import dataclasses
import itertools
import json
import math

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from rbfsearch import MSRSM, Gutmann, Integer, RBFOptimizer, Real
from rbfsearch.domain import Domain
from rbfsearch.history import Evaluation, History
from rbfsearch.search.box import Box
from rbfsearch.space import Space
from rbfsearch.strategy.paper.cycles import design_size
from rbfsearch.strategy.paper.interpolation import Nodes
from rbfsearch.strategy.paper.iteration import iterate, target, weights
from rbfsearch.surrogate.kernels import RADIAL, RadialKernel

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
CYCLE = ["global"] * 5 + ["local"]
REFINING = {"refinement", "geometry"}
both_methods = pytest.mark.parametrize("method", [MSRSM, Gutmann])


def valley(x, y):
    return (x - 0.3) ** 2 + 30 * (y - x**2 - 0.2) ** 2


def advance(optimizer, objective, count):
    """Evaluate some points, and return the steps that chose them."""
    for _ in range(count):
        params = optimizer.ask()
        optimizer.tell(params, objective(**params))
    return optimizer.history()["step"].tolist()[-count:]


def history_of(points, values):
    history = History(Space({"x": Real(0, 1)}), np.ones(1))
    for x, value in zip(points, values, strict=True):
        history.add(Evaluation({"x": x}, (value,), (), "complete", "external"))
    return history


def pending_steps(optimizer):
    return [proposal.step for proposal in optimizer._history.pending]


def longest_refinement(steps):
    groups = itertools.groupby(steps, REFINING.__contains__)
    return max((len(list(group)) for refining, group in groups if refining), default=0)


@pytest.mark.parametrize(
    ("n", "serial", "parallel"), [(1, 2, 2), (9, 5, 10), (20, 11, 21), (29, 12, 23), (99, 40, 50)]
)
def test_design_sizes_follow_the_papers_formulas(n, serial, parallel):
    assert (design_size(n, parallel=False), design_size(n, parallel=True)) == (serial, parallel)


def test_the_design_is_larger_in_parallel_and_yields_to_the_user():
    def design(batch, **options):
        space = dict.fromkeys("abcde", Real(0, 1)) | {"kind": list("wxyz")}
        optimizer = RBFOptimizer(space, strategy="msrsm", seed=0, **options)
        for _ in range(14 // batch):
            for params in optimizer.ask(batch):
                optimizer.tell(params, params["a"])
        return (optimizer.history()["step"] == "initial").sum()

    assert [design(1), design(2), design(1, n_initial=12), design(1, budget=6)] == [5, 10, 12, 3]


def test_weights_and_targets_follow_the_papers_formulas():
    alphas = [0.8, 0.6, 0.4, 0.2, 0.05, 0.05]
    for convex in (False, True):
        found = [weights(step, 5, convex=convex) for step in range(-1, 6)]
        np.testing.assert_allclose(found, [(1, 0), *((a, 1 - convex * a) for a in alphas)])
    values = np.linspace(0, 1, 9)
    targets = [target(values, step, 4, -1.0) for step in range(-1, 5)]
    expected = [-np.inf, -1 - 2, -1 - 9 / 16 * 1.75, -1 - 1.5 / 4, -1 - 1.25 / 16, -1.005]
    np.testing.assert_allclose(targets, expected)


@both_methods
def test_the_order_of_steps(method):
    steps = advance(RBFOptimizer(SQUARE, strategy=method(), seed=0), valley, 60)
    assert steps[:20] == ["initial"] * 2 + CYCLE * 3
    assert steps[20] in REFINING
    assert longest_refinement(steps) <= 5
    settings = method(inf_step=True, global_steps=2, refinement_frequency=None)
    steps = advance(RBFOptimizer(SQUARE, strategy=settings, seed=0), valley, 22)
    assert steps[2:] == ["exploration", "global", "global", "local"] * 5


@both_methods
def test_exploration_goes_to_the_largest_gap(method):
    optimizer = RBFOptimizer({"x": Real(0, 1)}, strategy=method(inf_step=True), seed=0)
    for x in (0, 0.1, 0.2, 0.9, 1):
        optimizer.tell({"x": x}, x)
    assert optimizer.ask()["x"] == pytest.approx(0.55, abs=0.02)


@both_methods
def test_the_local_step_takes_the_minimizer_of_scipys_interpolant(method):
    settings = method(kernel="cubic", global_steps=1)
    optimizer = RBFOptimizer({"x": Real(0, 1)}, strategy=settings, n_initial=4, seed=0)
    advance(optimizer, lambda x: math.cosh(3 * x - 1), 5)
    told, grid = optimizer.history(), np.linspace(0, 1, 20_001)[:, None]
    curve = RBFInterpolator(told[["param_x"]], told["value"], kernel="cubic")(grid)
    assert optimizer.ask()["x"] == pytest.approx(grid[curve.argmin(), 0], abs=1e-4)


@both_methods
@pytest.mark.parametrize("search", ["genetic", "sampling", "gradient"])
def test_the_local_step_leaves_the_incumbent_for_a_deeper_minimum_of_the_surrogate(method, search):
    points = np.array([0, 0.15, 0.2, 0.25, 0.4, 0.58, 0.6, 0.9, 0.92, 1])
    values = [1, 0.1, 0, 0.1, 1, 0.3, 0.1, 0.1, 0.3, 1]
    grid = np.linspace(0, 1, 20_001)[:, None]
    curve = RBFInterpolator(points[:, None], values, kernel="cubic")(grid)
    assert abs(grid[curve.argmin(), 0] - 0.75) < 0.1

    history = history_of(points, values)
    model = Nodes(history, np.arange(10)).interpolate(RadialKernel("cubic"))
    box = Box(Domain(history), np.random.default_rng(0))
    proposal = iterate(method(search=search), box, model, history.points[2], position=5)
    assert proposal.params["x"] == pytest.approx(grid[curve.argmin(), 0], abs=1e-4)


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize("kernel", RADIAL)
def test_every_kernel_survives_crowding_into_a_corner(method, kernel):
    space = {"x": Real(0.25, 0.75), "y": Real(0.1, 0.3)}
    settings = method(kernel=kernel, population=24, generations=2)
    optimizer = RBFOptimizer(space, strategy=settings, seed=0)
    advance(optimizer, lambda x, y: x**2 + y**2, 200)
    assert optimizer.best_params == {"x": 0.25, "y": 0.1}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        *(
            m(search=search, samples=200)
            for m in (MSRSM, Gutmann)
            for search in ("sampling", "gradient")
        ),
        MSRSM(weighting="convex"),
    ],
    ids=repr,
)
def test_every_variant_solves_a_mixed_problem(settings):
    space = {"x": Real(0, 1), "n": Integer(0, 10), "kind": ["a", "b", "c"]}
    optimizer = RBFOptimizer(space, strategy=settings, seed=0)
    advance(optimizer, lambda x, n, kind: (x - 0.3) ** 2 + (n - 7) ** 2 / 50 + (kind != "b"), 50)
    assert optimizer.best_params == {"x": pytest.approx(0.3, abs=0.02), "n": 7, "kind": "b"}


def test_kernels_are_compared_once_a_cycle_until_the_choice_is_frozen():
    optimizer = RBFOptimizer(SQUARE, strategy=MSRSM(selection_rounds=3), seed=0)
    rounds = []
    for count in (8, 6, 6, 30):
        advance(optimizer, valley, count)
        rounds.append(len(optimizer._strategy.state.selection.local_winners))
    assert rounds == [0, 1, 2, 3]


def test_a_refinement_that_found_nothing_waits_for_a_better_point():
    optimizer = RBFOptimizer(
        SQUARE, strategy=MSRSM(refinement_frequency=1, refinement_steps=100), seed=0
    )
    optimizer.tell({"x": 0.3, "y": 0.3}, -1.0)
    assert REFINING & set(advance(optimizer, lambda x, y: x, 33))
    assert not REFINING & set(advance(optimizer, lambda x, y: x, 18))
    optimizer.tell({"x": 0.8, "y": 0.8}, -2.0)
    assert REFINING & set(advance(optimizer, lambda x, y: x, 7))


@pytest.mark.parametrize(("budget", "unlimited"), [(None, False), (20, False), (22, True)])
def test_refinement_has_no_limit_at_the_end_of_the_budget(budget, unlimited):
    optimizer = RBFOptimizer(SQUARE, strategy=MSRSM(refinement_steps=1), budget=budget, seed=0)
    assert longest_refinement(advance(optimizer, valley, 22)) == 1 + unlimited


def test_refinement_holds_one_pending_point_and_follows_a_better_one():
    optimizer = RBFOptimizer(SQUARE, strategy="msrsm", seed=0)
    advance(optimizer, valley, 20)
    batch = optimizer.ask(30)
    assert [step in REFINING for step in pending_steps(optimizer)] == [True] + [False] * 29
    optimizer.tell(batch[1], -1.0)
    optimizer.tell(batch[0], valley(**batch[0]))
    optimizer.ask()
    assert pending_steps(optimizer)[-1] in REFINING
    assert optimizer._strategy.state.refinement.center == 20


def test_temporary_nodes_take_the_models_value_but_not_less_than_the_best():
    history = history_of([0.0, 0.4, 0.6, 1.0], [4.0, 0.0, 0.0, 4.0])
    pending = np.array([[0.5], [0.9], [0.4]])
    plain = RBFInterpolator(history.points, [1, 0, 0, 1], kernel="cubic")(pending)
    assert plain[0] < -0.01
    model = Nodes(history, np.arange(4)).interpolate(RadialKernel("cubic"), pending)
    values, power = model.mean_and_power(pending)
    np.testing.assert_allclose(values[:, 0], [0, plain[1], 0], atol=1e-8)
    np.testing.assert_allclose(power, 0, atol=1e-8)


@pytest.mark.parametrize(("budget", "restarts"), [(None, True), (40, False), (10, True)])
def test_a_stall_restarts_the_search_if_there_is_room_and_keeps_the_best(budget, restarts):
    optimizer = RBFOptimizer(SQUARE, strategy=MSRSM(restart_after=15), budget=budget, seed=0)
    optimizer.tell({"x": 0.9, "y": 0.9}, -1.0)
    steps = advance(optimizer, lambda x, y: 0.0, 39)
    assert "initial" not in steps[1:16]
    assert ("initial" in steps[16:]) == restarts
    assert optimizer.best_value == -1


def test_an_old_history_does_not_count_as_a_stall():
    optimizer = RBFOptimizer(SQUARE, strategy=MSRSM(restart_after=15), seed=0)
    for _ in range(2):
        for x, y in np.random.default_rng(optimizer.n_told).random((30, 2)):
            optimizer.tell({"x": x, "y": y}, 1.0)
        assert advance(optimizer, lambda x, y: 1.0, 6) == CYCLE


def restored(points):
    """Without a ridge, a flat Gaussian is 1 to working precision between close nodes."""
    history = history_of(points, range(len(points)))
    box = Box(Domain(history), np.random.default_rng(0))
    kernel = RadialKernel("gaussian", shape=1e-8, ridge=0)
    return Nodes(history, np.arange(len(points))).restore(kernel, np.empty((0, 1)), box)


def test_restoration_swaps_the_newest_node_for_the_point_farthest_from_the_others():
    proposal, replaced = restored([0.2, 0.20002])
    assert (proposal.step, replaced) == ("restoration", [1])
    assert proposal.params["x"] > 0.99


def test_a_restart_follows_if_restoration_fails():
    optimizer = RBFOptimizer(SQUARE, strategy=MSRSM(kernel="multiquadric", shape=1e9), seed=0)
    for x, y in np.random.default_rng(0).random((30, 2)):
        optimizer.tell({"x": x, "y": y}, valley(x, y))
    assert advance(optimizer, valley, 1) == ["initial"]


def test_restoration_fails_if_no_single_node_is_to_blame():
    assert restored([0.2, 0.20002, 0.20004]) == (None, [])


@both_methods
def test_a_kernel_that_is_singular_everywhere_still_gives_new_points(method):
    optimizer = RBFOptimizer(SQUARE, strategy=method(kernel="multiquadric", shape=1e9), seed=0)
    assert "restoration" in advance(optimizer, valley, 40)
    assert optimizer.predict(optimizer.best_params) == pytest.approx(optimizer.best_value, abs=1e-6)
    assert not optimizer.history().duplicated(["param_x", "param_y"]).any()


@both_methods
def test_what_the_paper_does_not_cover_is_refused_at_once(method):
    with pytest.raises(ValueError, match="several objectives; use strategy='auto'"):
        RBFOptimizer(SQUARE, strategy=method(), direction=["minimize", "maximize"])
    with pytest.raises(ValueError, match="noisy=True"):
        RBFOptimizer(SQUARE, strategy=method(), noisy=True)
    optimizer = RBFOptimizer(SQUARE, strategy=method())
    params = optimizer.ask()
    with pytest.raises(
        ValueError, match=f"{method.__name__} does not support measured constraints"
    ):
        optimizer.tell(params, 1.0, constraints=[0.0])
    assert (optimizer.n_told, optimizer.pending) == (0, [params])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("kernel", "quintic"),
        ("search", None),
        ("weighting", "equal"),
        ("global_steps", 0),
        ("global_steps", True),
        ("refinement_frequency", -1),
        ("refinement_frequency", 1.5),
        ("population", None),
        ("shape", math.nan),
        ("min_radius", "0.1"),
        ("shrink_ratio", 0.9),
        ("inf_step", 1),
    ],
)
def test_a_bad_setting_is_refused_with_its_name_and_value(name, value):
    with pytest.raises((TypeError, ValueError), match=f"{name} is {value!r}; give"):
        MSRSM(**{name: value})


def test_settings_are_frozen_plain_values():
    settings = Gutmann(global_steps=np.int64(3), shape=np.float32(0.5), inf_step=np.True_)
    assert repr(settings) == "Gutmann(shape=0.5, global_steps=3, inf_step=True)"
    assert Gutmann(**json.loads(json.dumps(dataclasses.asdict(settings)))) == settings
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.kernel = "cubic"


@pytest.mark.slow
@both_methods
def test_saving_between_any_two_calls_is_exact(method, tmp_path):
    def run(reload):
        settings = method(refinement_frequency=1, restart_after=8, population=12, generations=1)
        optimizer = RBFOptimizer(SQUARE, strategy=settings, seed=0)
        running = [optimizer.ask()]
        for _ in range(45):
            running.append(optimizer.ask())
            optimizer, params = reload(optimizer), running.pop(0)
            optimizer.tell(params, round(valley(**params), 1))
            optimizer = reload(optimizer)
        return optimizer.history()

    def through_a_file(optimizer):
        optimizer.save(tmp_path / "run.json")
        return RBFOptimizer.load(tmp_path / "run.json")

    unbroken = run(lambda optimizer: optimizer)
    assert {"initial", "refinement"} <= set(unbroken["step"][10:])
    assert run(through_a_file).equals(unbroken)
