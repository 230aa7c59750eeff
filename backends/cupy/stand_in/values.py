"""Run one of CuPy's operations, and write NumPy's values into its result."""

import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import cupy
import numpy as np

from .ledger import LEDGER, THREAD, calling_line

# Dask's threads share the ledger and the pool.
_LOCK = threading.RLock()


def view(array: cupy.ndarray) -> np.ndarray:
    """Return NumPy's view of a card's memory."""
    if array.size == 0:
        return np.empty(array.shape, array.dtype)
    interface = {
        "shape": array.shape,
        "typestr": array.dtype.str,
        "data": (array.data.ptr, False),
        "strides": array.strides,
        "version": 3,
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))


def _for_numpy(argument: Any) -> Any:
    if isinstance(argument, cupy.ndarray):
        return view(argument)
    if type(argument) in (list, tuple):
        return type(argument)(map(_for_numpy, argument))
    if isinstance(argument, slice):
        return slice(*_for_numpy((argument.start, argument.stop, argument.step)))
    return argument


def _arrays_in(item: Any) -> list[cupy.ndarray]:
    if isinstance(item, list | tuple):
        return [array for part in item for array in _arrays_in(part)]
    return [item] if isinstance(item, cupy.ndarray) else []


def shadowed(
    name: str,
    operation: Callable[..., Any],
    reference: Callable[..., Any],
    count: Callable[..., int | None] | None = None,
) -> Callable[..., Any]:
    """Wrap CuPy's `operation`, whose values NumPy's `reference` gives.

    If the result's length depends on the values, CuPy reads it back from the card. `count` gives
    that length, from NumPy's arguments.
    """

    def run(*arguments: Any, **keywords: Any) -> Any:
        if THREAD.is_in_operation:
            return operation(*arguments, **keywords)
        own_arguments = _for_numpy(arguments)
        own_keywords = {word: _for_numpy(value) for word, value in keywords.items()}
        with _LOCK, np.errstate(all="ignore"):
            THREAD.count = count(*own_arguments, **own_keywords) if count else None
            allocated = THREAD.allocated
            THREAD.is_in_operation = True
            try:
                # CuPy goes first, so that its own error is the one that is raised.
                result = operation(*arguments, **keywords)
            finally:
                THREAD.is_in_operation = False
                THREAD.count = None
            if result is NotImplemented:
                return result
            expected = reference(*own_arguments, **own_keywords)
            inputs = _arrays_in([*arguments, *keywords.values()])
            made = _write(result, expected, inputs, name)
            _note_copies(name, inputs, extra=THREAD.allocated - allocated - made)
        return result

    run.__name__ = name
    return run


def shadow(
    owner: Any,
    name: str,
    reference: Callable[..., Any],
    count: Callable[..., int | None] | None = None,
) -> None:
    """Replace an operation of a module or a class by its `shadowed` form."""
    setattr(owner, name, shadowed(name, getattr(owner, name), reference, count))


def _write(result: Any, expected: Any, inputs: list[cupy.ndarray], name: str) -> int:
    """Fill the new arrays in a result, and return their size. A view needs no values."""
    if isinstance(result, tuple | list):
        return sum(_write(*pair, inputs, name) for pair in zip(result, expected, strict=True))
    if not isinstance(result, cupy.ndarray):
        if isinstance(result, np.ndarray):
            result[...] = expected
        return 0
    if result.shape != np.shape(expected):
        raise AssertionError(f"CuPy's {name} has shape {result.shape}, not {np.shape(expected)}.")
    if any(result.data.mem is own.data.mem for own in inputs):
        return 0
    view(result)[...] = expected
    return result.data.mem.size


def _note_copies(name: str, inputs: list[cupy.ndarray], extra: int) -> None:
    if extra <= 0:
        return
    line = calling_line()
    LEDGER.hidden_copies[name, line] += extra
    if "matmul" not in name:
        return
    transposed = [own.nbytes for own in inputs if _is_transposed(own)]
    parts = [own.nbytes for own in inputs if not (_is_transposed(own) or own.flags.c_contiguous)]
    if transposed and extra >= sum(parts) + min(transposed):
        LEDGER.copied_operands[line] += min(transposed)


def _is_transposed(array: cupy.ndarray) -> bool:
    """Tell whether it holds transposes of whole matrices. CuPy must copy a part of one."""
    if array.ndim < 2 or min(array.shape[-2:]) < 2:
        return False
    return bool(array.strides[-2:] == (array.itemsize, array.itemsize * array.shape[-2]))
