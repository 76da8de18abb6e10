"""The paper's six contracts against an independent program, and against the paper's totals.

That program had the same stand-in mortality, 100,000 paths for its totals, and 3,000 or 4,000
outer paths for its allocations.
"""

from dataclasses import replace

import numpy as np
import pytest

from metava.risk.shapley import ShapleyConfig, allocate, split_losses
from metava.risk.shapley.nested import Nest
from metava.risk.shapley.projection import draw_shocks

PAPER = ShapleyConfig()

# The value at issue; then that program's and the published mean, variance and CVaR of the loss.
TOTALS = {
    "Bond 10y": (0.1403, (0.0256, 0.00216, 0.140), (0.029, 0.0027, 0.16)),
    "Bond 20y": (0.2066, (0.0075, 0.00082, 0.088), (0.029, 0.0013, 0.11)),
    "Bond 20y ratchet": (0.1967, (0.0087, 0.00174, 0.133), (0.030, 0.0022, 0.16)),
    "Mixed 10y": (0.1345, (-0.0615, 0.00758, 0.203), (-0.055, 0.0095, 0.23)),
    "Mixed 20y": (0.2253, (-0.0887, 0.00578, 0.147), (-0.046, 0.0062, 0.19)),
    "Mixed 20y ratchet": (0.2221, (-0.1067, 0.01087, 0.170), (-0.078, 0.010, 0.20)),
}

# For the mean, variance and CVaR: the parts of equity, rates and time, then their standard errors.
PARTS = {
    "Bond 10y": [
        (0.0076, 0.0029, 0.0153, 0.0005, 0.0007, 0.0005),
        (0.00053, 0.00120, 0.00047, 0.00004, 0.00004, 0.00003),
        (0.045, 0.055, 0.041, 0.004, 0.003, 0.003),
    ],
    "Bond 20y": [
        (0.0049, 0.0008, 0.0015, 0.0003, 0.0006, 0.0007),
        (0.00025, 0.00018, 0.00037, 0.00002, 0.00002, 0.00003),
        (0.036, -0.002, 0.055, 0.003, 0.003, 0.004),
    ],
    "Bond 20y ratchet": [
        (0.0041, 0.0065, -0.0008, 0.0006, 0.0012, 0.0013),
        (0.00038, 0.00042, 0.00101, 0.00005, 0.00008, 0.00009),
        (0.029, 0.036, 0.071, 0.005, 0.009, 0.009),
    ],
    "Mixed 10y": [
        (0.0241, 0.0047, -0.0928, 0.0015, 0.0009, 0.0010),
        (0.00629, 0.00156, -0.00052, 0.00023, 0.00010, 0.00009),
        (0.223, 0.063, -0.085, 0.006, 0.004, 0.005),
    ],
    "Mixed 20y": [
        (0.0110, 0.0148, -0.1131, 0.0014, 0.0014, 0.0013),
        (0.00451, 0.00230, -0.00090, 0.00021, 0.00018, 0.00010),
        (0.155, 0.120, -0.119, 0.006, 0.009, 0.007),
    ],
    "Mixed 20y ratchet": [
        (0.0292, 0.0122, -0.1523, 0.0019, 0.0018, 0.0021),
        (0.00595, 0.00334, 0.00018, 0.00027, 0.00022, 0.00023),
        (0.152, 0.122, -0.128, 0.008, 0.009, 0.008),
    ],
}


@pytest.fixture(scope="module")
def cash_flows():
    """Each contract's discounted cash flows on 51,200 pricing and real-world paths."""
    nests, rng = [Nest(PAPER, contract) for contract in PAPER.contracts], np.random.default_rng(1)
    flows = {(nest.contract.name, pricing): [] for nest in nests for pricing in (True, False)}
    for _ in range(800):
        draws = draw_shocks(PAPER, 240, rng)
        for shocks in (draws, -draws):
            for nest in nests:
                for pricing in (True, False):
                    end = nest.run(nest.market, nest.life, shocks, pricing=pricing)
                    flows[nest.contract.name, pricing].append(end.flows)
    return {key: np.ravel(tiles) for key, tiles in flows.items()}


@pytest.mark.parametrize("name", TOTALS)
def test_totals(cash_flows, name):
    value = cash_flows[name, True].mean()
    loss = np.sort(value - cash_flows[name, False])
    mean, variance, cvar = loss.mean(), loss.var(), loss[-len(loss) // 20 :].mean()
    expected_value, independent, published = TOTALS[name]

    # Each is about four standard errors of the two runs together.
    assert value == pytest.approx(expected_value, abs=0.002)
    assert mean == pytest.approx(independent[0], abs=0.003)
    variance_error = ((loss - mean) ** 2).std() * np.sqrt(1 / len(loss) + 1 / 100_000)
    assert variance == pytest.approx(independent[1], abs=4 * variance_error)
    assert cvar == pytest.approx(independent[2], abs=0.01)

    # These are wide because they bound a real gap, whose cause is unknown, and not noise. Both
    # programs' variances are from 37% below the paper's to 9% above: up to 8 standard errors of
    # its 1,000 paths. Their CVaRs are 0.02 to 0.04 below. The checks above are the sharp ones.
    if "10y" in name:  # The published 20-year means cannot be reproduced.
        assert mean == pytest.approx(published[0], abs=0.01)
    assert variance == pytest.approx(published[1], rel=0.4)
    assert cvar == pytest.approx(published[2], abs=0.055)
    assert cvar - mean == pytest.approx(published[2] - published[0], abs=0.03)


@pytest.fixture(scope="module")
def allocations():
    hedge = replace(PAPER.hedge, ratchet_effort=2)
    config = replace(PAPER, outer_paths=320, inner_paths=4, pricing_paths=4000, hedge=hedge)
    table = allocate(split_losses(config))
    return table.set_index(["contract", "hedged", "measure", "source"]).sort_index()


@pytest.mark.parametrize("name", PARTS)
def test_allocations(allocations, name):
    for measure, row in zip(["mean", "variance", "expected_shortfall"], PARTS[name], strict=True):
        parts = allocations.loc[name, False, measure]
        ours = parts.loc[["equity", "rates", "time"]]
        np.testing.assert_array_less(
            abs(ours["value"] - row[:3]), 4 * np.hypot(ours["se"], row[3:])
        )
        assert 0 < abs(parts.loc["mortality", "value"]) < (5e-5 if measure == "variance" else 1e-3)


def test_what_hedging_does(allocations):
    totals = allocations["value"].xs("total", level="source").unstack("hedged").dropna()
    rise = (totals[True] - totals[False]).unstack()
    assert rise["mean"].between(0.055, 0.105).all()  # 0.07 to 0.09, give or take 320 paths' error.
    assert (  # About 0.75, with the error of two variances from 320 heavy-tailed paths.
        0.55 < totals[True]["Mixed 10y", "variance"] / totals[False]["Mixed 10y", "variance"] < 0.95
    )
    assert (rise.loc[["Mixed 20y", "Mixed 20y ratchet"], "expected_shortfall"] > 0).all()
