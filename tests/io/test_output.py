import gzip
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from metava.io import read_labels
from metava.io.storage.output import (
    atomic_path,
    check_output,
    table_writer,
    write_table,
    write_text,
)
from metava.io.tables import writers
from tests.io.samples import refusal, same, save

FORMATS = ["out.csv", "out.csv.gz", "out.parquet", "out.xlsx"]
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=1", '=HYPERLINK("x","y")', "{=1}"]
HARMLESS = ["007", "A-12", "-12", "a,b", "a;=1", 'say "x"', "é", "<r><t>x</t></r>", "'s"]


def labels(names):
    return pd.DataFrame({"recordID": names, "fmv": np.arange(len(names)) - 2.5})


@pytest.mark.parametrize("name", FORMATS)
def test_identifiers_survive_a_round_trip(name):
    for table in (labels(FORMULAS + HARMLESS), labels([2**60 + 1, 3])):
        write_table(table, name)
        same(read_labels(name), table)


def test_csv_text_cannot_become_a_formula():
    write_table(
        labels([*FORMULAS[:-1], " =1", "\t1", *HARMLESS]).rename(columns={"fmv": "=x"}), "out.csv"
    )
    written = pd.read_csv("out.csv", dtype=str)
    assert (
        written["recordID"].tolist() == [f"'{x}" for x in [*FORMULAS[:-1], " =1", "\t1"]] + HARMLESS
    )
    assert written["'=x"][0] == "-2.5"


def test_xlsx_text_is_stored_as_text():
    names = [*FORMULAS, *HARMLESS, "mailto:x"]
    write_table(labels(names), "out.xlsx")
    column = openpyxl.load_workbook("out.xlsx").active["A"][1:]
    assert [(c.value, c.data_type, c.hyperlink) for c in column] == [(n, "s", None) for n in names]


@pytest.mark.parametrize("name", FORMATS[:3])
def test_floats_come_back_exactly(name):
    rng = np.random.default_rng(1)
    table = labels(range(2000)).assign(fmv=rng.normal(size=2000) * 10 ** rng.uniform(-30, 30, 2000))
    write_table(table, name)
    same(read_labels(name), table)


def mixed():
    return pd.DataFrame(
        {
            "when": pd.to_datetime(["2014-06-01 00:00", "2014-06-01 12:30", None]).as_unit("s"),
            "kind": pd.Categorical(["a", "b", "a"]),
            "holds": [True, False, None],
            "value": [1.0, np.nan, -0.5],
            "any": ["x", "y", 3],
        }
    )


def test_csv_bytes_do_not_depend_on_the_split():
    write_table(mixed(), "whole.csv")
    with table_writer("split.csv.gz") as write:
        for start, stop in [(0, 0), (0, 1), (1, 3)]:
            write(mixed()[start:stop])
    expected = (
        b"when,kind,holds,value,any\n2014-06-01,a,True,1,x\n"
        b"2014-06-01 12:30:00,b,False,,y\n,a,,-0.5,3\n"
    )
    assert Path("whole.csv").read_bytes() == expected
    assert gzip.decompress(Path("split.csv.gz").read_bytes()) == expected


@pytest.mark.parametrize("name", FORMATS)
def test_reruns_give_the_same_bytes(name):
    write_table(mixed(), f"a/b/{name}")
    write_table(mixed(), name)
    assert Path("a/b", name).read_bytes() == Path(name).read_bytes()


@pytest.mark.parametrize("name", FORMATS)
def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(name):
    write_text("good", name)
    with pytest.raises(KeyboardInterrupt), table_writer(name) as write:
        write(mixed())
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "good"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks")
def test_a_killed_runs_draft_is_removed_and_a_live_ones_is_not():
    dead = Path(save("half", ".out.0123abcd.part.csv"))
    with table_writer("out.csv") as write:
        write(labels(range(5000)))
        write_table(labels([1]), "out.csv")
        assert not dead.exists()
    assert len(read_labels("out.csv")) == 5000


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_links_and_permissions_are_kept():
    Path(save("old", "real.csv")).chmod(0o600)
    Path("link.csv").symlink_to("real.csv")
    with atomic_path("link.csv") as draft:
        draft.write_text("new")
    assert Path("real.csv").read_text() == "new"
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


def test_an_input_is_never_the_output():
    Path("paths").mkdir()
    for name in ("in.csv", "quotes.csv", "paths/Money.csv", "other.csv"):
        save("x", name)
    os.link("in.csv", "alias.csv")
    inputs = (
        "in.csv",
        save('[curve]\nfile = "quotes.csv"', "m.toml"),
        Path("paths"),
        None,
        mixed(),
    )
    for name in ("paths/../in.csv", "alias.csv", "quotes.csv", "paths/Money.csv"):
        assert "would overwrite the input" in refusal(check_output, name, *inputs)
    check_output("other.csv", *inputs)
    check_output("new/folder/out.CSV", *inputs)
    assert not Path("new").exists()


def test_hopeless_outputs_are_refused_early():
    Path("folder.csv").mkdir()
    assert "must end in one of .csv" in refusal(check_output, "out.txt")
    assert "is a folder" in refusal(check_output, "folder.csv")
    assert "cannot write in" in refusal(check_output, f"{save('x')}/out.csv")
    assert "cannot be written" in refusal(write_text, "x", "in.csv/out.html")
    assert "at most 1,048,575 rows" in refusal(check_output, "out.xlsx", rows=1_048_576)
    check_output("out.xlsx", rows=1_048_575)


def test_too_many_rows_for_a_sheet(monkeypatch):
    monkeypatch.setattr(writers, "SHEET_ROWS", 3)
    write_table(labels(range(3)), "out.xlsx")
    assert "Write .parquet or .csv" in refusal(write_table, labels(range(4)), "out.xlsx")
    assert len(read_labels("out.xlsx")) == 3


def test_importing_the_readers_is_cheap():
    heavy = {"numba", "scipy", "QuantLib", "xlsxwriter", "python_calamine", "polars"}
    code = f"import sys, metava.io, metava.io.storage.output; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
