"""The file format: a zip of plain NumPy arrays, and a JSON header that says where each belongs.

A record is stored as its fields, by name. Renaming or adding a field changes the format: raise
`FORMAT_VERSION`, and bring older headers up to date in `_up_to_date`.

A list of models is *packed*. Its arrays are runs of one long array for each type, and whatever the
models have in common, such as the columns' names, stands once in the header.
"""

import io
import json
import math
import os
import secrets
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._core.backend import to_host
from .._core.version import __version__

FORMAT_NAME = "pcs-array model"
FORMAT_VERSION = 5
_HEADER = "header.json"
_Members = dict[str, list[np.ndarray]]
"""The arrays that each member of the archive joins."""

# What zipfile, zlib, json and NumPy raise on bytes that they cannot make sense of.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    NotImplementedError,
    RuntimeError,
    OSError,
)


class _NewerFormatError(Exception):
    pass


def write_record(record: Any, path: str | os.PathLike[str], packed: bool = False) -> None:
    """Write to a temporary file and rename it, so that `path` is never half written."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder of path={str(path)!r} does not exist. Create it first."
        )
    encoder = _PackingEncoder() if packed else _Encoder()
    header = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "model": encoder.encode(record, "model"),
        "shared": encoder.shared,
    }
    temporary = target.with_name(f".pcs-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            _write_archive(file, header, encoder.members)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _write_archive(file: BinaryIO, header: dict[str, Any], members: _Members) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, arrays in members.items():
            array = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


class _Encoder:
    """Turns a record into JSON, and collects its arrays."""

    def __init__(self) -> None:
        self.members: _Members = defaultdict(list)
        self.shared: list[Any] = []
        self._places: dict[int, dict[str, Any]] = {}

    def encode(self, value: Any, name: str) -> Any:
        if is_dataclass(value):
            parts = {
                part.name: self.encode(getattr(value, part.name), f"{name}.{part.name}")
                for part in fields(value)
            }
            return {"record": type(value).__name__, "fields": parts}
        if isinstance(value, tuple) and value and is_dataclass(value[0]):
            return [self.encode(part, f"{name}.{place}") for place, part in enumerate(value)]
        if value is None or isinstance(value, tuple) or np.isscalar(value):
            return value
        # An array that several records share is written once.
        if id(value) not in self._places:
            self._places[id(value)] = self._stored(to_host(value), name)
        return self._places[id(value)]

    def _stored(self, array: np.ndarray, name: str) -> dict[str, Any]:
        self.members[f"{name}.npy"].append(array)
        return {"array": f"{name}.npy"}


class _PackingEncoder(_Encoder):
    def __init__(self) -> None:
        super().__init__()
        self._lengths: Counter[str] = Counter()

    def encode(self, value: Any, name: str) -> Any:
        if not (is_dataclass(value) or isinstance(value, tuple)):
            return super().encode(value, name)
        if id(value) not in self._places:
            self.shared.append(super().encode(value, name))
            self._places[id(value)] = {"shared": len(self.shared) - 1}
        return self._places[id(value)]

    def _stored(self, array: np.ndarray, name: str) -> dict[str, Any]:
        member = f"{array.dtype.name}.npy"
        self.members[member].append(array.ravel())
        start = self._lengths[member]
        self._lengths[member] += array.size
        return {"array": member, "start": start, "shape": array.shape}


def read_record(path: str | os.PathLike[str], builders: Mapping[str, Callable[..., Any]]) -> Any:
    """Read a record with its arrays on the host. The `builders` take each kind's fields."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read(_HEADER))
                if header["format"] != FORMAT_NAME:
                    raise ValueError("it is of another format")
                if header["version"] > FORMAT_VERSION:
                    raise _NewerFormatError
                decoder = _Decoder(archive, builders, header.get("shared", []))
                return decoder.decode(_up_to_date(header))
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


class _Decoder:
    def __init__(
        self,
        archive: zipfile.ZipFile,
        builders: Mapping[str, Callable[..., Any]],
        shared: list[Any],
    ) -> None:
        self._archive = archive
        self._builders = builders
        self._arrays: dict[tuple[Any, ...], np.ndarray] = {}
        self._shared: list[Any] = []
        # Each refers only to earlier ones.
        for value in shared:
            self._shared.append(self.decode(value))

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self.decode, value))
        if not isinstance(value, dict):
            return value
        if "shared" in value:
            return self._shared[value["shared"]]
        if "start" in value:
            return self._run(value["array"], value["start"], tuple(value["shape"]))
        if "array" in value:
            return self._member(value["array"])
        parts = {name: self.decode(part) for name, part in value["fields"].items()}
        return self._builders[value["record"]](**parts)

    def _run(self, name: str, start: int, shape: tuple[int, ...]) -> np.ndarray:
        if (name, start, shape) not in self._arrays:
            run = self._member(name)[start : start + math.prod(shape)]
            self._arrays[name, start, shape] = run.reshape(shape)
        return self._arrays[name, start, shape]

    def _member(self, name: str) -> np.ndarray:
        if (name,) not in self._arrays:
            # Reading the member whole makes zipfile verify its checksum.
            content = io.BytesIO(self._archive.read(name))
            array = np.lib.format.read_array(content, allow_pickle=False)
            self._arrays[name,] = array.astype(array.dtype.newbyteorder("="), copy=False)
        return self._arrays[name,]
