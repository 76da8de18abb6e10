"""What every sampler promises."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from metava import sampling
from metava.errors import InputError
from metava.sampling import SAMPLERS

every_sampler = pytest.mark.parametrize("name", SAMPLERS)


def select(features, size, sampler, seed=0):
    labels = pd.DataFrame({"fmv": np.sin(np.arange(len(features)))})
    return sampling.select(features, size, sampler, seed=seed, labels=labels)


def features(count=120):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.random((count, 3)), columns=["a", "b", "c"]).assign(
        gender=pd.Categorical(rng.choice(["F", "M"], count)),
        productType=pd.Categorical(rng.choice(["DB", "MB", "WB"], count), ["DB", "IB", "MB", "WB"]),
    )


AWKWARD = {
    "mixed": features(30),
    "duplicates": pd.concat([features(3)] * 10),
    "all the same": pd.concat([features(1)] * 30),
    "constant columns": features(30).assign(a=0.1, gender="F"),
    "numbers only": features(30)[["a"]],
    "categories only": features(30)[["gender", "productType"]],
    "integers and text": features(30).assign(a=range(30), b=True).astype({"gender": str}),
    "no columns": features(30)[[]],
}


@every_sampler
@pytest.mark.parametrize("table", AWKWARD)
@pytest.mark.filterwarnings("error")
def test_exactly_size_distinct_rows(name, table):
    for size in (1, 2, 7, 29, 30):
        rows = select(AWKWARD[table], size, name, seed=size)
        assert len(rows) == len(set(rows) & set(range(30))) == size


@every_sampler
def test_the_seed_decides_and_the_features_are_left_alone(name):
    table = features()
    first = select(table, 20, name, seed=1).tolist()
    assert select(table, 20, name, seed=np.random.default_rng(1)).tolist() == first
    assert select(table, 20, name, seed=2).tolist() != first
    pd.testing.assert_frame_equal(table, features())


@every_sampler
def test_memory_is_far_below_contracts_times_size(name):
    table, size = features(8000), 400
    select(table[:20], 5, name)
    tracemalloc.start()
    select(table, size, name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(table) * size * 8 / 4


@pytest.mark.parametrize("name", ["tfcm", "kmeans", "hkmeans", "kprototypes"])
def test_clustering_picks_the_middle_of_each_of_two_clumps(name):
    offsets = np.linspace(-0.05, 0.05, 21)
    table = pd.DataFrame({"a": np.concatenate([offsets, 1 + offsets])})
    for seed in range(3):
        assert select(table, 2, name, seed=seed).tolist() == [10, 31]


def test_random_gives_each_product_its_share_and_each_contract_the_same_chance():
    table = pd.DataFrame({"productType": ["DB"] * 13 + ["MB"] * 6 + ["WB"]})
    samples = np.array([select(table, 5, "random", seed=seed) for seed in range(1000)])
    assert set((samples < 13).sum(axis=1)) == {3, 4}
    assert np.bincount(samples.ravel()) / 1000 == pytest.approx([0.25] * 20, abs=0.05)


def test_a_users_sampler_joins_by_import_path():
    Path("last_rows.py").write_text(
        "def choose(features, size, *, seed):\n"
        "    return [len(features) - 1 - row for row in range(size)]"
    )
    assert select(features(), 2, "last_rows:choose").tolist() == [118, 119]


def test_a_sampler_in_rounds_sees_only_what_it_asked_for_and_may_stop_early():
    seen = []

    def downwards(features, size, *, seed, labels):
        seen.append(labels["fmv"].to_dict())
        return [9 - len(labels), 8 - len(labels)] if len(labels) < 4 else []

    assert select(features(), 7, downwards).tolist() == [6, 7, 8, 9]
    assert seen == [{row: np.sin(row) for row in range(end, 10)} for end in (10, 8, 6)]
    with pytest.raises(InputError, match="row 5 a second time"):
        select(features(), 3, lambda features, size, seed, labels: [5])
    with pytest.raises(InputError, match="needs the values of each round"):
        sampling.select(features(), 3, "active")


def test_two_rows_in_a_tuple_are_not_rows_and_weights():
    assert select(features(), 2, lambda features, size, seed, **_: (5, 3)).tolist() == [3, 5]


def test_active_labels_where_the_values_are_hard_to_learn():
    table = features(2000)
    labels = pd.DataFrame({"fmv": np.sin(40 * table["b"]) * (table["a"] > 0.8)})
    rows = sampling.select(table, 200, "active", labels=labels)
    assert (table["a"][rows] > 0.8).mean() > 0.5  # They are a fifth of the table.
    assert sampling.select(table, 200, "active", labels=labels * (1 + 1e-9) + 1e-9).tolist() == [
        *rows
    ]


def test_balanced_keeps_each_contracts_chance_and_nearly_the_totals():
    table, size, draws = features(60)[["a", "b", "productType"]], 18, 400
    money = np.r_[30, 2 + 6 * table["a"][1:]]
    rng, counts, totals = np.random.default_rng(0), np.zeros(60), []
    chances = np.r_[1, money[1:] * (size - 1) / money[1:].sum()]  # The first is sure to be drawn.
    for _ in range(draws):
        rows, weights = SAMPLERS["balanced"](table, size, seed=rng, money=money)
        assert len(rows) == size and weights == pytest.approx(1 / chances[rows])
        counts[rows] += 1
        totals.append(weights @ table["b"][rows])
    spread = chances * (1 - chances)
    assert np.abs((counts / draws - chances) / np.sqrt(spread / draws + 1e-12)).max() < 3.5
    ratios = table["b"] / chances
    unbalanced = spread @ (ratios - spread @ ratios / spread.sum()) ** 2  # Hajek's variance.
    assert np.var(totals) < unbalanced / 2


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([0, 1], "2 rows"),
        ([0, 1, 1], "only 2 distinct"),
        ([-1, 0, 1], "positions from -1"),
        ([0, 1, 120], "to 120"),
        ([0.0, 1.0, 2.0], "float64"),
        (None, "object"),
        ([0, 1, 2, 3], "overspent its budget of 3"),
        (([0, 1, 2], [1.0, 2.0]), "one finite weight for each"),
        (([0, 1, 2], [1.0, 2.0, np.nan]), "one finite weight for each"),
    ],
)
def test_a_users_sampler_is_held_to_the_protocol(answer, message):
    with pytest.raises(InputError, match=message):
        select(features(), 3, lambda features, size, seed: answer)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 0}, "from 1 to 120"),
        ({"size": 121}, "from 1 to 120"),
        ({"size": 2.5}, "whole number"),
        ({"seed": -1}, "seed must"),
        ({"sampler": "tcfm"}, "Unknown sampler 'tcfm'.*tfcm"),
        ({"sampler": "math:pi"}, "not a sampler"),
        ({"sampler": lambda features: [0]}, "not a sampler"),
        ({"features": np.ones((9, 2))}, "DataFrame"),
        ({"features": features().assign(b=np.nan)}, "b is missing or infinite in row 1"),
        ({"features": features().assign(gender=None)}, "gender is missing"),
        ({"features": features().assign(day=pd.Timestamp(0))}, "day is datetime"),
        ({"features": features(300).assign(id=list(map(str, range(300))))}, "300 categories"),
    ],
)
def test_bad_requests(change, message):
    with pytest.raises(InputError, match=message):
        select(**{"features": features(), "size": 3, "sampler": "tfcm"} | change)
