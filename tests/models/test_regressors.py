import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.utils.estimator_checks import check_estimator

from metava import InputError, MetavaWarning
from metava.models.regressors import gb2
from metava.models.regressors.bagging import CorrectedBagging
from metava.models.regressors.boosting import BoostedTrees
from metava.models.regressors.forest import RandomForest
from metava.models.regressors.gamma import GammaRegression
from metava.models.regressors.gb2 import GB2Regression, negative_log_likelihood
from metava.models.regressors.group_lasso import GroupLasso, Members
from metava.models.regressors.interactions import InteractionLasso
from metava.models.regressors.kriging import CORRELATIONS, Kriging
from metava.models.regressors.linear import LeastSquares
from metava.models.regressors.network import NeuralNetwork
from metava.models.regressors.ntk import TangentKernelRidge


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "regressor",
    [
        LeastSquares(),
        Kriging(),
        Kriging(trend="linear"),
        GammaRegression(),
        GB2Regression(starts=5, max_iter=30),
        InteractionLasso(folds=2, max_iter=20),
        BoostedTrees(n_estimators=10, learning_rate=0.5),
        RandomForest(n_estimators=5),
        CorrectedBagging(n_estimators=20),
        TangentKernelRidge(),
        NeuralNetwork(networks=2, max_iter=30),
    ],
    ids=repr,
)
def test_scikit_learn_checks(regressor):
    results = check_estimator(regressor, on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_gamma_matches_r(data):
    table = pd.read_csv(data / "gamma_data.csv")
    r = json.loads((data / "gamma_fit.json").read_text())
    fit = GammaRegression().fit(table.drop(columns="y"), table["y"])
    assert [fit.intercept_, *fit.coef_] == pytest.approx(list(r["coefficients"].values()), abs=1e-7)
    assert fit.shape_ == pytest.approx(r["shape_ml"], rel=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_gamma_solves_its_score_equations_where_irls_fails(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((160, 8))
    y = rng.gamma(0.3, np.exp(X @ rng.normal(0, 3, 8)))
    fit = GammaRegression().fit(X, y)
    assert fit.converged_
    assert np.abs((y / fit.predict(X) - 1) @ X).max() < 1e-5


def test_gamma_ignores_collinear_columns(rng):
    X, y = rng.random((80, 2)), rng.gamma(2, size=80)
    padded = np.column_stack([X, X.sum(axis=1), np.ones(80), np.zeros(80)])
    expected = GammaRegression().fit(X, y).predict(X)
    assert GammaRegression().fit(padded, y).predict(padded) == pytest.approx(expected)


def test_gamma_refuses_a_response_of_zero(rng):
    with pytest.raises(InputError, match="row 2 has 0"):
        GammaRegression().fit(rng.random((3, 1)), [1, 0, 2])


@pytest.mark.parametrize("kind", [GammaRegression, GB2Regression, InteractionLasso])
def test_a_fit_that_stops_early_warns(kind, rng):
    X = rng.random((200, 12))
    y = rng.gamma(0.5, np.exp(X @ rng.normal(size=12))) if kind is GammaRegression else X.sum(1)
    with pytest.warns(MetavaWarning, match="did not converge") as caught:
        kind(max_iter=1).fit(X, y)
    assert len(caught) == 1


def test_gamma_does_not_take_the_optimisers_word(rng, monkeypatch):
    from statsmodels.genmod.generalized_linear_model import GLM

    overflowing = SimpleNamespace(params=np.array([1e3, 0]), mle_retvals={"converged": True})
    monkeypatch.setattr(GLM, "fit", lambda *_, **__: overflowing)
    with pytest.warns(MetavaWarning, match="did not converge"):
        GammaRegression().fit(rng.random((30, 1)), rng.gamma(2, size=30))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_gb2_does_not_converge_on_a_non_finite_likelihood(rng, monkeypatch, value):
    monkeypatch.setattr(gb2, "negative_log_likelihood", lambda point, *_: (value, 0 * point))
    with pytest.warns(MetavaWarning, match="did not converge"):
        GB2Regression().fit(rng.random((30, 1)), rng.gamma(2, size=30))


@pytest.mark.parametrize(("shift", "sign"), [(5.0, 1), (-100.0, 1), (5.0, -1)])
def test_gb2_recovers_known_parameters(shift, sign, rng):
    a, p, q, coef = 2.0, 1.5, 2.5, np.array([1.0, -0.7])
    X = rng.random((10_000, 2))
    scale = np.exp(2 + X @ coef)
    y = scale * stats.betaprime(p, q).rvs(len(X), rng) ** (1 / a) - shift
    fit = GB2Regression(random_state=0).fit(X, sign * y)
    assert fit.shapes_ == pytest.approx([a, p, q], rel=0.25)
    assert fit.coef_ == pytest.approx(coef, abs=0.06)
    assert fit.shift_ == pytest.approx(shift, abs=0.25)
    mean = scale * stats.betaprime(p, q).expect(lambda x: x ** (1 / a))
    assert sign * fit.predict(X) + shift == pytest.approx(mean, rel=0.05)


def test_gb2_density_and_gradient(rng):
    design, excess, at = rng.normal(size=(50, 3)), rng.gamma(2, size=50), rng.normal(0, 0.5, 7)
    value, gradient = negative_log_likelihood(at, design, excess)
    a, p, tail, margin = np.exp(at[:4])
    power = ((excess + margin) / np.exp(design @ at[4:])) ** a
    density = stats.betaprime(p, (1 + tail) / a).pdf(power) * a * power / (excess + margin)
    assert value == pytest.approx(-np.log(density).mean())
    numerical = optimize.approx_fprime(at, lambda x: negative_log_likelihood(x, design, excess)[0])
    assert gradient == pytest.approx(numerical, abs=1e-5)


def test_gb2_keeps_its_mean_finite_on_data_without_one(rng):
    X = rng.random((500, 1))
    fit = GB2Regression(random_state=0).fit(X, rng.pareto(0.7, 500))
    assert fit.shapes_[0] * fit.shapes_[2] > 1
    assert np.isfinite(fit.predict(1e6 * X - 5e5)).all()


@pytest.mark.parametrize("variogram", CORRELATIONS)
@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_kriging_interpolates_and_averages_duplicates(trend, variogram, rng):
    X, y = rng.random((60, 4)), rng.normal(size=(60, 2))
    y[:, 0] = np.sin(3 * X).sum(axis=1)
    model = Kriging(trend=trend, variogram=variogram)
    assert model.fit(X, y).predict(X) == pytest.approx(y, abs=1e-6)
    assert model.fit([*X, *X], [*y, *(y + 2)]).predict(X) == pytest.approx(y + 1, abs=1e-6)


def test_kriging_solves_the_textbook_system(rng):
    X, new = rng.random((30, 3)), rng.random((5, 3))
    y = np.sin(4 * X).sum(axis=1) + rng.normal(0, 0.2, 30)
    fit = Kriging().fit(X, y)

    def variogram(first, second):
        h = np.linalg.norm(first[:, None] - second, axis=2)
        return (h > 0) * (fit.nuggets_[0] + 1 - np.exp(-3 * (h / fit.ranges_[0]) ** 2))

    system = np.block([[variogram(X, X), np.ones((30, 1))], [np.ones(30), 0]])
    weights = np.linalg.solve(system, np.vstack([variogram(X, new), np.ones(5)]))[:-1]
    assert fit.predict(new) == pytest.approx(y @ weights)


def test_universal_kriging_extrapolates_a_plane(rng):
    X, new = rng.random((20, 2)), 10 + rng.random((5, 2))
    fit = Kriging(trend="linear").fit(X, 1 + X @ [2, 3])
    assert fit.predict(new) == pytest.approx(1 + new @ [2, 3])


@pytest.mark.parametrize("rows", [11, 60])
def test_group_lasso_meets_its_optimality_conditions(rows, rng):
    X, groups = rng.normal(size=(rows, 12)), np.arange(15) // 3
    columns = np.array([*range(12), 0, 7, 11])  # The last group overlaps three others.
    y = X[:, :4].sum(axis=1, keepdims=True) + 7
    lasso = GroupLasso(X, Members(columns, np.full(15, (3 * rows) ** -0.5), groups), y)
    penalty = 0.2 * float(lasso.greatest[0])
    assert lasso.solve(0, penalty, 1000)
    pull = ((y - lasso.predict(X))[:, 0] @ X[:, columns]).reshape(5, 3) / np.sqrt(3 * rows)
    b = lasso.shrunk.reshape(5, 3)
    held = b.any(axis=1)
    assert held[0] and not held.all()
    wanted = penalty * b[held] / np.linalg.norm(b[held], axis=1)[:, None]
    assert pull[held] == pytest.approx(wanted, abs=0.05 * penalty)
    assert (np.linalg.norm(pull[~held], axis=1) < penalty).all()


def test_interactions_finds_slopes_by_category_and_products(rng):
    numbers, level = rng.random((600, 5)), rng.integers(0, 4, 600)
    X = np.column_stack([numbers, np.eye(4)[level, 1:]])
    y = np.array([3, -2, 0, 1])[level] * numbers[:, 0] + 4 * numbers[:, 1] * numbers[:, 2]
    assert InteractionLasso(random_state=0).fit(X[:150], y[:150]).score(X[150:], y[150:]) > 0.995
    assert LeastSquares().fit(X[:150], y[:150]).score(X[150:], y[150:]) < 0.9


def test_exported_trees_predict_as_scikit_learn_does(rng):
    X, new = rng.random((100, 4)).round(1), rng.random((333, 4)).round(2)
    y = np.sin(5 * X).prod(axis=1)
    ours = BoostedTrees(n_estimators=30, max_depth=6, random_state=1).fit(X, y)
    theirs = GradientBoostingRegressor(**ours.get_params()).fit(X, y)
    assert ours.predict(new) == pytest.approx(theirs.predict(new), abs=1e-12)


def test_the_exported_forest_predicts_as_scikit_learn_does(rng):
    X, new = rng.random((100, 4)).round(1), rng.random((333, 4)).round(2)
    y = np.sin(5 * X).prod(axis=1)
    ours = RandomForest(n_estimators=20, random_state=1).fit(X, y)
    theirs = RandomForestRegressor(**ours.get_params()).fit(X, y)
    assert ours.predict(new) == pytest.approx(theirs.predict(new), abs=1e-12)


def test_the_exported_network_predicts_as_scikit_learn_does(rng):
    X, new = rng.random((100, 4)), rng.random((50, 4))
    y, options = np.sin(3 * X).prod(axis=1), {"hidden_layer_sizes": (8, 4), "random_state": 1}
    ours = NeuralNetwork(networks=1, **options).fit(X, y)
    theirs = MLPRegressor(activation="tanh", solver="lbfgs", alpha=0.1, tol=1e-3, max_iter=2000)
    fitted, asked = ((rows - X.mean(axis=0)) / np.ptp(X, axis=0) for rows in (X, new))
    theirs.set_params(**options).fit(fitted, (y - y.mean()) / y.std())
    assert ours.predict(new) == pytest.approx(y.mean() + y.std() * theirs.predict(asked))


@pytest.mark.parametrize("kind", [RandomForest, NeuralNetwork])
@pytest.mark.parametrize("unit", [2.0**-40, 2.0**30])
def test_the_unit_of_the_labels_does_not_matter(kind, unit, rng):
    X = rng.random((80, 3))
    y = np.sin(3 * X).sum(axis=1)
    plain, scaled = (kind(random_state=0).fit(X, y * k).predict(X) / k for k in (1, unit))
    assert scaled == pytest.approx(plain)
    assert plain.std() > 0.8 * y.std()
