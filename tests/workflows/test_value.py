"""`metava value` as a user runs it: its summary, its refusals, and what survives a kill."""

import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.compute.checkpoint import Checkpoint
from metava.estimators import chunks
from metava.market import HullWhite
from tests.conftest import wait_until

COLUMNS = ["recordID", "fmv", "fmv_se", "death_benefit", "living_benefit", "risk_charge"]


@pytest.fixture
def inforce(monkeypatch):
    """190 contracts, in chunks of 64."""
    monkeypatch.setattr(chunks, "CHUNK", 64)
    metava.generate(contracts=190).to_csv("in.csv", index=False)
    return Path("in.csv")


def interrupt(source, after, **settings):
    def progress(stage, done, total):
        if done > after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        metava.value_file(source, "out.csv", progress=progress, **settings)


def test_the_file_and_the_json_summary(cli, inforce):
    code, out, _ = cli("value", inforce, "-o", "out.csv", "--paths", 128, "--json")
    summary, values = json.loads(out), pd.read_csv("out.csv", float_precision="round_trip")
    market = metava.Market()
    assert (code, summary["contracts"]) == (0, 190)
    assert list(values) == COLUMNS + market.delta_columns + market.rho_columns
    pd.testing.assert_frame_equal(values, metava.value(inforce, paths=128), check_exact=True)
    for name in ("fmv", "delta3", "rho30y"):
        total = summary["totals"][name]
        assert total["low"] < total["value"] == pytest.approx(values[name].sum())
        parts = [totals[name]["value"] for totals in summary["by_product"].values()]
        assert sum(parts) == pytest.approx(total["value"])
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "out.csv"]


def test_totals_refuse_a_table_that_was_cut_or_changed(inforce):
    values = metava.value(inforce, paths=64)
    assert metava.totals(values.sort_values("fmv")).loc["fmv", "se"] > 0
    for changed in (values.head(100), values.assign(fmv=2 * values["fmv"])):
        with pytest.raises(metava.InputError, match="whole, unchanged table"):
            metava.totals(changed)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("productType", "GMXB", "row 12, column productType"),
        ("gbAmt", "-5", "row 12, column gbAmt"),
        ("matDate", "1990-01-01", "row 12, column matDate"),
        ("baseFee", None, "baseFee"),
    ],
)
def test_bad_input_exits_with_2_and_spares_the_old_output(cli, inforce, column, cell, message):
    table = pd.read_csv(inforce, dtype=str)
    table.loc[10, column] = cell
    table.drop(columns=[] if cell else column).to_csv(inforce, index=False)
    Path("old.csv").write_text("yesterday")
    for command in ("value", "estimate"):
        code, out, error = cli(command, inforce, "-o", "old.csv")
        assert (code, out) == (2, "")
        assert "in.csv" in error
        assert message in error
        assert Path("old.csv").read_text() == "yesterday"


def test_skip_invalid_values_the_rest(cli, inforce):
    table = pd.read_csv(inforce, dtype=str)
    table.loc[[3, 150], "gender"] = "X"
    table.to_csv(inforce, index=False)
    code, out, warning = cli(
        "value", inforce, "-o", "o.csv", "--paths", 8, "--skip-invalid", "--json"
    )
    assert (code, json.loads(out)["rejected"], len(pd.read_csv("o.csv"))) == (0, 2, 188)
    assert "o.rejects.csv" in warning
    assert list(pd.read_csv("o.rejects.csv")["row"]) == [5, 152]


def test_the_output_may_not_be_the_input(cli, inforce):
    before = inforce.read_bytes()
    assert cli("value", inforce, "-o", "./in.csv")[0] == 2
    assert inforce.read_bytes() == before


@pytest.mark.filterwarnings("ignore:Resumed")
def test_an_interrupted_run_resumes_to_the_same_file(inforce):
    whole = metava.value_file(inforce, "whole.csv", paths=64)
    interrupt(inforce, after=130, paths=64)
    assert not Path("out.csv").exists()
    next(Path("out.csv.chunks").iterdir()).write_bytes(b"cut short")
    resumed = metava.value_file(inforce, "out.csv", paths=64)
    assert resumed.resumed == 64
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()
    pd.testing.assert_frame_equal(resumed.totals, whole.totals, check_exact=True)
    assert not Path("out.csv.chunks").exists()


@pytest.mark.filterwarnings("ignore:Resumed")
@pytest.mark.parametrize(
    ("changed_row", "settings", "reused"),
    [
        (70, {}, 64),
        (None, {"seed": 2}, 0),
        (None, {"market": metava.Market(volatilities=[0.1] * 5)}, 0),
        (None, {"market": metava.Market(rates=HullWhite(0.05, 0.01, [0] * 5))}, 0),
        (None, {"extra": "vega"}, 0),
    ],
)
def test_chunks_of_other_inputs_or_settings_are_not_reused(inforce, changed_row, settings, reused):
    table = metava.read_portfolio(inforce)
    interrupt(table, after=130, paths=64)
    if changed_row:
        table.loc[changed_row, "gbAmt"] += 0.01
    assert metava.value_file(table, "out.csv", paths=64, **settings).resumed == reused


def test_a_version_1_chunk_opens(data):
    checkpoint = Checkpoint("out.csv")
    checkpoint.folder.mkdir()
    shutil.copy(data / "formats" / "chunk-v1.npz", checkpoint.folder / "key.npz")
    values, batch_totals = checkpoint.load("key")
    assert values.shape == (3, 18)
    np.testing.assert_allclose(batch_totals[..., 0].sum() / 64, values[:, 0].sum())


NEVER_ENDING = """
import signal, metava.cli
from metava.estimators.chunks import ChunkedRun

def never_ending(*args, values=ChunkedRun.values):  # However late the signal comes.
    yield from values(*args)
    signal.pause()

ChunkedRun.values = never_ending
signal.signal(2, signal.default_int_handler)  # A shell's background job ignores Ctrl-C.
exit(metava.cli.main())
"""


@pytest.mark.parametrize(("how", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_real_process_is_stopped_and_resumed(cli, how, code):
    metava.generate(contracts=12_288).to_parquet("in.parquet")
    command = [
        "value",
        "in.parquet",
        "--greeks",
        "none",
        "--paths",
        "8192",
        "--conventions",
        "study",
    ]
    command += ["--stream", "random", "--json", "-o"]
    with subprocess.Popen(
        [sys.executable, "-c", NEVER_ENDING, *command, "out.csv"], stderr=subprocess.PIPE
    ) as run:
        # The file is there before it is whole, and an archive's directory is written last.
        saved = partial(Path().glob, "out.csv.chunks/*.npz")
        wait_until(lambda: run.poll() is not None or any(map(zipfile.is_zipfile, saved())))
        run.send_signal(how)
        assert b"Traceback" not in run.stderr.read()
    assert run.returncode == code
    assert not Path("out.csv").exists()
    for draft in Path().glob(".out.*"):
        os.utime(draft, (0, 0))  # However quickly this machine gets to the next line.
    assert json.loads(cli(*command, "out.csv")[1])["resumed"] >= 2048
    assert sorted(path.name for path in Path().iterdir()) == ["in.parquet", "out.csv"]


def test_cashflows_prints_steps_that_add_up_to_the_value(cli, inforce):
    code, out, _ = cli("cashflows", inforce, "--record", 7, "--json")
    summary = json.loads(out)
    assert code == 0
    assert sum(step["present_value"] for step in summary["steps"]) == pytest.approx(summary["fmv"])
    assert summary["fmv"] == pytest.approx(metava.value(pd.read_csv(inforce)[6:7])["fmv"][0])
    assert f"fmv {summary['fmv']:,.2f} =" in cli("cashflows", inforce, "--record", 7)[1]
    assert "no contract has the recordID 999" in cli("cashflows", inforce, "--record", 999)[2]


def test_the_errors_of_vega_and_gamma_match_their_spread_over_seeds():
    book = metava.generate(contracts=4, mix={"MBRP": 1, "DBRU": 1, "WBRP": 1, "MBSU": 1})
    book[book.filter(like="FundValue").columns] = 0.0
    book = book.assign(FundValue1=0.6 * book["gbAmt"], FundValue2=0.4 * book["gbAmt"])
    runs = [metava.value(book, extra=["vega", "gamma"], paths=256, seed=seed) for seed in range(50)]
    contracts = pd.concat(runs).groupby("recordID")
    totals = pd.concat(map(metava.totals, runs)).groupby("column")
    for name in ("vega1", "vega2", "gamma1", "gamma2"):
        variances = contracts[f"{name}_se"].agg(lambda se: (se**2).mean())
        ratios = [*np.sqrt(variances) / contracts[name].std()]
        own = totals.get_group(name)
        ratios.append(np.sqrt((own["se"] ** 2).mean()) / own["value"].std())
        # Fifty runs give a spread with a standard error of 10%.
        assert ratios == pytest.approx([1] * 5, rel=0.3), name
