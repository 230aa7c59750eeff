"""NumPy's namespace, with its most used functions sent straight to the compiled ones.

NumPy wraps these in Python, to serve any kind of argument. A small fit makes thousands of calls,
all with arrays, and those wrappers would be a twentieth of its time.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np


def _reduction(ufunc: Any, result: Any = None) -> Callable[..., Any]:
    def reduction(x: Any, axis: Any = None, dtype: Any = result, keepdims: bool = False) -> Any:
        return ufunc.reduce(x, axis, dtype, keepdims=keepdims)

    return reduction


def _count_nonzero(x: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return NUMPY.sum(x.astype(bool, copy=False), axis, np.intp, keepdims)


NUMPY: Any = ModuleType("numpy")
vars(NUMPY).update(
    vars(np),
    linalg=np.linalg,
    all=_reduction(np.logical_and, bool),
    any=_reduction(np.logical_or, bool),
    max=_reduction(np.maximum),
    min=_reduction(np.minimum),
    sum=_reduction(np.add),
    count_nonzero=_count_nonzero,
    argmax=lambda x, axis=None, keepdims=False: x.argmax(axis, keepdims=keepdims),
    astype=lambda x, dtype, copy=True: x.astype(dtype, copy=copy),
    nonzero=lambda x: x.nonzero(),
    permute_dims=lambda x, axes: x.transpose(axes),
    reshape=lambda x, shape: x.reshape(shape),
    take=lambda x, indices, axis=None: x.take(indices, axis),
)
