"""Boosters that stop early: with no data to stop on, and with data that skips the transformers."""

import inspect
import warnings

import numpy as np
import pytest
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_regression
from sklearn.ensemble import HistGradientBoostingRegressor, VotingRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from rbfsearch import Integer, RBFSearchCV

lightgbm = pytest.importorskip("lightgbm")
xgboost = pytest.importorskip("xgboost")

# LightGBM 4.7 moves to eval_X, and some of its versions name the columns of an array.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The argument 'eval_set' is deprecated", "ignore:X does not have valid feature names"
)

X, y = make_regression(80, 3, random_state=0)
HELD_OUT = [(X[:20] + 0.1, y[:20])]
RAW = "without passing through"


def xgb(**params):
    return xgboost.XGBRegressor(n_estimators=3, n_jobs=1, **params)


def lgbm(**params):
    return lightgbm.LGBMRegressor(n_estimators=3, n_jobs=1, verbose=-1, **params)


def behind(step, model, **options):
    return Pipeline([("step", step), ("model", model)], **options)


def search(estimator, space=None, **options):
    return RBFSearchCV(estimator, space, **{"n_iter": 2, "cv": 2, "random_state": 0, **options})


def test_our_names_for_early_stopping_and_other_parameters_are_all_of_lightgbms():
    from rbfsearch.tuning.estimators.families.lightgbm import _SYNONYMS, FAMILIES

    groups = [
        set(names) for names in lightgbm.basic._ConfigAliases._get_all_param_aliases().values()
    ]
    assert {
        name for name in FAMILIES["lightgbm.LGBMModel"].stopping_options if "." not in name
    } in groups
    for name, others in _SYNONYMS.items():
        assert {name, *others.split()} in groups


@pytest.mark.parametrize("error_score", [np.nan, "raise"])
@pytest.mark.parametrize(
    ("model", "space", "params"),
    [
        (xgb(early_stopping_rounds=5), None, {}),
        (xgb(early_stopping_rounds=5), None, {"model__eval_set": []}),
        (xgb(early_stopping_rounds=5), None, {"eval_set": HELD_OUT}),
        (xgb(callbacks=[xgboost.callback.EarlyStopping(rounds=5)]), None, {}),
        (xgb(), {"model__early_stopping_rounds": Integer(2, 9)}, {}),
        (Ridge(), {"model": [xgb(early_stopping_rounds=5), lgbm(early_stopping=5)]}, {}),
        (lgbm(early_stopping_rounds=5), None, {}),
        (lgbm(n_iter_no_change=5), None, {}),
        (lgbm(), None, {"model__callbacks": [lightgbm.early_stopping(5)]}),
        (VotingRegressor([("a", Ridge()), ("b", lgbm(early_stopping_round=5))]), None, {}),
    ],
)
def test_no_validation_data_is_an_error_before_the_search(model, space, params, error_score):
    sizes = []
    counter = FunctionTransformer(lambda X: sizes.append(len(X)) or X)
    unfitted = search(behind(counter, model), space, n_iter=30, error_score=error_score)
    with pytest.raises(ValueError, match=r"no eval_set reaches it.*model__eval_set="):
        unfitted.fit(X, y, **params)
    assert sizes.count(40) <= 1
    assert not hasattr(unfitted, "cv_results_")


class SelfSufficient(xgboost.XGBRegressor):
    def fit(self, X, y):
        return super().fit(X[10:], y[10:], eval_set=[(X[:10], y[:10])], verbose=False)


@pytest.mark.parametrize(
    ("model", "space", "params"),
    [
        (xgb(early_stopping_rounds=5), None, {"eval_set": HELD_OUT, "verbose": False}),
        (xgb(early_stopping_rounds=5), {"early_stopping_rounds": [None]}, {}),
        (SelfSufficient(n_estimators=3, n_jobs=1, early_stopping_rounds=5), None, {}),
        (lgbm(early_stopping_rounds=0), None, {}),
        (behind("passthrough", lgbm(early_stopping=5)), None, {"model__eval_set": HELD_OUT}),
        (behind(StandardScaler(), lgbm()), None, {"model__eval_set": HELD_OUT}),
        (HistGradientBoostingRegressor(max_iter=3, early_stopping=True), None, {}),
    ],
)
def test_what_can_stop_soundly_is_searched_without_a_word(model, space, params):
    assert np.isfinite(search(model, space).fit(X, y, **params).best_score_)


def test_a_space_with_other_candidates_is_still_searched():
    starts = {"early_stopping_rounds": 5}
    unfitted = search(xgb(), {"early_stopping_rounds": [5, None]}, initial_params=starts)
    with pytest.warns(UserWarning, match="non-finite"), pytest.warns(FitFailedWarning):
        assert unfitted.fit(X, y).best_params_ == {"early_stopping_rounds": None}


@pytest.mark.parametrize(
    ("estimator", "params"),
    [
        (
            behind(StandardScaler(), xgb(early_stopping_rounds=5)),
            {"model__eval_set": HELD_OUT, "model__verbose": False},
        ),
        (
            behind(StandardScaler(), behind(None, lgbm())),
            {
                "model__model__eval_set": HELD_OUT,
                "model__model__callbacks": [lightgbm.early_stopping(5, verbose=False)],
            },
        ),
        (
            TransformedTargetRegressor(lgbm(early_stopping=5), transformer=StandardScaler()),
            {"eval_set": HELD_OUT},
        ),
    ],
)
def test_validation_data_that_skips_a_transformer_gets_one_warning(estimator, params):
    with pytest.warns(UserWarning, match=f"eval_set reaches .*Regressor {RAW}") as caught:
        search(estimator).fit(X, y, **params)
    assert sum(RAW in str(warning.message) for warning in caught) == 1


def test_validation_data_is_followed_under_the_name_that_routes_it():
    with config_context(enable_metadata_routing=True):
        model = lgbm(early_stopping=5).set_fit_request(eval_set="held_out")
        with pytest.warns(UserWarning, match=RAW):
            search(behind(StandardScaler(), model)).fit(X, y, held_out=HELD_OUT)
        with pytest.raises(ValueError, match=r"set_fit_request\(eval_set=True\)"):
            search(behind(StandardScaler(), model)).fit(X, y)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (HistGradientBoostingRegressor(max_iter=3, early_stopping=True), ["X_val", "y_val"]),
        (lgbm(early_stopping=5), ["eval_X", "eval_y"]),
    ],
)
def test_transform_input_answers_the_warning_only_where_it_covers_every_transformer(model, names):
    if names[0] not in inspect.signature(model.fit).parameters:
        pytest.skip(f"this version's fit takes no {names[0]}")

    def warns(estimator):
        with warnings.catch_warnings(record=True, action="always") as caught:
            search(estimator, error_score="raise").fit(
                X, y, **dict(zip(names, *HELD_OUT, strict=True))
            )
        return any(RAW in str(warning.message) for warning in caught)

    with config_context(enable_metadata_routing=True):
        model.set_fit_request(**dict.fromkeys(names, True))
        covered = behind(StandardScaler(), model, transform_input=names[:1])
        assert not warns(covered)
        assert warns(behind(StandardScaler(), model))
        assert warns(behind(StandardScaler(), covered))
