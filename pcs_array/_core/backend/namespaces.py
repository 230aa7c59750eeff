"""CuPy's and PyTorch's namespaces, with the functions replaced that are slow or wrong there."""

import math
import sys
from functools import cache
from types import ModuleType
from typing import Any

import array_api_compat as compat


@cache
def adapted(xp: Any) -> Any:
    if compat.is_cupy_namespace(xp):
        return _with(xp, matmul=_cupy_matmul, vecdot=_cupy_vecdot)
    if compat.is_torch_namespace(xp):
        # On MPS, sorting ignores strides (pytorch/pytorch#175187).
        return _with(
            xp,
            sort=lambda x, **options: xp.sort(x.contiguous(), **options),
            argsort=lambda x, **options: xp.argsort(x.contiguous(), **options),
        )
    return xp


def _with(xp: Any, **functions: Any) -> Any:
    copy = ModuleType(xp.__name__)
    vars(copy).update(vars(xp), **functions)
    return copy


def _cupy_vecdot(first: Any, second: Any) -> Any:
    """CuPy has none, and its wrapper makes a batch of products of one row by one column."""
    return (first * second).sum(axis=-1)


def _cupy_matmul(first: Any, second: Any) -> Any:
    """Multiply by single matrices. For a stack of them, CuPy would copy a transposed operand."""
    cupy = sys.modules["cupy"]
    if second.ndim == 2:
        rows = first.reshape(math.prod(first.shape[:-1]), first.shape[-1])
        return (rows @ second).reshape(*first.shape[:-1], second.shape[1])
    if first.flags.c_contiguous and second.flags.c_contiguous:
        return first @ second
    stack = cupy.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    shape = *stack, first.shape[-2], second.shape[-1]
    found = cupy.empty(shape, cupy.result_type(first, second))
    first = cupy.broadcast_to(first, (*stack, *first.shape[-2:]))
    second = cupy.broadcast_to(second, (*stack, *second.shape[-2:]))
    for place in cupy.ndindex(stack):
        cupy.matmul(first[place], second[place], out=found[place])
    return found
