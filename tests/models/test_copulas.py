import json
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from metava.errors import InputError, MetavaWarning
from metava.models.copula.families import Copula, cramer_von_mises, fit_copula, pseudo_observations

EXAMPLES = {
    "independence": {},
    "gaussian": {"rho": 0.7},
    "t": {"rho": 0.7, "df": 3.5},
    "gumbel": {"theta": 2.2},
    "clayton": {"theta": 1.3},
}
FITTED = list(EXAMPLES)[1:]


@pytest.mark.parametrize("scale", ["raw", "pobs"])
@pytest.mark.parametrize("family", FITTED)
def test_matches_the_r_package(data, family, scale):
    fits = json.loads((data / "copula_fits.json").read_text())
    expected = fits[scale]["normal" if family == "gaussian" else family]
    u = pd.read_csv(data / "copula_u.csv").to_numpy()
    u = pseudo_observations(u) if scale == "pobs" else u
    fit = fit_copula(family, u)
    assert fit.converged
    assert fit.parameters == pytest.approx({k: expected[k] for k in EXAMPLES[family]}, abs=1e-5)
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=1e-6)
    assert cramer_von_mises(fit, u) == pytest.approx(expected["Sn"], abs=1e-6)
    assert fit.logpdf(u[:5]) == pytest.approx(expected["logpdf_first5"], abs=1e-5)
    assert fit.cdf(u[:5]) == pytest.approx(expected["cdf_first5"], abs=1e-7)


@pytest.mark.parametrize("dimension", [2, 5])
@pytest.mark.parametrize("family", EXAMPLES)
def test_draws_follow_the_distribution_function(family, dimension):
    copula = Copula(family, dimension, EXAMPLES[family])
    draws = copula.sample(20_000, np.random.default_rng(1))
    corners = np.random.default_rng(2).uniform(0.2, 1, (8, dimension))
    corners[0, 1:] = 1  # One margin alone.
    shares = (draws <= corners[:, None]).all(axis=2).mean(axis=1)
    assert shares == pytest.approx(copula.cdf(corners), abs=0.015)


@pytest.mark.parametrize("family", FITTED)
def test_recovers_known_parameters(family):
    draws = Copula(family, 4, EXAMPLES[family]).sample(1500, 3)
    assert fit_copula(family, draws).parameters == pytest.approx(EXAMPLES[family], rel=0.15)


@pytest.mark.parametrize("family", EXAMPLES)
def test_draws_are_seeded_and_leave_the_global_generator_alone(family):
    copula = Copula(family, 3, EXAMPLES[family])
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert np.array_equal(copula.sample(4, 1), copula.sample(4, 1))
    assert not np.array_equal(copula.sample(4, 1), copula.sample(4, 2))
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
    assert [copula.sample(n, 1).shape for n in (0, 1)] == [(0, 3), (1, 3)]


def test_first_draws_of_the_t_copula_are_unbiased():
    copula = Copula("t", 5, EXAMPLES["t"])
    first = np.array([copula.sample(1, seed)[0, 0] for seed in range(600)])
    assert stats.kstest(first, "uniform").pvalue > 0.01


@pytest.mark.parametrize("family", EXAMPLES)
def test_one_row_many_rows_and_the_edges(family):
    copula = Copula(family, 3, EXAMPLES[family])
    u = np.vstack([copula.sample(254, 1), [0, 0, 0], [1, 1, 1], [0.2, 0.5, 0.7]])
    for function in (copula.logpdf, copula.cdf):
        assert np.isfinite(function(u)).all()
        assert function(u)[[0, -1]] == pytest.approx([*function(u[0]), *function(u[-1])])


@pytest.mark.parametrize("rho", [-0.4, 0.0, 0.5, 0.999])
@pytest.mark.parametrize("df", [None, 1.5])
def test_orthant_probability_has_its_closed_form(rho, df):
    copula = Copula("t" if df else "gaussian", 3, {"rho": rho} | ({"df": df} if df else {}))
    exact = 1 / 8 + 3 * np.arcsin(rho) / (4 * np.pi)
    assert copula.cdf([0.5] * 3) == pytest.approx([exact], abs=1e-3 if rho < 0 else 1e-7)


def exact_gumbel_logpdf(u, theta):
    """Hofert, Mächler and McNeil's alternating sum, in fractions so that nothing cancels."""
    size, t = len(u), sum((-math.log(level)) ** theta for level in u)
    alpha, x = 1 / Fraction(theta), t ** (1 / theta)
    falling = [math.prod(i - alpha * j for i in range(size)) for j in range(size + 1)]
    polynomial = sum(
        Fraction(x) ** k / math.factorial(k) * math.comb(k, j) * (-1) ** j * falling[j]
        for k in range(1, size + 1)
        for j in range(1, k + 1)
    )
    slopes = sum(math.log(theta * (-math.log(level)) ** (theta - 1) / level) for level in u)
    return math.log(polynomial) - x - size * math.log(t) + slopes


@pytest.mark.parametrize("theta", [1.0, 1 + 2**-13, 1.125, 3.0, 20.0])
@pytest.mark.parametrize("dimension", [2, 7, 50])
def test_the_gumbel_density_holds_in_any_dimension(dimension, theta):
    u = np.random.default_rng(dimension).random(dimension)
    density = Copula("gumbel", dimension, {"theta": theta}).logpdf(u)
    assert density == pytest.approx([exact_gumbel_logpdf(u, theta)], abs=1e-9)


@pytest.mark.parametrize("theta", [1.0, 1.05])
def test_gumbel_fits_fifty_nearly_independent_variables(theta):
    source = Copula("gumbel", 50, {"theta": theta}) if theta > 1 else Copula("independence", 50)
    fit = fit_copula("gumbel", source.sample(400, 1))
    assert fit.converged and fit.parameters["theta"] == pytest.approx(theta, abs=0.02)


@pytest.mark.parametrize("wall", [1.25, np.inf])
@pytest.mark.parametrize("family", FITTED)
def test_a_maximum_hidden_by_a_non_finite_density_says_so(family, wall, monkeypatch):
    name = next(iter(EXAMPLES[family]))
    lowest = EXAMPLES[family][name] * wall
    draws, logpdf = Copula(family, 3, EXAMPLES[family]).sample(200, 1), Copula.logpdf

    def failing(self, u):
        return logpdf(self, u) * (1 if self.parameters[name] > lowest else np.nan)

    monkeypatch.setattr(Copula, "logpdf", failing)
    with pytest.warns(MetavaWarning, match="did not converge"):
        assert not fit_copula(family, draws).converged


def test_negative_dependence():
    draws = Copula("gaussian", 3, {"rho": -0.3}).sample(500, 1)
    assert fit_copula("gaussian", draws).parameters["rho"] == pytest.approx(-0.3, abs=0.04)
    for family, independent in [("gumbel", 1), ("clayton", 0)]:
        fit = fit_copula(family, draws)
        assert fit.parameters["theta"] == pytest.approx(independent, abs=1e-3)
        assert fit.sample(5000, 1).mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("family", FITTED)
def test_a_likelihood_without_a_maximum_says_so(family):
    identical = np.linspace(0.05, 0.95, 30)[:, None].repeat(3, axis=1)
    with pytest.warns(MetavaWarning, match="did not converge"):
        assert not fit_copula(family, identical).converged


@pytest.mark.parametrize(
    ("family", "u", "message"),
    [
        ("frank", [[0.1, 0.2], [0.3, 0.4]], "Choose from: independence"),
        ("t", [[0.1, 1.2], [0.3, 0.4]], "between 0 and 1"),
        ("t", [[0.1, np.nan], [0.3, 0.4]], "none missing"),
        ("t", [[0.1, 0.2]], "at least two observations"),
        ("t", [[0.1], [0.2]], "two variables"),
    ],
)
def test_bad_input(family, u, message):
    with pytest.raises(InputError, match=message):
        fit_copula(family, u)
