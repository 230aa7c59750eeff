"""The file format: a zip of plain NumPy arrays, and a JSON header that says where each belongs.

A record is stored as its fields, by name. Renaming or adding a field changes the format: raise
`FORMAT_VERSION`, and bring older headers up to date in `_up_to_date`.
"""

import io
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._core.backend import storage_of, to_host
from .._core.version import __version__

FORMAT_NAME = "pcs-array model"
FORMAT_VERSION = 5
_HEADER = "header.json"

# What zipfile, zlib, json and NumPy raise on bytes that they cannot make sense of.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    NotImplementedError,
    RuntimeError,
    OSError,
)


class _NewerFormatError(Exception):
    pass


def write_record(record: Any, path: str | os.PathLike[str]) -> None:
    """Write to a temporary file and rename it, so that `path` is never half written."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder of path={str(path)!r} does not exist. Create it first."
        )
    arrays: dict[int, tuple[str, Any]] = {}
    header = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "model": _encode(record, "model", arrays),
    }
    temporary = target.with_name(f".pcs-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            _write_archive(file, header, arrays.values())
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _write_archive(
    file: BinaryIO, header: dict[str, Any], arrays: Iterable[tuple[str, Any]]
) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, array in arrays:
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, to_host(array), allow_pickle=False)


def _encode(value: Any, name: str, arrays: dict[int, tuple[str, Any]]) -> Any:
    if is_dataclass(value):
        parts = {
            part.name: _encode(getattr(value, part.name), f"{name}.{part.name}", arrays)
            for part in fields(value)
        }
        return {"record": type(value).__name__, "fields": parts}
    if storage_of(value) == "array":
        # An array that several records share is written once.
        member, _ = arrays.setdefault(id(value), (f"{name}.npy", value))
        return {"array": member}
    if isinstance(value, tuple) and value and is_dataclass(value[0]):
        return [_encode(part, f"{name}.{place}", arrays) for place, part in enumerate(value)]
    return value


def read_record(path: str | os.PathLike[str], types: Mapping[str, type]) -> Any:
    """Read a record made of the given `types`, with its arrays on the host."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read(_HEADER))
                if header["format"] != FORMAT_NAME:
                    raise ValueError("it is of another format")
                if header["version"] > FORMAT_VERSION:
                    raise _NewerFormatError
                return _decode(_up_to_date(header), archive, types)
        except _NewerFormatError:
            raise ValueError(
                f"{str(path)!r} was saved by a newer pcs-array, in format version "
                f"{header['version']}; this one reads up to {FORMAT_VERSION}. Upgrade pcs-array."
            ) from None
        except _DAMAGE as error:
            raise ValueError(
                f"{str(path)!r} is damaged, or is not a pcs-array model ({error}). "
                "Copy it again in binary mode, or write it anew with model.save."
            ) from error


def _up_to_date(header: dict[str, Any]) -> dict[str, Any]:
    """Fill in what an older format lacks. Fields that have a default need no help."""
    model = header["model"]
    if header["version"] < 2:
        model["fields"]["path"]["fields"]["lambda2"] = model["fields"]["lambda2"]
    return model


def _decode(value: Any, archive: zipfile.ZipFile, types: Mapping[str, type]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(part, archive, types) for part in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        # Reading the member whole makes zipfile verify its checksum.
        content = io.BytesIO(archive.read(value["array"]))
        array = np.lib.format.read_array(content, allow_pickle=False)
        return array.astype(array.dtype.newbyteorder("="), copy=False)
    parts = {name: _decode(part, archive, types) for name, part in value["fields"].items()}
    return types[value["record"]](**parts)
