"""What the stress report opens on."""

import re
from functools import partial
from pathlib import Path

import pytest

import metava
from metava.workflows.risk import run_portfolio


def test_a_shock_alone_is_a_headline_even_if_the_grid_lacks_it():
    """A rise in rates offsets a fall in equity, which alone is worse than any point of the grid."""
    book, given = metava.generate(contracts=19), {"volatility": 0, "paths": 32}
    grid = metava.stress(book, output="out", equity=[-0.25, 0.1], rates=30, **given)
    (alone,) = metava.stress(book, equity=-0.25, rates=0, **given)["change"]
    page = Path("out/report.html").read_text("utf-8")
    found = dict(re.findall(r"<dt>(.*?)</dt><dd>\+([\d.]+) thousand", page))
    expected = {"Worst on the grid": grid["change"].max(), "Equity alone": alone}
    assert {title: 1000 * float(x) for title, x in found.items()} == pytest.approx(expected, 1e-3)
    assert "Rates alone" in page and "Volatility alone" not in page
    assert "A loss, at equity \N{MINUS SIGN}25%<" in page and "A gain, at rates +30 bp<" in page


@pytest.mark.parametrize(
    "job",
    [
        partial(metava.stress, equity=-0.1, rates=0, volatility=0, paths=32),
        partial(run_portfolio, paths=256),
    ],
)
def test_the_report_opens_on_the_runs_warnings(job):
    book = metava.read_portfolio(metava.generate(contracts=19))
    book.loc[0, "matDate"] = book.loc[0, "currentDate"]
    with pytest.warns(metava.MetavaWarning, match="No step is left"):
        job(book, output="out")
    page = Path("out/report.html").read_text("utf-8")
    assert page.index("No step is left") < page.index("<dt>")
