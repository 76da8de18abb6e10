"""What is derived from the rules: their NumPy form, and a new rule's Greeks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from tests.engine.contracts import random_contracts

ROOT = Path(__file__).parents[2]


def run_on_numpy(code, package):
    env = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(package)}
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], env=env, check=True)


def test_without_the_compiler_the_rules_run_on_numpy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = random_contracts(seed=1, funds=3, longest=3)
    table = table[~table["productType"].isin(["ABRP", "ABRU", "DBAB"])]  # Long, so slow.
    table.to_parquet("inforce.parquet")
    job = "metava.value('inforce.parquet', paths=5, precision='double')"
    run_on_numpy(f"import metava; {job}.to_csv('v.csv')", ROOT)
    compiled = metava.value(table, paths=5, precision="double")
    np.testing.assert_allclose(pd.read_csv("v.csv", index_col=0), compiled, rtol=1e-9, atol=1e-7)


@pytest.mark.slow
def test_the_manuals_new_feature_is_all_that_it_takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "metava", "metava", ignore=shutil.ignore_patterns("__pycache__"))
    (patch,) = re.findall(r"```diff\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.S)
    for line in patch.splitlines(keepends=True):
        if named := re.match(r"@@ (\S+\.py)", line):
            file = Path("metava", named[1])
        elif line.startswith(" "):
            last = line[1:]
            assert file.read_text().count(last) == 1
        elif line.startswith("+"):
            head, _, tail = file.read_text().partition(last)
            file.write_text(head + (last := last + line[1:]) + tail)
    random_contracts(seed=1, funds=3, longest=3).head(1).to_parquet("inforce.parquet")
    code = """if True:
        import metava, numpy as np
        from metava.engine import Engine, Simulation
        from metava.portfolio.catalogue import Catalogue, DeathBenefit, Product

        table = metava.read_portfolio("inforce.parquet").assign(gbAmt=0.0)

        def value(share, greeks):
            products = Catalogue({"DBRP": Product(death=DeathBenefit(earnings_share=share))})
            given = {"paths": 3, "greeks": greeks, "precision": "double"}
            simulation = Simulation.of(catalogue=products, **given)
            return Engine(simulation).value(table).values

        pathwise = value(0.4, "pathwise")
        assert pathwise.death_benefit[0] > 0 == value(0.0, "none").death_benefit[0]
        np.testing.assert_allclose(pathwise, value(0.4, "bump"), rtol=1e-6, atol=1e-6)
    """
    run_on_numpy(code, tmp_path)
