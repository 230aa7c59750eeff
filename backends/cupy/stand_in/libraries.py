"""cuBLAS, cuSOLVER and cuSPARSE, as modules whose routines succeed without computing."""

import ctypes
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cupy_backends.cuda.libs

from .driver import returning
from .ledger import LEDGER

_LIBRARY_VERSION = 12_600
# It serves as a handle, a descriptor and the size of a buffer.
_TOKEN = 8
_COMPUTING = ("gemm", "getrf", "getrs", "getri", "potrf", "syevd", "spMM", "dot", "gemv")


class _Library(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name.endswith("Error"):
            return type(name, (RuntimeError,), {})
        if name.isupper():
            return 0
        return _routine(name)


def _routine(name: str) -> Callable[..., Any]:
    if "version" in name.lower():
        return returning(_LIBRARY_VERSION)
    if name == "xsyevd_bufferSize":
        return returning((_TOKEN, _TOKEN))
    computes = any(word in name for word in _COMPUTING) and "buffer" not in name.lower()

    def routine(*arguments: Any) -> int:
        if computes:
            LEDGER.note_launch()
        if name.endswith("getrsBatched"):
            # This routine alone reports its status to the host, through its tenth argument.
            ctypes.memset(arguments[9], 0, 4)
        return _TOKEN

    routine.__name__ = name
    return routine


def install() -> None:
    for name in ("cublas", "cusolver", "cusparse"):
        library = _Library(f"cupy_backends.cuda.libs.{name}")
        sys.modules[library.__name__] = library
        setattr(cupy_backends.cuda.libs, name, library)
