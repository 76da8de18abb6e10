import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import metava
from metava import InputError, Market, MetavaWarning
from metava.io import read_labels
from metava.models import make_model
from metava.models.copula.distributions import MARGINALS, Gamma, gamma_quantile
from metava.models.copula.families import Copula, fit_copula
from metava.models.copula.joint import score_draws
from metava.models.state import from_state, to_state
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
    uniforms = Gamma(model).uniforms(contracts, labels[["delta1"]].to_numpy())
    assert uniforms[:, 0] == pytest.approx(levels, abs=1e-5)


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
    shapes = model.marginals_.model.shapes_
    scores = stats.norm.ppf(stats.gamma.cdf(ratios * shapes, shapes))
    assert np.corrcoef(scores.T)[0, 1:] == pytest.approx(model.copula_.parameters["rho"], abs=0.02)


@pytest.mark.parametrize("family", ["independence", "gaussian", "t", "gumbel", "clayton"])
def test_a_copula_only_adds_noise_of_the_known_variance(family, study):
    marginals, alone = (make_model(name).fit(*study) for name in ("gamma", "copula-independence"))
    model = alone.joined_by(fit_copula(family, alone.uniforms_))
    contracts = pd.concat([study[0]] * 60)
    guess, means = model.predict(contracts), marginals.predict(contracts)
    ratios = np.ma.array(guess) / means
    assert ratios.mean(axis=0).data == pytest.approx(1, abs=0.02)
    assert ratios.var(axis=0).data == pytest.approx(1 / (10 * marginals.shapes_), rel=0.1)
    assert (guess == make_model(f"copula-{family}").fit(*study).predict(contracts)).all()


@pytest.mark.parametrize("marginal", MARGINALS)
def test_any_marginal_keeps_its_means_and_its_draws_score_as_true_deltas_would(marginal, study):
    contracts, labels = study[0].assign(survivorShip=2.0), 2 * study[1][["delta1", "delta3"]]
    holding = np.flatnonzero((labels != 0).all(axis=1))
    known, row = (contracts.iloc[holding[1:]], labels.iloc[holding[1:]], contracts), holding[0]
    model = make_model("copula-gaussian", marginal=marginal).fit(*known)
    means = make_model(marginal).fit(*known).predict(contracts)
    assert model.means(contracts) == pytest.approx(means)
    assert (from_state(to_state(model)).predict(contracts) == model.predict(contracts)).all()
    assert stats.kstest(model.uniforms_.ravel(), "uniform").statistic < 0.25

    copula, alone = Copula("gaussian", 2, {"rho": 0.8}), Copula("independence", 2)
    same = contracts.iloc[[row] * 2000]
    drawn = model.joined_by(copula).sample(same, 1)[:, 0]
    assert (np.abs(drawn.mean(axis=0) - means[row]) < 0.1 * drawn.std(axis=0)).all()
    assert (
        np.diag(stats.spearmanr(drawn, model.marginals_.uniforms(same, drawn))[0], 2) < -0.99
    ).all()
    right, wrong = score_draws(model.marginals_, [copula, alone], same, drawn, 1)
    for name in ("single_coverage", "joint_coverage", "sum_coverage"):
        assert right[name] == pytest.approx(0.95, abs=0.015)
    assert right["correlation"] == pytest.approx(0.8, abs=0.03)
    assert right["log_score"] == pytest.approx(-np.log(1 - 0.8**2) / 2, abs=0.06)
    assert wrong["sum_coverage"] < right["sum_coverage"] and wrong["log_score"] == 0


@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_the_last_bit_of_a_fit_does_not_change_the_draws(family):
    first, second = (
        Copula(family, 5, {"rho": rho} | ({"df": 3.0} if family == "t" else {})).sample(100, 0)
        for rho in (0.8, 0.8 + 1e-9)
    )
    assert first == pytest.approx(second, abs=1e-6)


def test_estimate_takes_a_marginal(data):
    source, labels = data / "study_100.csv", metava.io.read_labels(data / "study_100.study.csv")
    options = {"labels": labels[:80], "marginal": "kriging"}
    guess = metava.estimate(source, model="copula-t", save_model="m.metava", **options)
    assert [guess.attrs["summary"][key] for key in ("model", "marginal")] == ["copula-t", "kriging"]
    pd.testing.assert_frame_equal(metava.predict("m.metava", source), guess)
    assert not guess.equals(metava.estimate(source, model="copula-t", labels=labels[:80]))
    with pytest.raises(InputError, match="--marginal is for a copula"):
        metava.estimate(source, **options)
