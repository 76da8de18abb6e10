"""Opening a user's file: compressed or not, and in whatever encoding it was saved."""

import gzip
import io
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from charset_normalizer import from_bytes

from metava._types import FilePath
from metava.errors import InputError, warn

WINDOWS = "cp1252"
_CODECS = {
    "utf_32": "utf-32",
    "utf_16": "utf-16",
    "utf_8": "utf-8-sig",
    "cp1252": WINDOWS,
    "latin_1": WINDOWS,  # For a file with one of the five bytes that Windows-1252 lacks.
}
"""What a file may be in, the likeliest first, with the codec that reads it."""
_UNMARKED = ["utf_16_le", "utf_16_be"]
_GARBLED = 3
"""In charset-normalizer's chaos. Tables of symbols stay under it; UTF-16 read bytewise does not."""
_BLOCK = 1 << 16


@contextmanager
def open_bytes(path: FilePath) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if it is gzip. Failing to read them is an `InputError`."""
    file = Path(path)
    try:
        if not file.exists():
            raise InputError(f"{path}: there is no such file. Check the name and the folder.")
        if not file.is_file():
            kind = "a folder" if file.is_dir() else "a pipe or a device"
            raise InputError(f"{path}: this is {kind}. Give a saved file.")
        with file.open("rb") as raw:
            packed = raw.peek(2).startswith(b"\x1f\x8b")
            yield gzip.GzipFile(fileobj=raw) if packed else raw  # type: ignore[misc]
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: the file is damaged or cut short ({error}). Save or copy it again."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None


def encoding_of(path: FilePath) -> str:
    """The codec of a text file, judged by its start and by its first block that is not ASCII."""
    with open_bytes(path) as raw:
        sample = raw.read(_BLOCK)
        while sample.isascii() and (block := raw.read(_BLOCK)):
            if not block.isascii():
                sample += block
        while not (rest := raw.read(4)).isascii() and len(sample) < 4 * _BLOCK:
            sample += rest  # So that no character is cut in two.
    candidates = [*_CODECS, *_UNMARKED * (b"\0" in sample)]
    fits = from_bytes(sample + rest, cp_isolation=candidates, threshold=math.inf)
    # By the library's order alone, UTF-8 with no-break spaces would pass for Windows-1252.
    legible = [fit.encoding for fit in fits if fit.chaos < _GARBLED]
    codec = next((_CODECS[name] for name in _CODECS if name in legible), fits[0].encoding)
    if codec == WINDOWS and any(sign.encode() in sample for sign in "€£¥‰"):
        # Read so, a heading would lose its unit.
        raise InputError(f"{path}: the file mixes two encodings. Save all of it as UTF-8.")
    return codec


@contextmanager
def open_text(path: FilePath, encoding: str) -> Iterator[io.TextIOWrapper]:
    """The file's text, with every line end as `\\n`."""
    errors = "replace" if encoding == WINDOWS else "strict"
    with open_bytes(path) as raw, io.TextIOWrapper(raw, encoding, errors) as text:
        try:
            yield text
        except UnicodeError:
            raise InputError(
                f"{path}: the file starts as {encoding.removesuffix('-sig').upper()}, but is then "
                "cut short or in another encoding. Save all of it as UTF-8."
            ) from None


def read_text(path: FilePath) -> str:
    """All of a small file."""
    with open_text(path, encoding_of(path)) as file:
        return file.read()


def warn_of_code_page(path: FilePath, example: str) -> None:
    """For a file that was read as Windows-1252, on which guess `example` depends."""
    warn(
        f"{path}: the file is not UTF-8, so it was read as Windows-1252. If {example!r} looks "
        "wrong, save the file as UTF-8."
    )
