from dataclasses import replace

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import metava
from metava import InputError, Market
from metava.io import read_labels
from metava.lanes.vectors import WIDTH, load, store
from metava.metrics import score
from metava.models import make_model
from metava.models.structural import model as structural
from metava.models.structural.approximation import YARDSTICKS, Approximation
from metava.models.structural.closed_form import World, present_values
from metava.models.structural.correction import GaussianProcess
from metava.models.structural.matern import Kernel, Sites, negative_log_likelihood, tune
from metava.models.structural.payoffs import high_water_mark
from metava.models.structural.special import exp, log, normal, scaled_normal, sqrt
from metava.portfolio.table import AMOUNTS, exposures

TARGETS = ["fmv", "delta1", "delta5", "rho10y", "rho30y"]


@pytest.fixture(scope="module")
def model(book):
    return make_model("auto").fit(book[0][::4], book[1][["recordID", *TARGETS]], book[0])


@pytest.fixture
def sites():
    rng = np.random.default_rng(0)
    product = rng.integers(0, 4, 30)
    loadings = rng.normal(size=(2, 30, 3)) * (rng.random((2, 30, 1)) < 0.8)
    return Sites(rng.normal(size=(30, 2)), np.column_stack([product // 2, product]), loadings)


def ccc(model, contracts, truth):
    guess = pd.DataFrame(model.predict(contracts), columns=model.targets_)
    guess["recordID"] = contracts["recordID"].to_numpy()
    return score(truth[truth["recordID"].isin(guess["recordID"])], guess)["ccc"]


def in_lanes(function, *arguments):
    rows = np.array([np.broadcast_to(argument, WIDTH) for argument in arguments], float)
    function(rows)
    return rows[0]


@numba.njit
def mark(x):
    store(x[0], high_water_mark(load(x[0]), load(x[1]), x[2, 0], load(x[3]), load(x[4])))


@pytest.mark.parametrize(
    ("ours", "theirs", "x", "error"),
    [
        (sqrt, np.sqrt, np.geomspace(1e-30, 1e30, WIDTH), 1e-15),
        (log, np.log, np.geomspace(1e-30, 1e100, WIDTH), 1e-13),
        (log, np.log, np.linspace(0.6, 1.5, WIDTH), 1e-12),
        (exp, np.exp, np.linspace(-200, 200, WIDTH), 1e-12),
        (normal, special.ndtr, np.linspace(-20, 8, WIDTH), 1e-9),
        (normal, special.ndtr, np.linspace(-1e-9, 1e-9, WIDTH), 1e-13),
    ],
)
def test_special_functions(ours, theirs, x, error):
    kernel = numba.njit(lambda rows: store(rows[0], ours(load(rows[0]))))
    assert in_lanes(kernel, x) == pytest.approx(theirs(x), rel=error, abs=0)


def test_a_vast_factor_on_a_vanishing_tail():
    x = np.linspace(-90, 3, WIDTH)
    kernel = numba.njit(lambda rows: store(rows[0], scaled_normal(load(rows[0]), load(rows[1]))))
    expected = np.exp(x**2 / 2 + special.log_ndtr(x))
    assert in_lanes(kernel, x, x**2 / 2) == pytest.approx(expected, rel=1e-8)


def test_more_scenarios_than_lanes(book):
    policies = Approximation(book[0][::25], Market()).policies
    scales = np.linspace(0.5, 1.5, WIDTH + 3)[:, None]

    def values(rows):
        names = ("account", "volatility", "fees")
        moved = replace(
            policies, **{name: getattr(policies, name) * scales[rows] for name in names}
        )
        return present_values(moved, World(Market(), np.full(360, 0.03) * scales[rows], 0))

    assert (values(slice(None))[:, -5:] == values(slice(-5, None))).all()


@pytest.mark.parametrize(("drift", "base"), [(0.0, 1.0), (0.02, 1.4), (-0.02, 0.8)])
def test_high_water_mark_against_simulation(drift, base):
    steps = np.random.default_rng(0).normal(drift - 0.15**2 / 2, 0.15, (100_000, 15))
    simulated = np.exp(steps.cumsum(axis=1)).max(axis=1).clip(base).mean()
    formula = in_lanes(mark, 1.0, np.exp(15 * drift), base, 0.15 * np.sqrt(15), 0.15)[0]
    assert formula == pytest.approx(simulated, rel=0.02)


def test_the_approximations_follow_the_engine_for_every_product(book):
    contracts, truth = book
    rough = Approximation(contracts, Market())
    parts = rough.parts(TARGETS)
    for name in TARGETS:
        error = parts[name][:, :-YARDSTICKS].sum(axis=1) * rough.size - truth[name]
        by_product = error.abs().groupby(contracts["productType"], observed=True).mean()
        assert by_product.max() < 0.12 * truth[name].std(), name
    for column, name in enumerate(["death_benefit", "living_benefit", "risk_charge"]):
        total = abs(parts["fmv"][:, column] @ rough.size)
        assert total == pytest.approx(truth[name].sum(), rel=0.05)


@pytest.mark.parametrize("months", [5, 11])
def test_a_renewal_leaves_the_anniversaries_where_they_were(book, months):
    contracts = book[0][book[0]["productType"] == "ABRU"]
    contracts = contracts.assign(
        matDate=contracts["issueDate"] + pd.DateOffset(months=180 + months)
    )
    short = contracts.assign(matDate=contracts["currentDate"] + pd.DateOffset(months=months))
    for table in (contracts, short):
        rough = Approximation(table, Market())
        total = rough.parts(["fmv"])["fmv"][:, :-YARDSTICKS].sum(axis=1) @ rough.size
        assert total == pytest.approx(metava.value(table, greeks="none")["fmv"].sum(), rel=0.01)


def test_likelihood_gradient(sites):
    rng = np.random.default_rng(1)
    residuals, at = rng.normal(size=(2, 30)), rng.normal(size=17)

    def at_logs(x):
        kernel = Kernel(np.exp(x[:2]), np.exp(x[2:]).reshape(5, 3))
        return negative_log_likelihood(kernel, sites, residuals)

    numerical = optimize.approx_fprime(at, lambda x: at_logs(x)[0], 1e-6)
    assert at_logs(at)[1] == pytest.approx(numerical, abs=1e-4)


def test_process_against_the_textbook_formulas(sites):
    residuals = np.random.default_rng(1).normal(size=(2, 20))
    process = GaussianProcess.fit(sites.take(slice(20)), residuals)
    new, joint = sites.take(slice(20, None)), next(process.kernel.matrices(sites))
    old = np.flatnonzero(sites.live[0, :20])
    gain = np.linalg.solve(joint[np.ix_(old, old)], joint[old, 20:]).T
    posterior = (joint[20:, 20:] - gain @ joint[old, 20:]) * process.amplitudes[0]
    assert process.mean(new)[0] == pytest.approx(gain @ residuals[0, old], abs=1e-4)
    assert process.variance(new)[0] == pytest.approx(posterior.diagonal(), rel=1e-4)
    shared = gain * process.errors[0, old] ** 2 @ gain.T
    robust = shared.sum() - shared.trace() + posterior.trace()
    total = process.total_variance(new, np.ones(10), np.ones((1, 10)))[0, 0]
    assert total == pytest.approx(max(posterior.sum(), robust), rel=1e-4)


def test_accuracy_on_contracts_not_fitted(model, book):
    assert ccc(model, book[0][1::2], book[1]).min() > 0.99


def test_beats_interactions_on_the_published_contracts(public):
    contracts = metava.read_portfolio(public / "published_340.csv")
    labels = read_labels(public / "published_340.csv")[["recordID", "fmv", "delta1", "rho10y"]]
    ours, theirs = (
        ccc(make_model(name).fit(contracts[::2], labels, contracts), contracts[1::2], labels)
        for name in ("auto", "interactions")
    )
    assert (1 - ours < (1 - theirs) / 2).all()


def test_finds_that_the_study_settles_a_year_late(study, model):
    assert (make_model("auto").fit(*study).delay_, model.delay_) == (1, 0)


def test_is_homogeneous_in_money(model, book):
    contracts = book[0][:50]
    money = [*AMOUNTS, *contracts.filter(like="FundValue")]
    larger = contracts.assign(**1000 * contracts[money])
    for method in (model.predict, model.predict_sd, model.total_se):
        assert method(larger) == pytest.approx(1000 * method(contracts), rel=1e-4)
    assert not model.outside(larger).any()


def test_zero_without_exposure_or_term(model, book):
    contracts = book[0]
    unexposed = exposures(contracts, Market())[:, 4] == 0
    assert unexposed.any() and not model.predict(contracts)[unexposed, 2].any()
    for over in [
        contracts.assign(matDate=contracts["issueDate"]),
        contracts.assign(**0 * contracts[[*AMOUNTS, *contracts.filter(like="FundValue")]]),
    ]:
        assert not model.predict(over).any() and not model.total_se(over).any()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_contracts_stay_finite(model, book):
    contracts, year = book[0][::10], pd.Timedelta(days=365)
    for odd in [
        contracts.assign(**0 * contracts.filter(like="FundValue")),
        contracts.assign(gbAmt=0.0, gmwbBalance=0.0),
        contracts.assign(matDate=contracts["currentDate"] + 70 * year),
        contracts.assign(birthDate=contracts["currentDate"] - 125 * year),
        contracts.assign(
            issueDate=contracts["currentDate"], matDate=contracts["currentDate"] + year
        ),
    ]:
        assert np.isfinite(model.predict(odd)).all() and np.isfinite(model.predict_sd(odd)).all()


def test_intervals_cover_most_contracts_and_are_not_idle(model, book):
    contracts, truth = book[0][1::2], book[1][TARGETS][1::2].to_numpy()
    errors, sd = np.abs(model.predict(contracts) - truth), model.predict_sd(contracts)
    assert ((errors <= 1.96 * sd).mean(axis=0) > 0.88).all()
    assert ((errors > 0.5 * sd).mean(axis=0) > 0.1).all()


def test_total_se_of_one_contract_and_from_a_sample(model, book, monkeypatch):
    contracts = book[0]
    assert model.total_se(contracts[1:2]) == pytest.approx(model.predict_sd(contracts[1:2])[0])
    exact = model.total_se(contracts)
    monkeypatch.setattr(structural, "SAMPLE", 500)
    assert model.total_se(contracts) == pytest.approx(exact, rel=0.35)


def test_many_groups_share_a_few_passes_and_keep_their_own_errors(model, book, monkeypatch):
    contracts, passes, ask = book[0], [], model._ask
    groups = [np.arange(0), *np.arange(900).reshape(3, -1).T, np.arange(500), np.arange(0)]
    monkeypatch.setattr(model, "_ask", lambda *args: passes.append(1) or ask(*args))
    together = model.total_ses(contracts, groups)
    assert len(passes) < 10
    assert not together[[0, -1]].any()
    for place in (1, 85, 86, 300, 301):
        alone = model.total_se(contracts.iloc[groups[place]])
        assert together[place] == pytest.approx(alone, rel=1e-5)


def test_refuses_too_many_representatives(book):
    with pytest.raises(InputError, match="at most 3,000"):
        make_model("auto").fit(pd.concat([book[0]] * 4), pd.concat([book[1]] * 4))


def test_tuning_warns_when_its_objective_is_not_finite(sites):
    with pytest.warns(metava.MetavaWarning, match="did not converge"), np.errstate(all="ignore"):
        tune(sites, np.full((2, 30), 1e200))
