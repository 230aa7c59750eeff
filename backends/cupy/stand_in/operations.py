"""The operations that the stand-in can give values to. Any other is noted in the ledger."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cupy
import cupyx
import numpy as np
from cupy.cuda import compiler, function, thrust

from .driver import returning
from .ledger import LEDGER, THREAD
from .values import shadow, shadowed

_ARITHMETIC = "add sub mul truediv floordiv mod pow and or xor matmul lshift rshift"
_OTHER_OPERATORS = "neg abs invert lt le gt ge eq ne"
_METHODS = "astype copy clip reshape take sum max min any all fill argmax argmin ravel conj cumsum"
_UFUNCS = """abs add copysign exp expm1 floor isfinite isnan log log1p logaddexp maximum minimum
    reciprocal sign sin sqrt tanh conj"""
_FUNCTIONS = """all any arange argmax argmin argsort ascontiguousarray asfortranarray broadcast_to
    concatenate count_nonzero cumsum diagonal diff eye flip full full_like matmul max mean min ones
    ones_like prod reshape round searchsorted sort stack std sum take take_along_axis triu where
    zeros zeros_like"""
_LINEAR_ALGEBRA = "cholesky eigh inv norm solve"


def install() -> None:
    compiler._compile_module_with_cache = _empty_module
    thrust.sort = lambda *arguments: LEDGER.note_launch()
    thrust.argsort = thrust.sort
    cupy.is_available = returning(True)
    _shadow_methods()
    _shadow_functions()
    _shadow_linear_algebra()
    _watch_allocations()


def _empty_module(*arguments: Any, **keywords: Any) -> function.Module:
    module = function.Module()
    module.load(b"no code")
    return module


def _method(name: str) -> Callable[..., Any]:
    return lambda array, *arguments, **keywords: getattr(array, name)(*arguments, **keywords)


def _marked(array: np.ndarray, key: Any, *value: Any) -> int | None:
    """Count what a mask among the indices marks."""
    indices = key if isinstance(key, tuple) else (key,)
    masks = [own for own in indices if isinstance(own, np.ndarray) and own.dtype == bool]
    return int(np.count_nonzero(masks[0])) if masks else None


def _nonzeros(array: np.ndarray) -> int:
    return int(np.count_nonzero(array))


def _shadow_methods() -> None:
    operators = [f"{side}{name}" for name in _ARITHMETIC.split() for side in ("", "r", "i")]
    operators += _OTHER_OPERATORS.split()
    for name in [*(f"__{operator}__" for operator in operators), *_METHODS.split()]:
        if hasattr(cupy.ndarray, name):
            shadow(cupy.ndarray, name, _method(name))
    for name in ("__getitem__", "__setitem__"):
        shadow(cupy.ndarray, name, _method(name), _marked)
    shadow(cupy.ndarray, "nonzero", np.nonzero, _nonzeros)
    shadow(cupy.ndarray, "get", lambda array, *arguments, **keywords: array)
    shadow(cupy.ndarray, "__array_ufunc__", _through_ufunc)


def _through_ufunc(
    array: np.ndarray, ufunc: np.ufunc, method: str, *arguments: Any, **keywords: Any
) -> Any:
    return getattr(ufunc, method)(*arguments, **keywords)


class _Ufunc:
    def __init__(self, name: str) -> None:
        self._ufunc = getattr(cupy, name)
        self._call = shadowed(name, self._ufunc, getattr(np, name))
        self.at = shadowed(f"{name}.at", self._ufunc.at, getattr(np, name).at)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._call(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ufunc, name)


def _converted(values: Any, dtype: Any = None, *arguments: Any, **keywords: Any) -> np.ndarray:
    return np.array(values, dtype, copy=None, ndmin=keywords.get("ndmin", 0))


def _shadow_functions() -> None:
    for name in _UFUNCS.split():
        setattr(cupy, name, _Ufunc(name))
    for name in _FUNCTIONS.split():
        shadow(cupy, name, getattr(np, name))
    for name in ("array", "asarray"):
        shadow(cupy, name, _converted)
    shadow(cupy, "nonzero", np.nonzero, _nonzeros)
    shadow(cupy, "unique", np.unique, lambda array, **options: len(np.unique(array)))


def _shadow_linear_algebra() -> None:
    # The real module is compiled against cuSOLVER.
    cusolver: Any = ModuleType("cupyx.cusolver")
    cusolver.check_availability = returning(True)
    cusolver.syevj = _empty_eigenpairs
    sys.modules[cusolver.__name__] = cusolver
    cupyx.cusolver = cusolver
    for name in _LINEAR_ALGEBRA.split():
        shadow(cupy.linalg, name, getattr(np.linalg, name))


def _empty_eigenpairs(matrices: cupy.ndarray, *options: Any) -> tuple[Any, Any]:
    return cupy.empty(matrices.shape[:-1], matrices.dtype), cupy.empty_like(matrices)


def _watch_allocations() -> None:
    pool = cupy.get_default_memory_pool()

    def allocate(size: int) -> Any:
        pointer = pool.malloc(size)
        THREAD.allocated += pointer.mem.size
        LEDGER.peak = max(LEDGER.peak, pool.used_bytes())
        return pointer

    cupy.cuda.set_allocator(allocate)
