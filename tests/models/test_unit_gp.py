import numpy as np
import pandas as pd
import pytest

import metava
from metava import Market, metrics
from metava.io.inforce.products import read_catalogue
from metava.models import make_model
from metava.portfolio import modern
from metava.portfolio.table import AMOUNTS, exposures

TARGETS = ["fmv", "delta1", "delta2", "delta3"]
LABELS = 240


def fit(contracts, labels):
    return make_model("unit-gp", catalogue=read_catalogue(None, "typical", None)).fit(
        contracts, labels[TARGETS]
    )


@pytest.fixture(scope="module")
def fitted():
    drawn = metava.generate(preset="modern", contracts=700, seed=8, behaviour="typical")
    contracts = metava.read_portfolio(drawn, behaviour="typical")
    truth = metava.value(drawn, behaviour="typical", paths=128)
    return fit(contracts[:LABELS], truth[:LABELS]), contracts, truth[TARGETS]


def test_it_fits_a_modern_book_and_knows_how_well(fitted):
    model, contracts, truth = fitted
    others, truth = contracts[LABELS:], truth[LABELS:].to_numpy()
    guess, sd = model.predict(others), model.predict_sd(others)
    assert min(map(metrics.ccc, truth.T, guess.T)) > 0.96
    assert 0.92 < (np.abs(guess - truth) <= 1.96 * sd)[truth != 0].mean() < 0.985


def test_an_index_that_is_not_held_has_no_delta_but_an_empty_account_has_a_value(fitted):
    model, contracts, truth = fitted
    held = exposures(contracts, Market())
    for answer in (model.predict(contracts), model.predict_sd(contracts)):
        assert ((answer[:, 1:] == 0) == (held[:, :3] == 0)).all()
    empty = (held.sum(axis=1) == 0) & (contracts.index >= LABELS)
    assert metrics.ccc(truth["fmv"][empty], model.predict(contracts[empty])[:, 0]) > 0.95


def test_neither_the_contracts_sizes_nor_their_order_matter(fitted):
    model, contracts, truth = fitted
    sizes = np.random.default_rng(0).lognormal(0, 3, len(contracts))
    money = [*AMOUNTS, *modern.AMOUNTS, *contracts.filter(like="FundValue")]
    skewed = contracts.assign(**contracts[money].mul(sizes, axis=0))
    again = fit(skewed[:LABELS][::-1], truth.mul(sizes, axis=0)[:LABELS][::-1])
    guess = again.predict(skewed[::-1])[::-1] / sizes[:, None]
    assert guess == pytest.approx(model.predict(contracts), rel=1e-3, abs=5)


def test_left_out_scores_have_the_sign_and_size_of_a_refits_errors(study):
    contracts, labels = study[0], study[1][["delta1", "delta3"]]
    scores = make_model("unit-gp").fit(contracts, labels).left_out_scores(contracts)[:10]
    blind = make_model("unit-gp").fit(contracts[10:], labels[10:], contracts)
    errors, held = labels[:10].to_numpy() - blind.predict(contracts[:10]), scores != 0
    refitted = errors[held] / blind.predict_sd(contracts[:10])[held]
    assert metrics.ccc(refitted, scores[held]) > 0.8


def test_estimate_measures_its_totals_and_writes_each_contracts_error(examples):
    source = examples / "inforce.csv"
    options = {"size": 80, "sampler": "random", "targets": ["fmv", "delta1"], "paths": 128}
    guess = metava.estimate(source, model="unit-gp", save_model="m.metava", **options)
    assert [*guess] == ["recordID", "fmv", "delta1", "fmv_se", "delta1_se"]
    assert guess.attrs["summary"]["audit"] > 0
    pd.testing.assert_frame_equal(metava.predict("m.metava", source), guess)
