"""`auto` on a book of lifetime benefits with lapses."""

import numpy as np
import pytest

import metava

SETTINGS = {"behaviour": "typical", "paths": 777}


@pytest.fixture(scope="module")
def book():
    return metava.generate("modern", contracts=1500, seed=5)


def test_it_is_close_to_the_full_run_and_its_model_predicts(book):
    truth = metava.value(book, **SETTINGS)
    guess = metava.estimate(book, size=100, save_model="m.metava", **SETTINGS)
    assert guess.attrs["summary"]["method"] == "metamodel"
    ccc = metava.score(truth, guess)["ccc"]
    assert ccc["fmv"] > 0.999 and ccc.filter(like="delta").min() > 0.985
    totals = metava.totals(guess)
    assert (abs(totals["value"] - truth[totals.index].sum()) < 4 * totals["se"]).all()

    rows = book["productType"] == "MVPLAIN"
    again = metava.predict("m.metava", book[rows])
    assert metava.score(truth[rows], again)["ccc"]["fmv"] > 0.999


def test_a_model_and_a_book_may_differ_in_having_second_lives():
    single = metava.generate(contracts=2000, mix={"DBRP": 1, "MBRP": 1}).assign(gender="M")
    joint = single.assign(birthDate2=single["birthDate"][::2], gender2=["F", None] * 1000)
    metava.estimate(joint, size=100, save_model="joint.metava")
    guess = metava.predict("joint.metava", single)
    assert metava.score(metava.value(single), guess)["ccc"]["fmv"] > 0.99

    metava.estimate(single, size=100, save_model="single.metava")
    with pytest.warns(metava.MetavaWarning, match="fitted on: 1,000"):
        guess = metava.predict("single.metava", joint)
    np.testing.assert_allclose(guess["fmv"][::2], metava.value(joint)["fmv"][::2])
