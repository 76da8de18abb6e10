"""Streaming gives what reading the whole file gives, wherever its blocks happen to end."""

import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

from metava.io import read_portfolio
from metava.io.inforce import chunks as inforce
from metava.io.inforce.chunks import read_chunks
from metava.io.storage.output import write_table
from metava.io.tables import delimited, typed
from metava.portfolio.table import DATES
from tests.io.samples import cells, quietly, refusal, same, save


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 9000)
    monkeypatch.setattr(typed, "BLOCK_ROWS", 37)
    monkeypatch.setattr(inforce, "CELLS_IN_MEMORY", 2000)


def joined(chunks):
    return pd.concat(chunks, ignore_index=True)


@pytest.mark.parametrize("name", ["in.csv", "in.csv.gz", "in.parquet"])
@pytest.mark.parametrize("rows", [7, 95, 1000])
def test_chunks_have_the_size_asked_for(name, rows):
    whole = read_portfolio(cells(190))
    write_table(whole.assign(note='a "b"\nc'), name)
    chunks = read_chunks(name, rows=rows)
    Path(name).unlink()
    assert chunks.rows == 190
    for start, chunk in zip(range(0, 190, rows), chunks, strict=True):
        same(chunk, whole[start : start + rows].reset_index(drop=True))
        assert chunk.attrs["source"] == name
    same(joined(chunks), whole)


def test_the_last_row_can_decide_for_the_first():
    table = cells(190)
    table.loc[189, ["recordID", "birthDate", "FundNum10"]] = ["007", "1960-03-25", "12"]
    expected = read_portfolio(table)
    table[DATES] = table[DATES].map(lambda cell: f"{pd.Timestamp(cell):%m/%d/%Y}")
    chunks = list(quietly(read_chunks, save(table), rows=50))
    assert chunks[0]["recordID"][0] == "1"
    assert "FundFee12" in chunks[0]
    same(joined(chunks), expected)


def test_the_decimal_mark_holds_for_the_whole_file():
    table = cells(190).map(lambda cell: cell.replace(".", ","))
    table.loc[100:, "withdrawal"] = "1.234"
    assert joined(read_chunks(save(table, sep=";")))["withdrawal"][189] == 1234


def test_late_faults_are_found_before_the_first_chunk():
    table = cells(190)
    table.loc[150, "recordID"], table.loc[189, "gbAmt"] = "2", "-1"
    message = refusal(read_chunks, save(table), rows=10)
    assert "row 152, column recordID: '2' is a duplicate of row 3" in message
    assert "row 191, column gbAmt" in message


def test_skipped_rows_do_not_shorten_chunks():
    table, calls = cells(190), []
    expected = read_portfolio(table.drop(range(20, 120)))
    table.loc[20:119, "gender"] = "?"
    chunks = read_chunks(save(table), rows=40, on_invalid=calls.append)
    assert (chunks.rows, chunks.skipped, [len(c) for c in chunks]) == (90, 100, [40, 40, 10])
    same(joined(chunks), expected)
    assert calls[0]["row"].tolist() == list(range(22, 122))


def test_checked_contracts_do_not_stay_in_memory(monkeypatch):
    monkeypatch.setattr(typed, "BLOCK_ROWS", 2000)
    table = pd.concat([read_portfolio(cells(190))] * 200).assign(recordID=range(38_000))
    write_table(table, "in.parquet")
    tracemalloc.start()
    try:
        chunks = read_chunks("in.parquet")
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert chunks.rows == 38_000
    assert held < table.memory_usage().sum() / 10
