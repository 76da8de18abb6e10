import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from metava.errors import InputError, MetavaWarning
from metava.io.config import read_config
from metava.reports.risk.shapley import published_figures
from metava.reports.tables import published
from metava.risk.shapley import GMMB, Hedge, Lapses, ShapleyConfig
from metava.workflows.risk.shapley import TABLES, run_shapley

QUICK = ShapleyConfig(outer_paths=200, inner_paths=4, pricing_paths=500)

TOML = """
outer_paths = 200
pricing_paths = 500
[[contracts]]
name = "=1+1 <b>"
years = 1
hedge = true
"""


def test_command_writes_the_report_and_its_tables(cli):
    Path("mine.toml").write_text(TOML)
    code, out, err = cli(
        "risk", "shapley", "--config", "mine.toml", "-o", "out", "--no-track", "--json"
    )
    assert code == 0, err
    assert {file.name for file in Path("out").iterdir()} == {
        "report.html",
        *(f"{t}.csv" for t in TABLES),
    }
    page = Path("out/report.html").read_text()
    assert "=1+1 &lt;b&gt;" in page
    assert "Against the paper" not in page

    losses = pd.read_csv("out/losses.csv").query("hedged")
    hedged = json.loads(out)["contracts"][1]
    assert len(losses) == 200
    assert hedged["mean"]["equity"]["value"] == pytest.approx(losses["equity"].mean())


def test_published_figures_stand_beside_ours_and_no_hedge_is_left_over():
    Path("hedged.csv").write_text("contract\nold\n")
    result = run_shapley(".", replace(QUICK, contracts=(GMMB("Renamed", "bond", 10),)))
    assert result.summary["contracts"][0]["variance"]["rates"]["published"] == 0.0548
    assert "paper 0.0548" in result.report.read_text()
    assert "the cause is not known" in result.report.read_text()
    assert pd.read_csv("hedged.csv").empty


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ({"seed": 5}, [True, True, True]),
        ({"level": 0.9}, [True, False, True]),
        ({"hedge": Hedge(futures_months=6)}, [True, True, False]),
        ({"lapses": Lapses(penalties=())}, [False, False, False]),
        ({"contracts": (GMMB("Mixed 20y", age=60),)}, [False, False, False]),
    ],
)
def test_published_figures_are_shown_only_for_the_papers_own_case(change, shown):
    measures = ["mean", "expected_shortfall", "mean"]
    rows = {"contract": "Mixed 20y", "hedged": [False, False, True], "measure": measures}
    figures = published_figures(replace(QUICK, **change), pd.DataFrame(rows | {"source": "total"}))
    assert list(pd.notna(figures)) == shown


def test_published_parts_add_up_to_their_totals_within_rounding():
    for _, rows in published("shapley").groupby(["contract", "hedged"]):
        table = rows.loc[:, "total":].to_numpy()
        for (total, *parts), rounding in zip(table, (0.0021, 0.0011, 0.021), strict=True):
            assert sum(parts) == pytest.approx(total, abs=rounding)


def test_a_noisy_delta_earns_a_warning():
    contract = GMMB("Coarse", years=3, ratchet=True, hedge=True)
    ratchet = replace(QUICK.ratchet, final_years=1)
    config = replace(QUICK, contracts=(contract,), ratchet=ratchet, hedge=Hedge(ratchet_effort=1))
    with pytest.warns(MetavaWarning, match="'Coarse': noise in the delta"):
        assert run_shapley(None, config).report is None


def test_a_bad_file_is_refused_before_anything_is_written():
    Path("bad.toml").write_text("[lapses]\nrates = [2, 10]\n")
    with pytest.raises(InputError, match=r"bad\.toml: lapses\.rates\[1\] is 2; .* as 0\.02"):
        run_shapley("out", "bad.toml")
    assert not Path("out/report.html").exists()


def test_the_example_shows_the_defaults(examples):
    config, default = read_config(examples / "shapley.toml", ShapleyConfig), ShapleyConfig()
    for table in ("rates", "indices", "mortality", "lapses", "ratchet", "hedge", "inner_paths"):
        assert getattr(config, table) == getattr(default, table)


def test_version_1_still_opens(data):
    config = read_config(data / "formats" / "shapley-v1.toml", ShapleyConfig)
    assert config.fund_of(config.contracts[0]).index_loadings == (0.35, 0.25)
