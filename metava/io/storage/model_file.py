"""Saved models: a zip of one JSON document and the NumPy arrays that it points to. No pickle."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from metava import __version__
from metava._types import FilePath
from metava.errors import InputError, refuse_newer
from metava.io.storage.output import atomic_path

VERSION = 6
_KINDS = {"model": (VERSION, "estimate --save-model"), "proxy": (1, "proxy")}
"""The version of each kind's format, and the command that writes it."""
_DOCUMENT = "model.json"


def write_model(content: Mapping[str, Any], path: FilePath, kind: str = "model") -> None:
    """Save nested plain data and numeric arrays."""
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:

        def put_aside(value: np.ndarray | np.generic) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            name = f"arrays/{len(archive.filelist)}.npy"
            with archive.open(name, "w", force_zip64=True) as file:
                np.save(file, value, allow_pickle=False)
            return {"$array": name}

        header = {"format": f"metava-{kind}", "version": _KINDS[kind][0], "metava": __version__}
        document = json.dumps({**header, **content}, default=put_aside)
        with archive.open(_DOCUMENT, "w") as file:
            file.write(document.encode())


def read_model(path: FilePath, kind: str = "model") -> dict[str, Any]:
    """The inverse of `write_model`."""
    version, command = _KINDS[kind]
    try:
        with zipfile.ZipFile(path) as archive:

            def fetch(node: dict[str, Any]) -> Any:
                if "$array" not in node:
                    return node
                with archive.open(node["$array"]) as file:
                    return np.load(file, allow_pickle=False)

            document = archive.read(_DOCUMENT)
            header = json.loads(document)
            if header["format"] != f"metava-{kind}":
                raise ValueError(f"its format is {header['format']!r}")
            refuse_newer(f"{path}: the {kind}", header["version"], version)
            return json.loads(document, object_hook=fetch)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the name.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: this is not a metava {kind}, or it is damaged ({error}). "
            f"Give a file that `metava {command}` wrote."
        ) from None
