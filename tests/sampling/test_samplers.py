"""What every sampler promises."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from metava.errors import InputError
from metava.sampling import SAMPLERS, select

every_sampler = pytest.mark.parametrize("name", SAMPLERS)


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
        rows = SAMPLERS[name](AWKWARD[table], size, seed=size)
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


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([0, 1], "2 rows"),
        ([0, 1, 1], "only 2 distinct"),
        ([-1, 0, 1], "positions from -1"),
        ([0, 1, 120], "to 120"),
        ([0.0, 1.0, 2.0], "float64"),
        (None, "object"),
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
