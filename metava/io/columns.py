"""What the market's readers share: columns that hold numbers, and their pairing with indices."""

from collections.abc import Sequence

from metava.errors import warn
from metava.io.grid import as_text
from metava.io.notes import note
from metava.io.sheet import Sheet


def holds_numbers(sheet: Sheet, place: int) -> bool:
    """Whether any of a column's first cells starts as a number does."""
    block = next(sheet.grid.blocks(sheet.start, len(sheet.header), [place]), None)
    cells = [] if block is None else as_text(block.columns[place][:200]).to_pylist()
    return any(cell.lstrip("+-(.$")[:1].isdigit() for cell in cells)


def announce_pairing(source: object, columns: Sequence[str], indices: Sequence[str]) -> None:
    """Say which column went to which index, where only their order decided it."""
    pairs = ", ".join(f"{column} as {name}" for column, name in zip(columns, indices, strict=True))
    note(source, f"The columns are taken in order: {pairs}.")
    if len(indices) > 1:
        warn(
            f"{source}: the columns are not named after the market's indices, so they were taken "
            f"in order: {pairs}. Head each with its index's name."
        )
