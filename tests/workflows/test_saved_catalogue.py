"""Models know products by name, and a saved one carries its catalogue."""

import json
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import metava
from metava.models import Metamodel, make_model
from metava.models.state import from_state, to_state
from metava.portfolio.catalogue import Catalogue, LivingBenefit, Product
from metava.portfolio.products import FIRST_PRODUCTS, PRODUCTS
from metava.workflows.estimate.saved import SavedModel

pytestmark = pytest.mark.filterwarnings("ignore:(No representative|Contracts outside)")

QUICK = {"conventions": "study", "stream": "sobol", "paths": 1024, "greeks": "none", "size": 80}
MINE = Product(LivingBenefit(kind="maturity", fee=0.01, ratchet=True, ignores_roll_up_rate=True))
MODELS = ["two-fidelity", "structural", "linear"]


def with_mine(place):
    items = list(PRODUCTS.items())
    return Catalogue(dict([*items[:place], ("MINE", MINE), *items[place:]]))


def renamed(contracts):
    """The contracts among sixty copies of each product but the GMABs, whose copies must end."""
    copied = [name for name in FIRST_PRODUCTS if "AB" not in name]
    catalogue = Catalogue(
        {**FIRST_PRODUCTS, **{f"{p}{n}": PRODUCTS[p] for p in copied for n in range(60)}}
    )
    names = contracts["productType"].astype(str)
    names = names.mask(names.isin(copied), names + (np.arange(len(names)) % 60).astype(str))
    return catalogue, contracts.assign(productType=names.astype(catalogue.dtype))


def estimate(contracts, catalogue, **keywords):
    return metava.estimate(contracts, products=catalogue, **QUICK | keywords)


@pytest.fixture(scope="module")
def contracts():
    return metava.read_portfolio(metava.generate(contracts=1900, seed=2))


@pytest.mark.parametrize("model", MODELS)
def test_adding_a_product_changes_no_fit_and_no_saved_model(contracts, model):
    guess = estimate(contracts, PRODUCTS, model=model, save_model="m.metava")
    assert guess.attrs["summary"]["method"] == "metamodel"
    for catalogue in (with_mine(0), with_mine(9)):
        recoded = contracts.astype({"productType": catalogue.dtype})
        for again in (
            metava.predict("m.metava", recoded),
            estimate(recoded, catalogue, model=model),
        ):
            pd.testing.assert_frame_equal(again, guess, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("model", ["two-fidelity", "linear"])
@pytest.mark.slow
def test_a_thousand_products(contracts, model):
    catalogue, many = renamed(contracts)
    guess = estimate(many, catalogue, model=model, sampler="hkmeans", save_model="m.metava")
    assert len(metava.totals(guess, by_product=True)) == many["productType"].nunique() > 700
    if model == "two-fidelity":  # A dummy for each product leaves `linear` nothing to learn from.
        truth = metava.value(contracts, **{key: QUICK[key] for key in QUICK if key != "size"})
        assert guess["fmv"].corr(truth["fmv"]) > 0.98
    saved = SavedModel.load("m.metava")
    assert saved.simulation.catalogue == catalogue
    tracemalloc.start()
    again = saved.predict(many[:200])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    np.testing.assert_allclose(again["fmv"], guess["fmv"][:200], rtol=1e-9, atol=1e-5)


def test_the_structural_model_sees_only_the_terms_of_a_thousand_products(contracts):
    catalogue, many = renamed(contracts)
    labels = metava.value(contracts[::20], greeks="none", paths=64)
    plain = make_model("structural").fit(contracts[::20], labels)
    model = make_model("structural", catalogue=catalogue).fit(many[::20], labels)
    assert (from_state(to_state(model)).predict(many) == plain.predict(contracts)).all()


def test_products_that_a_saved_model_has_not_seen(contracts):
    estimate(contracts.query("productType != 'MBRU'"), with_mine(0), save_model="m.metava")
    new = contracts.query("productType == 'MBRU'").assign(productType="MINE")
    with pytest.warns(metava.MetavaWarning, match="It has seen no MINE. They were valued in full"):
        assert not metava.predict("m.metava", new)["fmv_se"].any()
    with pytest.raises(metava.InputError, match="OTHER"):
        metava.predict("m.metava", new.assign(productType="OTHER"))
    with pytest.warns(metava.MetavaWarning, match="other terms for MINE, and"):
        SavedModel.load("m.metava", Catalogue({**PRODUCTS, "MINE": PRODUCTS["MBRP"]}))


def test_version_1_opens_with_the_first_products_with_or_without_a_least_noise(data):
    path = data / "formats" / "model-two-fidelity-v1.metava"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("later.metava", "w") as later:
        document = json.loads(old.read("model.json"))
        document["model"]["least_noise"] = 0.25
        for name in old.namelist():
            later.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    for file, least in [(path, 0), ("later.metava", 0.25)]:
        saved = SavedModel.load(file)
        assert (saved.simulation.catalogue, saved.model.least_noise) == (FIRST_PRODUCTS, least)


def test_auto_chooses_between_two_named_models(contracts):
    labels = metava.value(contracts[::40], greeks="none", paths=64)
    for name, keywords in [("two-fidelity", QUICK), ("structural", {"labels": labels})]:
        named, chosen = (metava.estimate(contracts, model=m, **keywords) for m in (name, "auto"))
        pd.testing.assert_frame_equal(named, chosen)
    with pytest.raises(metava.InputError, match="cannot be fitted to labels"):
        metava.estimate(contracts, model="two-fidelity", labels=labels)


def test_an_own_model_that_takes_no_catalogue_keeps_it_in_cross_validation(contracts):
    class Mean(Metamodel):
        def __init__(self, market=None, seed=0):
            self.market, self.seed = market, seed

        def _fit(self, contracts, values, portfolio):
            self.means_ = values.mean(axis=0)

        def _predict(self, contracts):
            return np.tile(self.means_, (len(contracts), 1))

    book = contracts.head(100).assign(productType="MINE", rollUpRate=0, gmwbBalance=0)
    labels = pd.DataFrame({"recordID": book["recordID"][:50], "fmv": np.arange(50.0)})
    basis = {"products": with_mine(0), "behaviour": "none"}
    guess = metava.estimate(book, labels=labels, model=Mean(), report="r.html", **basis)
    assert guess["fmv"].sum() == pytest.approx(100 * 24.5)
