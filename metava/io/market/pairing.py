"""What the market's readers share: numbers as headings, and pairing columns with indices."""

from collections.abc import Sequence

from metava.errors import warn
from metava.io.notes import note
from metava.io.tables.grid import as_text
from metava.io.tables.header import filled, key
from metava.io.tables.sheet import Sheet


def holds_numbers(sheet: Sheet, place: int) -> bool:
    """Whether any of a column's first cells starts as a number does."""
    block = next(sheet.grid.blocks(sheet.start, len(sheet.header), [place]), None)
    cells = [] if block is None else as_text(block.columns[place][:200]).to_pylist()
    return any(cell.lstrip("+-(.$")[:1].isdigit() for cell in cells)


def first_row(sheet: Sheet) -> list[str]:
    """The first row of data in a sheet with no header, and otherwise nothing."""
    rows = [] if any(sheet.keys) else filter(filled, sheet.grid.head[sheet.start :])
    return [cell.strip().removesuffix(".0") for cell in next(iter(rows), [])]


def take_first_row_as_header(sheet: Sheet) -> None:
    """For headings that are mostly numbers, and so passed for data."""
    sheet.header = first_row(sheet)
    sheet.keys = [key(name) for name in sheet.header]
    sheet.start = next(
        n for n, row in enumerate(sheet.grid.head, 1) if n > sheet.start and filled(row)
    )
    note(sheet.name, f"Row {sheet.start} is a header after all, though it is mostly numbers.")


def announce_pairing(source: object, columns: Sequence[str], indices: Sequence[str]) -> None:
    """Say which column went to which index, where only their order decided it."""
    pairs = ", ".join(f"{column} as {name}" for column, name in zip(columns, indices, strict=True))
    note(source, f"The columns are taken in order: {pairs}.")
    if len(indices) > 1:
        warn(
            f"{source}: the columns are not named after the market's indices, so they were taken "
            f"in order: {pairs}. Head each with its index's name."
        )
