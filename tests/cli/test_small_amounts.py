"""A contract with a premium of about 1 prints its figures, and not zeros."""

import re

import pytest

import metava


@pytest.mark.parametrize(
    ("command", "label"),
    [
        ("value -o out.csv", "fmv"),
        ("value -o out.csv", "rho10y"),
        ("value -o out.csv --by productType", "MBRP +rho10y"),
        ("stress -o out --equity 0 --rates 0 --volatility 0 --no-track", "0 +0 +0"),
        ("risk portfolio --no-track", "Total"),
    ],
)
def test_they_have_decimals(cli, command, label):
    book = metava.generate(contracts=3, mix={"MBRP": 1}).assign(survivorShip=1e-6)
    book.to_csv("book.csv", index=False)
    words = command.split()
    at = 1 + (words[0] == "risk")
    _, printed, _ = cli(*words[:at], "book.csv", *words[at:], "--paths", "256")
    assert 0 < abs(float(re.search(rf"^{label} +(\S+)", printed, re.M)[1])) < 0.5
