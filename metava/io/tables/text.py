"""Opening a user's file: compressed or not, and in whatever encoding it was saved."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from metava._types import FilePath
from metava.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it begins with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Falling back byte by byte saves a pass over a large file to learn whether it is all UTF-8.
codecs.register_error("metava-cp1252", _as_windows_1252)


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
    except (gzip.BadGzipFile, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(
            f"{path}: the file is damaged or cut short ({error}). Save or copy it again."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None


@contextmanager
def open_text(path: FilePath) -> Iterator[io.TextIOWrapper]:
    """The file's text, from UTF-8, UTF-16, UTF-32 or Windows-1252, with every line end as `\\n`."""
    with open_bytes(path) as raw:
        encoding = _encoding(raw.read(512))
        raw.seek(0)
        errors = "metava-cp1252" if encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(raw, encoding, errors) as text:
            yield text


def warn_of_code_page(path: FilePath, example: str) -> None:
    """Warn if reading the file took a guess at its code page, on which `example` depends."""
    with open_text(path) as file:
        file.reconfigure(errors="strict")
        try:
            while file.read(1 << 20):
                pass
        except UnicodeError:
            warn(
                f"{path}: the file is not UTF-8, so it was read as Windows-1252. If {example} "
                "looks wrong, save the file as UTF-8."
            )


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each Latin letter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"
