import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import ExtraTreeRegressor

import metava
from metava import InputError, Market, MetavaWarning
from metava.models import MODELS, make_model
from metava.models.features import design_features
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import PRODUCTS

KINDS = ["auto", "kriging", "gamma", "copula-clayton"]


def test_design_features(book):
    features = design_features(book[0])
    numbers = features.select_dtypes(float)
    assert list(features.select_dtypes("category")) == ["gender", "productType"]
    assert (numbers.min() == 0).all() and (numbers.max() == 1).all() and numbers.shape[1] == 15


def test_the_literature_has_34_features_and_only_values_and_greeks_are_targets(book):
    model = make_model("linear").fit(*book)
    assert model.regressors_[0].n_features_in_ == 34
    assert model.targets_ == ["fmv", *Market().delta_columns, *Market().rho_columns]


@pytest.mark.parametrize("name", KINDS)
def test_works_with_scikit_learn(name, book):
    contracts, labels = (frame[::4] for frame in book)
    pipeline = clone(make_pipeline(FunctionTransformer(), make_model(name)))
    folds = KFold(3, shuffle=True, random_state=0)
    scores = cross_val_score(pipeline, contracts, labels[["delta1", "delta4"]], cv=folds)
    assert np.isfinite(scores).all() and scores.max() > 0.3
    with pytest.raises(NotFittedError):
        make_model(name).predict(contracts)


@pytest.mark.parametrize("name", KINDS)
def test_survivorship_scales_labels_and_predictions(name, study):
    contracts, labels = study[0], study[1][["delta1", "delta2"]]
    alive = np.linspace(0.2, 3, len(contracts))
    plain = make_model(name).fit(contracts, labels)
    scaled = make_model(name).fit(contracts.assign(survivorShip=alive), labels.mul(alive, axis=0))
    expected = plain.predict(contracts) * alive[:, None]
    guess = scaled.predict(contracts.assign(survivorShip=alive))
    assert guess == pytest.approx(expected, rel=1e-3, abs=1)
    assert plain.predict(contracts[:0]).shape == (0, 2)


def test_a_dead_representative_is_left_out(study):
    contracts, labels = study
    dead = contracts.assign(survivorShip=np.arange(100) % 2.0)
    guess = make_model("linear").fit(dead, labels).predict(contracts)
    expected = make_model("linear").fit(contracts[1::2], labels, contracts).predict(contracts)
    assert guess == pytest.approx(expected)


def test_labels_from_another_engine(study):
    contracts, labels = study
    expected = make_model("linear").fit(contracts, labels["delta2"]).predict(contracts)
    theirs = labels[["recordID", "delta2"]][::-1].set_axis(["RecordID", "Delta2"], axis=1)
    model = make_model("linear").fit(contracts, theirs.assign(delta2_se=1))
    assert model.targets_ == ["delta2"]
    assert model.predict(contracts) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c, y: (c, y["fmv"].to_numpy()), "no value or Greek"),
        (lambda c, y: (c, y["fmv"][1:]), "100 contracts and 99 rows"),
        (lambda c, y: (c, y[1:]), "has no label"),
        (lambda c, y: (c, pd.concat([y, y[:1]])), "recordID .* twice"),
        (lambda c, y: (c, y.assign(FMV=1)), "'fmv' twice"),
        (lambda c, y: (c, y.assign(fmv=y["fmv"].shift())), "fmv is not a finite number"),
        (lambda c, y: (c, y.assign(delta6=-1)), "market has 5 indices"),
        (lambda c, y: (c, y.assign(rho20y=-1)), "tenors are 1y"),
        (lambda c, y: (c[:1], y), "at least 2"),
        (lambda c, y: (c.to_numpy(), y), "read_portfolio"),
        (lambda c, y: (c.drop(columns="gbAmt"), y), "no column 'gbAmt'"),
        (lambda c, y: (c.astype({"matDate": str}), y), "'matDate' is of the wrong type"),
        (lambda c, y: (c.assign(gbAmt=np.nan), y), "gbAmt is missing"),
        (lambda c, y: (c.assign(productType="WB"), y), "productType is not known"),
        (lambda c, y: (c.assign(FundValue11=1.0, FundFee11=0.0), y), "market has 10 funds"),
    ],
)
def test_bad_input(spoil, message, study):
    with pytest.raises(InputError, match=message):
        make_model("auto").fit(*spoil(*study))


def test_a_target_that_cannot_be_fitted_names_the_models_that_can(study):
    assert make_model("copula-t").covers(["recordID", "fmv", "delta2", "rho1y"]) == ["delta2"]
    with pytest.raises(InputError, match=r"cannot fit fmv\. These can: auto, .*neural-network\.$"):
        make_model("gamma").fit(study[0], study[1]["fmv"])


@pytest.mark.parametrize("given", [Ridge(), Ridge, "sklearn.linear_model:Ridge"])
def test_any_regressor(given, book):
    model = make_model(given).fit(book[0], book[1][["fmv", "rho30y"]])
    assert model.score(*book) > 0.6
    assert not hasattr(given, "coef_")


def test_the_seed_reaches_a_regressor(study):
    contracts, labels = study
    first, again, other = (
        make_model(ExtraTreeRegressor(), seed=seed).fit(contracts[:50], labels).predict(contracts)
        for seed in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize(
    ("given", "message"),
    [("krigin", "Did you mean 'kriging'"), (3, "not a model"), ("math:sqrt", "no arguments")],
)
def test_what_is_no_model(given, message):
    with pytest.raises(InputError, match=message):
        make_model(given)


@pytest.mark.parametrize("name", ["auto", "linear"])
def test_outside(name, study):
    contracts, labels = study
    with pytest.warns(MetavaWarning, match="No representative is of the product DBRP"):
        model = make_model(name).fit(contracts.query("productType != 'DBRP'"), labels, contracts)
    assert (model.outside(contracts) == (contracts["productType"] == "DBRP")).all()
    assert model.outside(contracts.assign(baseFee=0.05)).all()
    older = contracts["birthDate"] - pd.Timedelta(days=365 * 40)
    assert model.outside(contracts.assign(birthDate=older)).all()


@pytest.mark.parametrize("name", KINDS)
def test_another_market(name):
    market = Market(
        curve=metava.market.SwapCurve(tenors=(0.5, 20), rates=(0.01, 0.03)),
        indices=("Shares", "Bonds"),
        volatilities=(0.2, 0.05),
        correlations=((1, 0.1), (0.1, 1)),
        fund_map=((1, 0), (0, 1), (0.5, 0.5)),
    )
    contracts = metava.read_portfolio(metava.generate(contracts=380, market=market))
    truth = metava.value(contracts, market=market, paths=256)
    model = make_model(name, market=market).fit(contracts[::2], truth, contracts)
    assert model.targets_ == model.covers(["fmv", "delta1", "delta2", "rho6m", "rho20y"])
    guess = pd.DataFrame(model.predict(contracts), columns=model.targets_)
    assert guess["delta1"].corr(truth["delta1"]) > (0.99 if name == "auto" else 0.6)


@pytest.mark.filterwarnings("ignore::metava.errors.MetavaWarning")
@pytest.mark.parametrize("name", [name for name in MODELS if not make_model(name).covers(["fmv"])])
def test_gamma_models_refuse_too_few_representatives(name, study):
    with pytest.raises(InputError, match="too few to fit a gamma"):
        make_model(name).fit(study[0][:10], study[1])


@pytest.mark.filterwarnings("ignore::metava.errors.MetavaWarning")
@pytest.mark.parametrize("name", [name for name in MODELS if make_model(name).covers(["fmv"])])
@pytest.mark.parametrize("rows", [[0, 1], [0, 0, 0], [0, 1, 2, 3, 3]])
def test_tiny_and_repeated_samples(name, rows, study):
    contracts, labels = study
    zero = labels[["fmv"]].assign(rho1y=0.0)
    model = make_model(name).fit(contracts.iloc[rows], zero.iloc[rows], contracts)
    assert np.isfinite(model.predict(contracts)).all()


def test_a_model_imports_only_what_it_needs():
    code = (
        "import sys; from metava.models import make_model; assert 'sklearn' not in sys.modules;"
        "make_model('kriging'); make_model('auto');"
        "assert not {'statsmodels', 'metava.engine'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_models_named_as_able_are_those_that_fit_the_value(study):
    able = ", ".join(name for name in MODELS if make_model(name).covers(["fmv"]))
    with pytest.raises(InputError, match=f"These can: {able}.$"):
        make_model("copula-t").require(["fmv"])


@pytest.mark.parametrize("name", KINDS)
def test_products_are_known_by_name(name, study):
    contracts, labels = study[0], study[1][["delta1", "delta2"]]
    catalogue = Catalogue({"MINE": PRODUCTS["MBSU"], **PRODUCTS})
    recoded = contracts.astype({"productType": catalogue.dtype})
    built_in = make_model(name).fit(contracts, labels)
    own = clone(make_model(name, catalogue=catalogue)).fit(recoded, labels)
    assert (built_in.predict(recoded) == own.predict(contracts)).all()
    mine = contracts.assign(productType="MINE")
    with pytest.warns(MetavaWarning, match="No representative is of the product MINE"):
        assert np.isfinite(own.predict(mine)).all()
    with pytest.raises(InputError, match="not known to the model: MINE"):
        built_in.predict(mine)


def test_options_reach_the_model_or_its_regressor():
    assert make_model("kriging", variogram="spherical").regressor.variogram == "spherical"
    assert make_model("sklearn.linear_model:Ridge", alpha=0).regressor.alpha == 0
    assert make_model("copula-t", draws=3).draws == 3


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kriging", {"variogrm": "spherical"}, "no option 'variogrm'. Did you mean 'variogram'"),
        ("kriging", {"variogram": "round"}, "Unknown variogram 'round'"),
        ("copula-t", {"marginal": "linear"}, "Unknown marginal 'linear'"),
        ("copula-t", {"family": "gumbel"}, "no option 'family'"),
        ("unit-gp", {"depth": 2}, "It takes none"),
        ("ntk", {"depth": 1.5}, "depth must be a whole number above 0"),
        ("boosting", {"subsample": 2}, "at most 1"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(InputError, match=message):
        make_model(name, **options)
