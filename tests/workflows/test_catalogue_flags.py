"""`--products` and `--behaviour` reach every command, and all that is stored."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import metava
from metava.estimators import chunks
from metava.portfolio.table import content_hash
from metava.workflows.settings import set_up
from tests.io.samples import EXAMPLES, cells, refusal, save

OWN = "[products.MINE.death]\nfee = 0.004\n"
MODERN = EXAMPLES / "inforce_modern.csv"
PATHS = ["--paths", 64]


@pytest.fixture
def own():
    """The papers' contracts, one of them renamed to a product of the user's."""
    save(OWN, "p.toml")
    return save(cells().replace({"productType": {"DBRP": "MINE"}}))


@pytest.mark.parametrize(
    ("command", "can_lapse"),
    [
        (["check", "in.csv"], True),
        (["value", "in.csv", "-o", "o.csv", *PATHS], True),
        (["estimate", "in.csv", "-o", "o.csv", "--no-track", *PATHS], True),
        (["fee", "in.csv", "-o", "o.csv", *PATHS], True),
        (["cashflows", "in.csv", "--record", 1, *PATHS], True),
        (["risk", "portfolio", "in.csv", "--no-track", *PATHS], True),
        (["benchmark", "e.toml", "-o", "out", "--no-track"], True),
        (["select", "in.csv", "-o", "o.csv", "--size", 5, "--sampler", "random"], None),
        (["age", "in.csv", "-o", "o.csv", "--to", "2014-08-01"], False),
    ],
    ids=lambda given: given[0] if isinstance(given, list) else "",
)
def test_every_command_takes_them(own, cli, command, can_lapse):
    experiment = 'models = ["fewer-paths"]\nseeds = [0]\nfewer_paths = [32]\n'
    save(experiment + 'portfolio.file = "in.csv"\nsimulation.paths = 64', "e.toml")
    status, _, errors = cli(*command)
    assert (status, "define it with --products" in errors) == (2, True)
    for behaviour, lapses in [("none", False), ("typical", True)]:
        flags = ["--products", "p.toml", "--behaviour", behaviour, "--json"]
        status, out, errors = cli(*command, *flags)
        assert status == 0, errors
        assert json.loads(out).get("lapses") == (can_lapse and lapses)


def test_the_summary_speaks_of_the_products_held(own, cli):
    save("[lapse.products.MVDEATH]\nrates = [0.1]", "b.toml")
    for behaviour, line in [("b.toml", "Nobody lapses."), ("typical", "Lapses apply.")]:
        assert line in cli("check", own, "--products", "p.toml", "--behaviour", behaviour)[1]


def test_any_term_changes_the_key_of_chunks_and_caches():
    files = [(OWN, ""), (OWN + "cap = 2", ""), (OWN + "cap = 3", "")]
    files += [(OWN, f"lapse.rates = [{rate}]") for rate in (0.1, 0.2)]
    files += [(OWN, "withdrawals.utilisation = 0.5")]
    keys = {
        set_up(
            products=save(p, "p.toml"), behaviour=save(f"version = 1\n{b}", "b.toml")
        ).fingerprint()
        for p, b in files
    }
    assert len(keys) == len(files)
    table = metava.generate("modern", contracts=20)
    assert content_hash(table) != content_hash(table.assign(gender2=table["gender"]))


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_workers_and_resumed_runs_have_the_same_products_behaviour_and_improvement(monkeypatch):
    def market(rate):
        save("age,scale\n" + "".join(f"{age},{rate}\n" for age in range(121)), "scale.csv")
        return save('[mortality]\nimprovement = "scale.csv"\nbase_year = 2012', "m.toml")

    def interrupt(stage, done, total):
        if done > 6:
            raise KeyboardInterrupt

    def run(rate, **more):
        given = {"products": EXAMPLES / "products.toml", "behaviour": "typical", "paths": 64}
        return metava.value_file(MODERN, "o.csv", market=market(rate), **given, **more)

    run(0.01)
    expected = Path("o.csv").read_bytes()
    monkeypatch.setattr(chunks, "CHUNK", 3)
    for rate, resumed in [(0.02, 0), (0.01, 6)]:
        with pytest.raises(KeyboardInterrupt):
            run(rate, progress=interrupt)
        assert run(0.01, scheduler="local" if resumed else None, threads=1).resumed == resumed
        assert Path("o.csv").read_bytes() == expected


def test_scenarios_that_end_too_soon_name_the_file_and_contract():
    given = {"products": EXAMPLES / "products.toml", "scenarios": EXAMPLES / "scenarios"}
    message = refusal(metava.check, MODERN, behaviour="none", **given)
    assert re.search(r"inforce_modern.csv: Contract \S+ .* longer scenarios", message)


@pytest.mark.filterwarnings("error::metava.MetavaWarning")
def test_our_own_paths_last_as_long_as_a_young_life():
    young = pd.read_csv(MODERN).query("recordID == 'P-1'").assign(birthDate="2001-05-21")
    assert not metava.check(young, behaviour="none").missing
    assert len(metava.cashflows(young, "P-1", behaviour="none", paths=32)) > 12 * 100


def test_an_output_never_replaces_them(own):
    shutil.copy("p.toml", "p.csv")
    assert "p.csv" in refusal(metava.value_file, own, "p.csv", products="p.csv")
    assert Path("p.csv").read_text() == OWN


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_a_saved_model_keeps_them_and_refuses_others(own):
    given = {"products": "p.toml", "behaviour": "typical"}
    fitted = metava.estimate(own, paths=64, save_model="m", **given)
    for keywords in ({}, given):
        again = metava.predict("m", own, **keywords)
        pd.testing.assert_series_equal(again["fmv"], fitted["fmv"])
        assert again.attrs["summary"]["lapses"] is True
    other = save(OWN + "ratchet = true", "q.toml")
    assert "Leave out --products" in refusal(metava.predict, "m", own, products=other)
    other = EXAMPLES / "behaviour.toml"
    assert "Leave out --behaviour" in refusal(metava.predict, "m", own, behaviour=other)


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_representatives_keep_their_labels_in_a_book_that_gains_the_modern_columns():
    labels = EXAMPLES / "labels.csv"
    fitted = metava.estimate(
        EXAMPLES / "inforce.csv", labels=labels, model="linear", save_model="m"
    )
    contracts = pd.read_csv(EXAMPLES / "inforce.csv", dtype=str).assign(premium="1000")
    contracts.loc[189, ["birthDate2", "gender2"]] = "1960-01-01", "F"
    again = metava.predict("m", contracts)
    known = fitted["recordID"].isin(pd.read_csv(labels)["recordID"]) & (fitted.index != 189)
    pd.testing.assert_series_equal(again["fmv"][known], fitted["fmv"][known])
    assert again.attrs["summary"]["lapses"] is fitted.attrs["summary"]["lapses"] is None


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
@pytest.mark.parametrize("conventions", ["dataset", "study"])
def test_the_papers_conventions_refuse_what_the_papers_lack(conventions):
    def refused(portfolio, **keywords):
        return refusal(metava.value, portfolio, conventions=conventions, **keywords)

    assert "--behaviour none" in refused(cells(), behaviour="typical")
    message = refused(MODERN, products=EXAMPLES / "products.toml")
    assert "inforce_modern.csv: recordID H-1 has the product HARBOUR" in message
    assert "a second life" in refused(cells().assign(birthDate2="1960-01-01", gender2="F"))
    assert "no matDate" in refused(cells().query("productType == 'DBRP'").assign(matDate=None))
