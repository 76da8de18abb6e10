"""Against Tables 7 to 9 of Pretorius (2023), and against quadrature."""

import numpy as np
import pytest
from scipy.special import ndtri

from metava import InputError
from metava.risk import capital
from metava.risk.capital import CapitalConfig

PARTS = ["capital", "interest", "survival"]


def r_normals(seed, count):
    """R's default stream: the Mersenne Twister, and inversion of two uniforms for each draw."""
    words = []
    for _ in range(675):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": words[51:], "pos": 624}}
    coarse, fine = (twister.random_raw(2 * count) / 2**32).reshape(-1, 2).T
    return ndtri((np.floor(2**27 * coarse) + fine) / 2**27)


def test_the_analytical_capital_and_both_splits():
    expected = [
        [0.0149922429, 0.0124181053, 0.0025741376],  # Table 9 has a slip in this row.
        [0.0149922429, 0.0147640680, 0.0002281749],
    ]
    found = capital.analytical_capital(CapitalConfig())
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"correlation": -0.7}, 0.01670134),
        ({"correlation": 0.7}, 0.01306748),
        ({"survival_sd": 0.000946, "accumulation_sd": 0.00586}, 0.01499237),
        ({"accumulation_digits": 17}, 0.01499964),
        ({"accumulation_digits": 17, "shock_quantile": ndtri(0.995)}, 0.01502412),
    ],
)
def test_other_calibrations(changes, expected):
    found = capital.analytical_capital(CapitalConfig(**changes))["capital"].iloc[0]
    assert found == pytest.approx(expected, abs=1e-8)


def test_the_papers_own_random_numbers_give_its_simulated_figures():
    normals = r_normals(123, 2_000_000)
    np.testing.assert_allclose(normals[:3], [-0.56047565, -0.23017749, 1.55870831], atol=1e-8)
    found = capital.simulated_capital(CapitalConfig(), normals.reshape(2, -1))
    published = [[0.01510735, 0.01466903, 0.00043832], [0.01510735, 0.01466282, 0.00044452]]
    np.testing.assert_allclose(found[PARTS], published, rtol=0, atol=5e-9)


def test_the_simulation_agrees_with_quadrature():
    found = capital.simulated_capital(CapitalConfig(seed=5))
    exact = [[0.01510983, 0.01467046, 0.00043937], [0.01510983, 0.01466422, 0.00044561]]
    assert (np.abs(found[PARTS].to_numpy() - exact) < [1.3e-4, 1.5e-4, 5e-5]).all()
    # These errors are the spread of 300 runs, to two digits, and so are themselves good to 5%.
    np.testing.assert_allclose(found.filter(like="_se").mean(), [3.3e-5, 3.6e-5, 1.2e-5], rtol=0.1)
    np.testing.assert_allclose(found["interest"] + found["survival"], found["capital"], rtol=1e-12)
    assert found["survival"].diff().iloc[1] == pytest.approx(6.2e-6, rel=0.12)  # Its se is 3%.


def test_every_method_allocates_the_whole_capital():
    config = CapitalConfig(paths=20_000, correlation=0.4)
    methods = capital.compare_methods(config)
    whole = capital.simulated_capital(config)["capital"].iloc[0]
    assert len(methods) == 18
    np.testing.assert_allclose(methods[["interest", "survival", "joint"]].sum(axis=1), whole)


def test_the_formula_follows_the_simulation_as_parameters_move():
    table = capital.sensitivities(CapitalConfig(paths=100_000))
    gap = (table["simulated"] - table["analytical"]).abs()
    assert (gap < 4 * table["se"] + 0.012 * table["analytical"]).all()
    for parameter, rows in table.groupby("parameter"):
        slopes = np.diff(rows[["analytical", "simulated"]], axis=0)
        assert (np.sign(slopes) == (-1 if parameter == "correlation" else 1)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"level": 99.5}, "0.995"),
        ({"interest_rate": 6.25}, "interest_rate"),
        ({"accumulation_sd": 0.5}, "accumulation_sd"),
        ({"paths": 100}, "more paths"),
        ({"mortality_shock": 0, "bond_term": 1}, "Neither factor varies"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        CapitalConfig(**changes)
