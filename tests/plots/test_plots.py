import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

from rbfsearch import (
    Categorical,
    Fidelity,
    Integer,
    Linear,
    RBFOptimizer,
    RBFSearchCV,
    Real,
    minimize,
)
from rbfsearch.plots import (
    plot_contour,
    plot_convergence,
    plot_importance,
    plot_pareto_front,
    plot_slices,
)

SINGLE_OBJECTIVE = [plot_contour, plot_convergence, plot_importance, plot_slices]
SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
MIXED = {
    "rate": Real(1e-4, 1, log=True),
    "kind": Categorical(["tree", None, (1, 2), True]),
    "depth": Integer(1, 4, when={"kind": ["tree"]}),
    "width": Real(0, 1, when={"kind": [None]}),
    "fixed": Real(2, 2),
}


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def designed(space, function, count=24, **options):
    """An optimizer that has been told a space-filling design, whatever the strategy does next."""
    optimizer = RBFOptimizer(space, n_initial=count, seed=0, **options)
    for params in optimizer.ask(count):
        optimizer.tell(params, function(params))
    return optimizer


@pytest.fixture(scope="module")
def mixed():
    return designed(MIXED, lambda p: np.log10(p["rate"]) ** 2 + p.get("depth", 9))


def offsets(ax, label):
    (points,) = (item for item in ax.collections if item.get_label() == label)
    return np.asarray(points.get_offsets())


def texts(labels):
    return [label.get_text() for label in labels]


def render(axes):
    np.ravel(axes)[0].figure.draw_without_rendering()


@pytest.mark.parametrize("sign", [1, -1])
def test_convergence_follows_the_best_feasible_value(sign):
    optimizer = RBFOptimizer(SQUARE, direction="minimize" if sign > 0 else "maximize")
    for index, (value, excess) in enumerate([(np.nan, 0), (5, 0), (1, 1), (7, 0), (3, 0)]):
        optimizer.tell({"x": index / 5, "y": 0}, sign * value, constraints=[excess])
    ax = plot_convergence(optimizer)
    np.testing.assert_equal(sign * ax.lines[0].get_ydata(), [np.nan, 5, 5, 5, 3])
    assert offsets(ax, "infeasible").tolist() == [[3, sign]]
    assert offsets(ax, "failed")[:, 0].tolist() == [1]
    assert ax.get_yscale() == "linear"


def test_runs_share_axes_on_a_scale_that_suits_them_all():
    ax = plot_convergence(designed(SQUARE, lambda p: 1e-9 + 1e-9 * p["x"]), label="small")
    plot_convergence(designed(SQUARE, lambda p: 1 + p["x"]), label="large", ax=ax)
    assert (texts(ax.get_legend().get_texts()), ax.get_yscale()) == (["small", "large"], "log")
    plot_convergence(designed(SQUARE, lambda p: -p["x"]), label="negative", ax=ax)
    assert ax.get_yscale() == "linear"


def test_slices_have_the_scales_and_names_of_their_variables(mixed):
    rate, kind, depth, _ = axes = plot_slices(mixed)
    assert [ax.get_xlabel() for ax in axes] == ["rate", "kind", "depth", "width"]
    assert [ax.get_xscale() for ax in axes] == ["log", "linear", "linear", "linear"]
    assert texts(kind.get_xticklabels()) == ["tree", "None", "(1, 2)", "True"]
    trees = mixed.history().query("param_kind == 'tree'")
    assert offsets(depth, "evaluated")[:, 0].tolist() == trees["param_depth"].tolist()
    at_tree = [value for place, value in offsets(kind, "evaluated") if place == 0]
    assert at_tree == trees["value"].tolist()
    rates, estimates = rate.lines[0].get_data()
    assert (rates[0], rates[-1]) == (1e-4, 1)
    along = mixed.predict([mixed.best_params | {"rate": value} for value in rates])
    np.testing.assert_allclose(estimates, along)


def test_a_slice_shows_a_variable_that_is_inactive_at_the_best(mixed):
    assert "width" not in mixed.best_params
    (ax,) = plot_slices(mixed, ["width"])
    branch = mixed.history().dropna(subset="param_width")
    assert offsets(ax, "best")[0, 1] == branch["value"].min()


def test_under_noise_the_slices_pass_through_the_optimizers_best():
    optimizer = RBFOptimizer({"x": Real(0, 1)}, noisy=True)
    for x in np.linspace(0, 1, 21):
        for error in (-0.01, 0.01):
            optimizer.tell({"x": x}, (x - 0.5) ** 2 + error)
    optimizer.tell({"x": 0.9}, -0.02)
    assert offsets(plot_slices(optimizer)[0], "best")[0, 0] == optimizer.best_params["x"]


def test_a_variable_that_was_never_active_gets_an_empty_panel():
    optimizer = RBFOptimizer(MIXED)
    optimizer.tell({"rate": 0.1, "kind": True, "fixed": 2}, 1.0)
    assert texts(plot_slices(optimizer)[2].texts) == ["no result yet"]


def test_contour_puts_each_variable_on_its_own_side():
    space = {"x": Real(0, 1), "kind": Categorical(["b", "a", "c"])}
    optimizer = designed(space, lambda p: p["x"] + "abc".index(p["kind"]))
    ax = plot_contour(optimizer, "x", "kind")
    assert texts(ax.get_yticklabels()) == ["b", "a", "c"]
    surface = ax.collections[0].get_array()
    expected = np.linspace(0, 1, surface.shape[1]) + np.array([[1], [0], [2]])
    np.testing.assert_allclose(surface, expected, atol=0.3)
    assert plot_contour(optimizer, y="x").get_xlabel() == "kind"


def test_importance_of_a_linear_function_is_its_slopes():
    optimizer = designed({"idle": Real(0, 1), **SQUARE}, lambda p: p["x"] - 3 * p["y"], count=40)
    ax = plot_importance(optimizer)
    assert texts(ax.get_yticklabels()) == ["y", "x", "idle"]
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [0.75, 0.25, 0], atol=0.07)
    contour = plot_contour(optimizer)
    assert (contour.get_xlabel(), contour.get_ylabel()) == ("y", "x")


def test_pareto_front_picks_out_the_undominated_results():
    optimizer = RBFOptimizer(SQUARE, direction=["minimize", "maximize"])
    for index, values in enumerate([(1, 1), (2, 3), (3, 2), (4, 4)]):
        optimizer.tell({"x": index / 4, "y": 0}, values)
    ax = plot_pareto_front(optimizer)
    assert sorted(offsets(ax, "Pareto front").tolist()) == [[1, 1], [2, 3], [4, 4]]
    assert ax.get_ylabel() == "value_1 (maximize)"
    assert plot_convergence(optimizer, objective=1).lines[0].get_ydata().tolist() == [1, 3, 3, 4]
    assert offsets(plot_slices(optimizer, ["x"], objective=1)[0], "best").tolist() == [[0.75, 4]]


@pytest.mark.parametrize("plot", SINGLE_OBJECTIVE)
def test_labels_that_look_like_mathematics_stay_text(plot):
    space = {r"$\bad$": Real(0, 1), "cost": Categorical([r"$1 \to$", r"$\nope{$", "_"])}
    optimizer = designed(space, lambda p: p[r"$\bad$"], count=8)
    render(plot(optimizer, **({"label": r"$\bad$"} if plot is plot_convergence else {})))


@pytest.mark.parametrize("function", [lambda p: 1.0, lambda p: 1e20 if p["x"] > 0.5 else p["y"]])
def test_plateaus_and_penalties_are_drawn_without_warnings(function):
    optimizer = designed(SQUARE, function, count=10)
    for plot in SINGLE_OBJECTIVE:
        render(plot(optimizer))


def test_huge_ranges_and_distributions_are_sampled_not_listed():
    space = {"n": range(10**15), "g": stats.gamma(2), "k": Integer(1, 10**12, log=True)}
    n, g, k = plot_slices(designed(space, lambda p: p["g"], count=8))
    assert texts(n.get_xticklabels())[::6] == ["0", str(10**15 - 1)]
    assert g.lines[0].get_xdata()[-1] == pytest.approx(stats.gamma(2).ppf(0.995))
    assert k.get_xscale() == "log"


def test_plotting_does_not_change_the_run(mixed):
    plotted, untouched = (pickle.loads(pickle.dumps(mixed)) for _ in range(2))
    plot_slices(plotted)
    assert plotted.ask(3) == untouched.ask(3)


def test_results_and_fitted_searches_are_runs():
    result = minimize(lambda x: x[0] ** 2, [(-1, 2)], budget=6, seed=0)
    assert plot_convergence(result).lines[0].get_ydata()[-1] == result.fun
    search = RBFSearchCV(DecisionTreeClassifier(random_state=0), n_iter=6, cv=2, random_state=0)
    with pytest.raises(TypeError, match="after its fit"):
        plot_convergence(search)
    search.fit(*load_iris(return_X_y=True))
    assert plot_convergence(search).lines[0].get_ydata()[-1] == search.best_score_
    assert {ax.get_xlabel() for ax in plot_slices(search)} <= set(search.search_space_)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: plot_slices(run, ["rat"]), "did you mean 'rate'"),
        (lambda run: plot_contour(run, "rate", "rate"), "two different variables"),
        (lambda run: plot_contour(run, "rate", "fixed"), "not fixed"),
        (lambda run: plot_contour(run, "depth", "width"), "no result has both"),
        (lambda run: plot_convergence(run, objective=1), "objective is 1"),
        (lambda run: plot_convergence(RBFOptimizer(SQUARE)), "no successful evaluation"),
        (plot_pareto_front, "one objective"),
    ],
)
def test_mistakes_are_named_and_leave_no_figure(mixed, call, message):
    with pytest.raises(ValueError, match=message):
        call(mixed)
    assert plt.get_fignums() == []


def test_progress_is_drawn_against_cost_and_counts_only_the_top_level():
    optimizer = RBFOptimizer(SQUARE | {"epochs": Fidelity(1, 9)})
    for x, epochs, value in [(0.1, 1, 0.0), (0.2, 9, 3.0), (0.3, 3, 1.0), (0.4, 9, 2.0)]:
        optimizer.tell({"x": x, "y": x * x, "epochs": epochs}, value, cost=10 * epochs)
    ax = plot_convergence(optimizer)
    assert ax.get_xlabel() == "total cost"
    np.testing.assert_array_equal(ax.lines[0].get_data(), [[10, 100, 130, 220], [np.nan, 3, 3, 2]])
    for plot in SINGLE_OBJECTIVE:
        plot(optimizer)


def test_a_mixture_is_drawn_within_its_limits():
    space = dict.fromkeys("abc", Real(0, 1)) | {"turn": Real(0, 360, periodic=True)}
    limits = [Linear(dict.fromkeys("abc", 1), low=1, high=1), Linear({"a": 1}, high=0.8)]
    optimizer = designed(space, lambda p: p["b"] + p["c"], linear=limits)
    along_a, along_turn = plot_slices(optimizer, ["a", "turn"])
    a, estimates = along_a.lines[0].get_data()
    np.testing.assert_allclose(estimates, np.where(a <= 0.8, 1 - a, np.nan), atol=0.05)
    assert (np.diff(along_turn.lines[0].get_xdata()) > 0).all()
    assert plot_importance(optimizer).get_yticklabels()[0].get_text() == "a"
    assert plot_contour(optimizer, "a", "b").get_xlabel() == "a"
    pair = designed(SQUARE, lambda p: p["x"], linear=Linear({"x": 1, "y": 1}, low=1, high=1))
    with pytest.raises(ValueError, match="tie 'x' and 'y' together"):
        plot_contour(pair, "x", "y")
