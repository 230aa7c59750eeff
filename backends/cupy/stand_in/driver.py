"""CUDA's runtime and driver, for two cards whose memory is the host's and that run no kernel."""

import ctypes
from collections import defaultdict
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from cupy_backends.cuda.api import driver, runtime

from .ledger import LEDGER, THREAD

CARDS = 2
_MEMORY = 16 << 30
_CUDA_VERSION = 13_000
# CuPy's pool asserts this of every block.
_ALIGNMENT = 512
_DEVICE_TO_HOST = 2
# CUDA's numbers for the attributes whose value matters. All other limits are 1,024.
_ATTRIBUTES = {
    10: 32,  # The size of a warp.
    16: 40,  # The number of multiprocessors.
    75: 8,  # The compute capability's major version,
    76: 0,  # and its minor version.
    # The kinds of managed, pageable and pooled memory, which the cards lack.
    **dict.fromkeys([83, 88, 89, 100, 115], 0),
}

_blocks: dict[int, np.ndarray] = {}


def returning(value: Any) -> Callable[..., Any]:
    return lambda *arguments, **keywords: value


def _allocate(size: int, *flags: int) -> int:
    block = np.empty(size + _ALIGNMENT, dtype=np.uint8)
    address = -(-block.ctypes.data // _ALIGNMENT) * _ALIGNMENT
    _blocks[address] = block
    return address


def _free(address: int, *rest: int) -> None:
    _blocks.pop(address, None)


def _copy(target: int, source: int, size: int, direction: int, *rest: int) -> None:
    ctypes.memmove(target, source, size)
    if direction == _DEVICE_TO_HOST:
        LEDGER.note_host_read(size)
        if THREAD.count is not None and size in (4, 8):
            ctypes.memmove(target, np.array(THREAD.count, f"i{size}").tobytes(), size)


def _copy_between_cards(
    target: int, target_card: int, source: int, source_card: int, size: int, *rest: int
) -> None:
    ctypes.memmove(target, source, size)


def _fill(address: int, byte: int, size: int, *rest: int) -> None:
    ctypes.memset(address, byte, size)


def _set_card(card: int, *rest: int) -> None:
    THREAD.card = card


_RUNTIME: dict[str, Callable[..., Any]] = {
    "malloc": _allocate,
    "hostAlloc": _allocate,
    "free": _free,
    "freeHost": _free,
    "memcpy": _copy,
    "memcpyAsync": _copy,
    "memcpyPeer": _copy_between_cards,
    "memcpyPeerAsync": _copy_between_cards,
    "memset": _fill,
    "memsetAsync": _fill,
    "memGetInfo": returning((_MEMORY, _MEMORY)),
    "getDevice": lambda *rest: THREAD.card,
    "setDevice": _set_card,
    "getDeviceCount": returning(CARDS),
    "getDeviceProperties": returning(defaultdict(lambda: 32, name=b"stand-in")),
    "deviceGetAttribute": lambda attribute, *rest: _ATTRIBUTES.get(attribute, 1024),
    # Without peer access, CuPy refuses an array that is not on the current card.
    "deviceCanAccessPeer": returning(0),
    "pointerGetAttributes": lambda *rest: runtime.PointerAttributes(0, 0, 0, 0),
    "pointerGetMemoryType": returning(0),
    "driverGetVersion": returning(_CUDA_VERSION),
    "runtimeGetVersion": returning(_CUDA_VERSION),
    "_ensure_context": returning(None),
    "deviceSynchronize": returning(None),
    "streamSynchronize": returning(None),
    "streamIsCapturing": returning(0),
    "eventCreate": returning(1),
    "eventCreateWithFlags": returning(1),
    "eventQuery": returning(0),
    "eventRecord": returning(None),
    "eventSynchronize": returning(None),
    "eventDestroy": returning(None),
}
_DRIVER: dict[str, Callable[..., Any]] = {
    "launchKernel": lambda *arguments: LEDGER.note_launch(),
    "moduleLoadData": returning(1),
    "moduleGetFunction": returning(1),
    "moduleUnload": returning(None),
    "ctxGetCurrent": returning(1),
    "funcGetAttribute": returning(1024),
}


def install() -> None:
    for module, functions in ((runtime, _RUNTIME), (driver, _DRIVER)):
        for name, function in functions.items():
            _export(module, name, function)
            if hasattr(module, name):
                setattr(module, name, function)


def _export(module: ModuleType, name: str, function: Callable[..., Any]) -> None:
    """Replace the C function that other Cython modules import. Its capsule names its signature."""
    if (capsule := module.__pyx_capi__.get(name)) is None:
        return
    name_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
        ("PyCapsule_New", ctypes.pythonapi)
    )
    signature = name_of(capsule)
    result, _, parameters = ctypes.string_at(signature).decode().removesuffix(")").partition("(")
    types = [] if parameters == "void" else map(_c_type, parameters.split(","))
    callback = ctypes.CFUNCTYPE(_c_type(result), *types)(function)
    # CuPy frees its last blocks while Python shuts down, so these two must never be collected.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((capsule, callback)))
    module.__pyx_capi__[name] = new_capsule(ctypes.cast(callback, ctypes.c_void_p), signature, None)


def _c_type(declaration: str) -> Any:
    if "PyObject" in declaration or "PointerAttributes" in declaration:
        return ctypes.py_object
    is_wide = any(word in declaration for word in ("*", "intptr_t", "size_t"))
    return ctypes.c_ssize_t if is_wide else ctypes.c_int
