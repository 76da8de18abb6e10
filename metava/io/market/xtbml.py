"""XTbML, the XML in which the Society of Actuaries publishes its tables."""

from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from metava._types import FilePath
from metava.errors import InputError
from metava.io.tables.header import key
from metava.io.tables.text import open_bytes, read_text


class Xtbml(NamedTuple):
    """A file's contents.

    Attributes:
        facts: What it says of itself, such as `tablename`, by the `key` of each element's name.
        rows: The text of every `age` and `q`.
        single: Whether there is one table, with one axis.
    """

    facts: dict[str, str]
    rows: pd.DataFrame
    single: bool


def read_xtbml(path: FilePath) -> Xtbml | None:
    """None if the file is not XML."""
    with open_bytes(path) as raw:
        start = raw.read(512).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    if not start.startswith((b"<?xml", b"<XTbML", b"<!")):
        return None
    text = read_text(path).lstrip()
    if "<!ENTITY" in text:  # They can expand without end, or name other files.
        raise InputError(f"{path}: this XML defines entities, which XTbML has not. Remove them.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path}: this XML is damaged or cut short ({error}). Download it again."
        ) from None
    values = root.findall(".//{*}Values//{*}Y")
    if not values:
        raise InputError(
            f"{path}: this is not an XTbML table with rates. Give one, or a table with the "
            "columns age and q."
        )
    facts = {key(item.tag.split("}")[-1]): (item.text or "").strip() for item in root.iter()}
    rows = [(value.get("t", ""), value.text or "") for value in values]
    single = len(root.findall(".//{*}Values//{*}Axis")) <= 1
    return Xtbml(facts, pd.DataFrame(rows, columns=["age", "q"]), single)
