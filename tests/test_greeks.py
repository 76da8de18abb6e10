import pytest

from metava.greeks import DELTA, RHO, is_target, kind_of, parse
from metava.market import Market


@pytest.mark.parametrize(
    ("column", "name", "kind", "target"),
    [
        ("delta12", "delta12", DELTA, True),
        ("delta01", "delta1", DELTA, False),
        ("delta0", "delta0", DELTA, False),
        ("rho18m", "rho18m", RHO, True),
        ("rho24months", "rho2y", RHO, False),
        ("rho0.5y", "rho0.5y", RHO, False),
        ("rho5", "rho5", RHO, False),
    ],
)
def test_a_name_is_read_however_it_is_spelt(column, name, kind, target):
    assert (parse(column).name, kind_of(column), is_target(column)) == (name, kind, target)


@pytest.mark.parametrize("column", ["fmv", "delta", "delta1y", "delta1_se", "rho1yse", "fund1", 3])
def test_other_columns_are_no_greeks(column):
    assert parse(column) is None


def test_ranks_follow_the_output():
    columns = [*Market().delta_columns, "rho6m", *Market().rho_columns]
    assert sorted(columns[7:] + columns[:7], key=lambda name: parse(name).rank) == columns
