"""`history`, `pareto_front`, and `tell_history` on frames as they really arrive."""

import io
import math

import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from rbfsearch import Categorical, Integer, RBFOptimizer, Real

SPACE = {
    "learning_rate": Real(1e-4, 0.2, log=True),
    "trees": Integer(10, 100, step=10),
    "shape": Categorical([0.8, "sqrt", None, True, 1, (1, 2), (5, 3, 3), {"a": None}]),
    "bagging": Categorical([True, False]),
    "depth": Integer(1, 9, when={"bagging": [True]}),
    "code": Categorical(["01", "NA", "2.5"], when={"bagging": [False]}),
}
LINE = {"x": Real(0, 1), "n": Integer(1, 5)}


@pytest.fixture(scope="module")
def clean():
    optimizer = RBFOptimizer(SPACE, seed=0, n_initial=24)
    for index, params in enumerate(optimizer.ask(24)):
        if index % 7:
            optimizer.tell(params, index / 3, constraints={"ram": params["trees"] - 70})
        else:
            optimizer.tell(params, math.inf if index else None)
    return optimizer.history()


def told(frame, space=LINE, value="value", **options):
    optimizer = RBFOptimizer(space, **options)
    optimizer.tell_history(frame, value=value)
    return optimizer


def table(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def through_csv(frame, **options):
    return table(frame.to_csv(), **options)


def through_a_spreadsheet(frame):
    frame = frame.astype({"param_trees": float}).rename(columns=lambda h: f" {h.title()} ")
    text = frame.to_csv(index=False, float_format="%.15g", lineterminator="\r\n")
    lines = text.replace("True", "TRUE").replace("False", "FALSE").splitlines()
    blank = "," * (frame.shape[1] - 1)
    return table("\n".join([*lines[:4], blank, *lines[4:], blank])).assign(notes="fine")


def test_history_has_the_documented_columns(clean):
    params = [f"param_{name}" for name in SPACE]
    assert list(clean) == [*params, "value", "state", "step", "constraint_ram"]
    assert set(clean["state"]) == {"complete", "failed", "infeasible"}
    assert set(map(repr, clean["param_shape"])) == set(map(repr, SPACE["shape"].choices))
    assert clean["param_depth"].isna().tolist() == (~clean["param_bagging"]).tolist()
    assert (clean["param_trees"].dtype, clean["value"].dtype) == (int, float)
    assert list(RBFOptimizer(SPACE).history()) == list(clean)[:-1]


@pytest.mark.parametrize(
    "journey",
    [
        lambda frame: frame,
        through_csv,
        lambda frame: through_csv(frame, dtype=str, keep_default_na=False),
        lambda frame: through_csv(frame, dtype_backend="numpy_nullable"),
        through_a_spreadsheet,
        lambda frame: pd.read_json(io.StringIO(frame.to_json(double_precision=15))).assign(
            value=frame["value"]
        ),
        lambda frame: frame.rename(columns=lambda h: h.removeprefix("param_").replace("_", " ")),
        lambda frame: frame.iloc[:, ::-1].astype({"param_bagging": float}),
        lambda frame: frame.to_dict("records"),
    ],
)
def test_a_traveled_frame_tells_the_same_as_a_clean_one(clean, journey):
    frame = journey(clean.copy())
    before = repr(frame)
    history = told(frame, SPACE).history()
    pd.testing.assert_frame_equal(history, clean, rtol=1e-9)
    assert list(map(repr, history["param_shape"])) == list(map(repr, clean["param_shape"]))
    assert repr(frame) == before


def test_large_integers_and_objects_stay_as_they_are():
    models = [make_pipeline(DecisionTreeClassifier(max_depth=depth)) for depth in (1, 2)]
    space = {"model": Categorical(models), "seed": Integer(0, 2**62, when={"model": models[:1]})}
    optimizer = RBFOptimizer(space)
    optimizer.tell({"model": models[0], "seed": 2**60 + 1}, 0)
    optimizer.tell({"model": models[1]}, 1)
    for frame in (optimizer.history(), through_csv(optimizer.history(), dtype=str)):
        assert told(frame, space).best_params == {"model": models[0], "seed": 2**60 + 1}


def test_text_is_read_however_it_was_typed():
    space = {"x": Real(-2, 2), "kind": Categorical(["for\u00eat", "lac"]), "rule": [told, table]}
    cells = {"x": "\u2212\uff11.5", "kind": " FORE\u0302T", "rule": "<function table at 0x1f>"}
    optimizer = told([cells | {"value": 0}], space)
    assert optimizer.best_params == {"x": -1.5, "kind": "for\u00eat", "rule": table}


def test_names_may_differ_only_in_case_or_be_our_own_words():
    space = {name: Real(0, 9) for name in ("C", "c", "state", "step")}
    optimizer = told(table("c, C,STATE,step,value\n1,2,3,4,5"), space)
    assert optimizer.best_params == {"C": 2, "c": 1, "state": 3, "step": 4}
    assert told(optimizer.history(), space).history().equals(optimizer.history())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("x,n,value\n0.1,1,1\nhigh,2,1", "row 1, column 'x'.*'high'"),
        ("x,n,value\n0.1,1,1\n,2,1", "row 1, column 'x'.*blank"),
        ("x,n,value\n0.1,1,1\n0.2,2.5,1", "row 1, column 'n'.*whole"),
        ("x,n,value\n0.1,1,1\n0.2,2,#DIV/0!", "row 1, column 'value'"),
        ('x,n,value\n0.1,1,1\n"0,2",2,1', "row 1, column 'x'.*decimal=','"),
        ("x,n,value,state\n0.1,1,1,\n0.2,2,1,Ohio", "row 1, column 'state'"),
        ("x,n,value,constraint_a\n0.1,1,1,0\n0.2,2,1,ok", "row 1, column 'constraint_a'"),
        ("x,n,value\n0.1,1,1\n0.2,inf,1", "row 1, column 'n'.*whole"),
        ("x,n,value\n0.1,1,1\nNAN,2,1", "row 1, column 'x'.*blank"),
        ("x,n,value\n0.1,1,1\n0.2,0_2,1", "row 1, column 'n'.*'0_2'"),
        ("x,n,value,constraint_a,Constraint A\n0.1,1,1,5,0", "could each be 'constraint_a'"),
        ("x,n,value,system_attrs_constraints\n0.1,1,1,{1: 2}", "row 0.*give a list of numbers"),
        ("x,value\n0.1,1", "column 'param_n'"),
        ("x,n,loss\n0.1,1,1", "value is 'value'.*'loss'"),
        ("x,n,value_0,value_1\n0.1,1,1,2", "value is 'value'"),
        ("x,param_n,params_n,value\n0.1,1,2,1", "could each be 'param_n'"),
    ],
)
def test_an_unreadable_frame_names_the_cell_and_adds_nothing(text, complaint):
    optimizer = RBFOptimizer(LINE)
    with pytest.raises(ValueError, match=complaint):
        optimizer.tell_history(table(text))
    optimizer.tell({"x": 0.5, "n": 1}, 0, constraints={"free to choose": 0})
    assert optimizer.n_told == 1


@pytest.mark.parametrize(("choices", "cell"), [([None, "NA"], math.nan), ([1, 1.0], 1.0)])
def test_a_cell_that_lost_the_difference_between_choices_is_refused(choices, cell):
    with pytest.raises(ValueError, match=r"row 0, column 'c'.*could be any of"):
        told(pd.DataFrame({"c": [cell], "value": [1]}), {"c": Categorical(choices)})


def test_a_row_whose_label_is_repeated_is_named_by_its_position_too():
    with pytest.raises(ValueError, match=r"row 0 \(position 1\), column 'x'"):
        told(pd.concat([table("x,n,value\n0.1,1,1"), table("x,n,value\nhigh,1,1")]))


def test_dicts_keep_their_digits_and_must_make_a_table():
    space = {"on": [True, False], "seed": Integer(0, 2**62, when={"on": [True]})}
    rows = [{"on": True, "seed": 2**60 + 1, "value": 0}, {"on": False, "value": 1}]
    assert told(rows, space).best_params["seed"] == 2**60 + 1
    with pytest.raises(ValueError, match=r"no table.*columns of one length"):
        told({"x": [0.1, 0.2], "n": [1], "value": [1]})


def test_constraints_must_be_those_already_told():
    optimizer = told(table("x,n,value,constraint_ram\n0.1,1,1,0"))
    optimizer.tell_history(table("x,n,value,Constraint RAM\n0.2,1,0,\n0.3,1,,"))
    assert optimizer.history()["state"].tolist() == ["complete", "infeasible", "failed"]
    with pytest.raises(ValueError, match=r"row 0 has the constraints none.*'ram'"):
        optimizer.tell_history(table("x,n,value\n0.4,1,1"))


def test_a_path_is_not_a_frame_and_an_empty_frame_tells_nothing():
    with pytest.raises(TypeError, match="give a pandas, polars or Arrow frame"):
        told(3)
    assert told(pd.DataFrame()).n_told == 0


def test_rows_outside_are_kept_with_one_warning_and_never_best(tmp_path):
    space = LINE | {"kind": Categorical(["a", "b"])}
    frame = table("x,n,kind,value\n0.5,2,a,3\n7,2,a,0\n0.5,9,b,1\n0.5,2,retired,2")
    with pytest.warns(UserWarning, match="3 of 4 rows.*row 1, column 'x'") as warned:
        optimizer = told(frame, space)
    assert [warning.filename for warning in warned] == [__file__]
    history = optimizer.history()
    assert history["state"].tolist() == ["complete", "outside", "outside", "outside"]
    assert (optimizer.best_value, optimizer.pareto_front().index.tolist()) == (3, [0])
    optimizer.save(tmp_path / "run")
    assert RBFOptimizer.load(tmp_path / "run").history().equals(history)
    wider = {"x": Real(0, 9), "n": Integer(1, 9), "kind": Categorical(["a", "b", "retired"])}
    assert told(history, wider).best_value == 0


def test_a_filled_in_sheet_settles_the_pending_points():
    optimizer = RBFOptimizer(LINE, seed=0)
    sheet = pd.DataFrame(optimizer.ask(4)).round(4).assign(loss=range(4))
    optimizer.tell_history(sheet, value="loss")
    assert (optimizer.n_told, optimizer.pending) == (4, [])


def test_the_known_rule_judges_old_rows():
    frame = table("x,n,value\n0.1,1,0\n0.9,1,1")
    assert told(frame, feasible=lambda params: params["x"] > 0.5).best_value == 1


def test_the_front_is_the_feasible_rows_that_nothing_beats():
    rng = np.random.default_rng(0)
    values, slack = rng.integers(8, size=(60, 3)).astype(float), rng.normal(-0.5, size=60)
    values[5, 1] = math.nan
    frame = pd.DataFrame(values, columns=["cost", "gain", "mass"])
    frame = frame.assign(x=rng.random(60), n=1, constraint_0=slack)
    frame.loc[0, ["x", "cost"]] = 5, -1
    direction = ["minimize", "maximize", "minimize"]
    with pytest.warns(UserWarning, match="outside"):
        optimizer = told(frame, value=["cost", "gain", "mass"], direction=direction)
    losses = values * [1, -1, 1]
    rivals = [row for row in range(1, 60) if slack[row] <= 0 and row != 5]
    beats = lambda a, b: (losses[a] <= losses[b]).all() and (losses[a] < losses[b]).any()  # noqa: E731
    expected = [row for row in rivals if not any(beats(rival, row) for rival in rivals)]
    front = optimizer.pareto_front()
    assert front.equals(optimizer.history().loc[expected])
    assert len(told(through_csv(front), direction=direction).pareto_front()) == len(expected)
    assert RBFOptimizer(LINE, direction=direction).pareto_front().empty


@pytest.mark.parametrize("n_objectives", [1, 2])
@pytest.mark.parametrize("form", ["flat", "two levels", "csv"])
def test_an_optuna_frame_gives_its_finished_trials(n_objectives, form):
    def objective(trial):
        if trial.suggest_categorical("kind", [None, "deep"]):
            trial.suggest_int("n", 1, 5)
        if trial.number == 1:
            raise KeyError("before the last parameter")
        x = trial.suggest_float("x", 0, 1)
        if trial.number == 2:
            raise KeyError("after it")
        if trial.number == 3:
            raise optuna.TrialPruned
        return [x] * n_objectives

    directions = ["minimize"] * n_objectives
    study = optuna.create_study(directions=directions, sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=9, catch=KeyError)
    study.ask().suggest_float("x", 0, 1)
    frame = study.trials_dataframe(multi_index=form == "two levels")
    space = LINE | {"kind": [None, "deep"], "n": Integer(1, 5, when={"kind": ["deep"]})}
    history = told(through_csv(frame) if form == "csv" else frame, space, direction=directions)
    history = history.history()
    kept = [study.trials[number].params for number in (0, 2, 4, 5, 6, 7, 8)]
    assert history["param_x"].tolist() == pytest.approx([params["x"] for params in kept])
    assert history["param_kind"].tolist() == [params["kind"] for params in kept]
    assert history["state"].tolist() == ["complete", "failed", *["complete"] * 5]


@pytest.mark.parametrize(
    ("header", "cells"),
    [("system_attrs_constraints", ['"(1.0,)"', "[-1]"]), ("system_attrs_constraints:0", "10")],
)
def test_optunas_constraints_and_metric_names_are_read(header, cells):
    rows = [f"0.{k},1,{k},,{cell}" for k, cell in enumerate(cells)]
    frame = table("\n".join([f"params_x,params_n,value_loss,datetime_start,{header}", *rows]))
    assert told(frame).history()["state"].tolist() == ["infeasible", "complete"]


def test_cv_results_give_the_searchs_best():
    grids = [
        {"splitter": ["best"], "max_depth": [1, None], "class_weight": [None, {0: 2}]},
        {"splitter": ["random"], "max_depth": [1]},
    ]
    search = GridSearchCV(DecisionTreeClassifier(random_state=0), grids, cv=2)
    results = search.fit(*load_iris(return_X_y=True)).cv_results_
    space = {
        "splitter": ["best", "random"],
        "max_depth": [1, None],
        "class_weight": Categorical([None, {0: 2}], when={"splitter": ["best"]}),
    }
    for frame in (results, pd.DataFrame(results), through_csv(pd.DataFrame(results))):
        for value in ("value", "mean_test_score"):
            optimizer = told(frame, space, value, direction="maximize")
            assert (optimizer.n_told, optimizer.best_params) == (5, search.best_params_)
    with pytest.raises(ValueError, match="direction='maximize'"):
        told(results, space)
