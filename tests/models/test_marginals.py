import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import metava
from metava import Market, MetavaWarning
from metava.io import read_labels
from metava.models import make_model
from metava.models.copula.families import fit_copula
from metava.models.copula.model import CopulaModel, gamma_quantile
from metava.portfolio.table import exposures


def test_gamma_is_the_papers_model(study, data):
    """Equations 3 to 10 and 12, straight from the study's own file layout."""
    raw, (contracts, labels) = pd.read_csv(data / "study_100.csv"), study
    accounts = raw.filter(like="FundValue").to_numpy() @ np.array(Market().fund_map)
    amounts = np.column_stack([raw[["gmdbAmt", "gmwbAmt", "gmmbAmt"]], accounts])
    w = amounts @ amounts.mean(axis=0) / (amounts**2).sum(axis=1)
    dummies = pd.get_dummies(raw[["gender", "productType"]], drop_first=True)
    x = np.column_stack([w[:, None] * amounts / 1e5, raw[["age", "ttm"]], dummies, w**0])
    y = -w * labels["delta1"].to_numpy()
    fitted = (np.arange(100) < 90) & (y > 0)
    glm = sm.GLM(y[fitted], x[fitted], sm.families.Gamma(sm.families.links.Log()))
    mean = glm.fit(tol=1e-13, maxiter=1000).predict(x)

    model = make_model("gamma").fit(contracts[:90], labels[["recordID", "delta1"]], contracts)
    assert model.regressors_[0].n_features_in_ == 15
    assert model.predict(contracts)[:, 0] == pytest.approx(-mean / w * (accounts[:, 0] > 0), 1e-5)
    shape = model.shapes_[0]
    levels = stats.gamma.cdf(y, shape, scale=mean / shape)[y > 0]
    assert model.uniforms(contracts, labels)[:, 0] == pytest.approx(levels, abs=1e-5)


def test_gamma_stays_sane_on_the_published_contracts_with_products_missing(public):
    contracts = metava.read_portfolio(public / "published_340.csv")
    labels = read_labels(public / "published_340.csv")
    chosen = contracts.query("productType not in ['ABRP', 'WBSU']").sample(120, random_state=0)
    with pytest.warns(MetavaWarning, match="ABRP, WBSU"):
        model = make_model("gamma").fit(chosen, labels, contracts)
    guess, truth = model.predict(contracts), labels[model.targets_].to_numpy()
    assert (guess <= 0).all() and guess.min() > 3 * truth.min()
    assert guess.sum(axis=0) == pytest.approx(truth.sum(axis=0), rel=0.4)
    model.ceilings_[:] = np.inf
    assert model.predict(contracts).min() < 10 * truth.min()


def test_an_index_that_nobody_holds_has_no_delta(study):
    contracts = study[0].assign(FundValue5=0.0, FundValue10=0.0)
    guess = make_model("gamma").fit(contracts, study[1].assign(delta5=0.0)).predict(contracts)
    assert ((guess == 0) == (exposures(contracts, Market()) == 0)).all()


@pytest.mark.parametrize("shape", [0.1, 0.8, 3, 500])
def test_gamma_quantile(shape):
    levels = np.append(np.random.default_rng(0).random(1000), [1e-15, 1e-9, 0.5, 1 - 1e-9])
    exact = stats.gamma.ppf(levels, shape, scale=1 / shape)
    assert gamma_quantile(shape)(levels) == pytest.approx(exact, rel=1e-5, abs=0)


def test_joint_draws_have_the_marginals_and_the_copula(study):
    model = make_model("copula-gaussian").fit(*study)
    one = study[0][(model.means(study[0]) < 0).all(axis=1)][:1]
    ratios = (model.sample(one, 20_000)[0]) / model.means(one)
    assert ratios.mean(axis=0) == pytest.approx(1, abs=0.03)
    scores = stats.norm.ppf(stats.gamma.cdf(ratios * model.shapes_, model.shapes_))
    assert np.corrcoef(scores.T)[0, 1:] == pytest.approx(model.copula_.parameters["rho"], abs=0.02)


@pytest.mark.parametrize("family", ["independence", "gaussian", "t", "gumbel", "clayton"])
def test_a_copula_only_adds_noise_of_the_known_variance(family, study):
    marginals = make_model("gamma").fit(*study)
    copula = fit_copula(family, marginals.uniforms(*study))
    model = CopulaModel.from_marginals(marginals, copula)
    contracts = pd.concat([study[0]] * 60)
    guess, means = model.predict(contracts), marginals.predict(contracts)
    ratios = np.ma.array(guess) / means
    assert ratios.mean(axis=0).data == pytest.approx(1, abs=0.02)
    assert ratios.var(axis=0).data == pytest.approx(1 / (10 * model.shapes_), rel=0.1)
    assert (guess == make_model(f"copula-{family}").fit(*study).predict(contracts)).all()
