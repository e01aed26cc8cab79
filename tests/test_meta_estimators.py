"""The three estimators beside scikit-learn's own, in its tools, on frames whose labels disagree."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn import compose, ensemble, feature_selection, inspection, model_selection, multioutput
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, QuantileRegressor, RANSACRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from gqr_nb import GroupQuantileRegressor, GroupQuantileRegressorCV, GroupQuantileRegressorIC

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(61, 3)), RNG.permutation(61), list("abc"))
Y = pd.Series(3 * X.a.to_numpy() + RNG.normal(size=61))
W = pd.Series(RNG.uniform(0.5, 2, 61), np.arange(61)[::-1])
G = pd.Series(np.arange(61) % 6, np.arange(61) + 100)
BOTH = pd.DataFrame({"u": Y, "v": -Y})
MAE = {"scoring": "neg_mean_absolute_error"}  # the estimators' own scores are R² and D²
FOLDS, SEED, GRID = {"cv": 2, **MAE}, {"random_state": 0}, {"fit_intercept": [True, False]}


def weighted(model):
    routing = sklearn.get_config()["enable_metadata_routing"]
    return model.set_fit_request(sample_weight=True) if routing else model


def predictions(make, y=Y):
    return lambda m: make(m).fit(X, y).predict(X)


TOOLS = {
    "cross_val_score": lambda m: cross_val_score(m, X, Y, **FOLDS),
    "cross_val_predict": lambda m: model_selection.cross_val_predict(
        weighted(m), X, Y, cv=2, params={"sample_weight": W}
    ),
    "permutation_test_score": lambda m: model_selection.permutation_test_score(
        m, X, Y, n_permutations=2, **FOLDS
    )[1],
    "learning_curve": lambda m: model_selection.learning_curve(
        m, X, Y, train_sizes=[21, 29], shuffle=True, **FOLDS, **SEED
    )[2],
    "validation_curve": lambda m: model_selection.validation_curve(
        m, X, Y, param_name="fit_intercept", param_range=np.array([True, False]), **FOLDS
    )[1],
    "GridSearchCV": lambda m: (
        GridSearchCV(m, GRID, cv=GroupKFold(2), **MAE).fit(X, Y, groups=G).predict(X)
    ),
    "permutation_importance": lambda m: (
        inspection.permutation_importance(m.fit(X, Y, W), X, Y, **MAE, **SEED).importances
    ),
    "partial_dependence": lambda m: inspection.partial_dependence(m.fit(X, Y), X, ["a"]).average,
    "Bagging": predictions(lambda m: ensemble.BaggingRegressor(m, 2, max_features=2, **SEED)),
    "AdaBoost": predictions(lambda m: ensemble.AdaBoostRegressor(m, n_estimators=2, **SEED)),
    "Voting": lambda m: (
        ensemble.VotingRegressor([("m", weighted(m))]).fit(X, Y, sample_weight=W).predict(X)
    ),
    "Stacking": predictions(lambda m: ensemble.StackingRegressor([("m", m)], cv=2)),
    "RANSAC": predictions(lambda m: RANSACRegressor(m, min_samples=31, max_trials=1, **SEED)),
    "TransformedTarget": predictions(
        lambda m: compose.TransformedTargetRegressor(m, transformer=StandardScaler())
    ),
    "MultiOutput": predictions(multioutput.MultiOutputRegressor, BOTH),
    "RegressorChain": predictions(multioutput.RegressorChain, BOTH),
    "RFE": predictions(feature_selection.RFE),
    "RFECV": predictions(lambda m: feature_selection.RFECV(m, **FOLDS)),
    "SequentialFeatureSelector": lambda m: feature_selection.SequentialFeatureSelector(
        m, **FOLDS
    ).fit_transform(X, Y),
    "Frozen": lambda m: cross_val_score(FrozenEstimator(m.fit(X, Y)), X, Y, **FOLDS),
    "sparse pipeline": predictions(
        lambda m: make_pipeline(SplineTransformer(3, 1, sparse_output=True), m)
    ),
    "frame pipeline": predictions(
        lambda m: make_pipeline(StandardScaler().set_output(transform="pandas"), m)
    ),
    "Polars": lambda m: cross_val_score(m, pl.from_pandas(X), pl.from_pandas(Y), **FOLDS),
    "one weight": lambda m: m.fit(X, Y, 2.0).predict(X),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", TOOLS)
def test_they_go_where_quantile_regressor_goes(name, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        theirs = TOOLS[name](QuantileRegressor(alpha=0.013))
        ours = TOOLS[name](GroupQuantileRegressor(alpha=0.013))
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
        for model in GroupQuantileRegressorIC(), GroupQuantileRegressorCV(cv=2):
            ours = TOOLS[name](model)
            assert ours.shape == theirs.shape and np.isfinite(ours).all()


@pytest.mark.parametrize("cv", [3, GroupKFold(3)], ids=str)
def test_groups_are_routed_to_a_splitter_that_uses_them_as_for_lasso(cv):
    def fitted(model, **given):
        outer = model_selection.cross_validate(
            model, X, Y, cv=GroupKFold(2), params=given, return_estimator=True, error_score="raise"
        )
        return outer["estimator"][0]

    rows, model = next(GroupKFold(2).split(X, Y, G))[0], GroupQuantileRegressorCV(cv=cv)
    by_hand = (
        clone(model).fit(X.iloc[rows], Y.iloc[rows], groups=groups)
        for groups in (None if cv == 3 else G.iloc[rows], G.iloc[rows])
    )
    with sklearn.config_context(enable_metadata_routing=True):
        assert fitted(LassoCV(cv=cv), groups=G).alpha_ > 0
        unasked = fitted(make_pipeline(model), groups=G)[0]
        asked = fitted(clone(model).set_fit_request(groups="patients"), groups=G, patients=G)
    for ours, wanted in zip((unasked, asked), by_hand, strict=True):
        np.testing.assert_array_equal(ours.cv_losses_, wanted.cv_losses_)


def test_the_advice_on_a_categorical_column_that_carries_the_signal():
    table = X.assign(code=pd.Categorical(np.arange(61) % 3))
    y, model = Y / 3 + 9.0 * (np.arange(61) % 3 == 1), GroupQuantileRegressor(alpha=0.01)
    whole = feature_selection.SelectFromModel(
        model, max_features=1, importance_getter="feature_importances_"
    )
    assert list(whole.fit(table, y).get_feature_names_out()) == ["code"]
    coder = compose.make_column_transformer((OneHotEncoder(), ["code"]), remainder="passthrough")
    steps = make_pipeline(coder, feature_selection.RFE(model, n_features_to_select=1))
    assert list(steps.fit(table, y).get_feature_names_out()) == ["onehotencoder__code_1"]
