"""A small in-force file as text cells, for tests to spoil and save."""

import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from metava.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "data"
same = partial(pd.testing.assert_frame_equal, check_exact=True)


def cells(rows=19):
    """With 19 rows, one contract of each product."""
    table = pd.read_csv(EXAMPLES / "inforce.csv", dtype=str)
    return table.iloc[:: len(table) // rows].head(rows).reset_index(drop=True)


def save(content, name="in.csv", encoding="utf-8", **options):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(**{"index": False, "lineterminator": "\n", **options})
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return name


def refusal(read, *args, **options):
    """The message with which `read` refuses."""
    with pytest.raises(InputError) as caught:
        read(*args, **options)
    return str(caught.value)


def quietly(read, *args, **options):
    """The result, which must come without a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read(*args, **options)
