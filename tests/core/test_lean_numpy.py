"""The shortcuts in NumPy's namespace give what NumPy's own functions give."""

import numpy as np
import pytest

from pcs_array._core.backend.lean_numpy import NUMPY

VALUES = np.random.default_rng(0).integers(-1, 3, (3, 4))


@pytest.mark.parametrize("name", ["all", "any", "max", "min", "sum", "count_nonzero", "argmax"])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32])
@pytest.mark.parametrize("options", [{}, {"axis": 0}, {"axis": -1, "keepdims": True}], ids=str)
def test_reductions(name, dtype, options):
    values = VALUES.astype(dtype)
    expected = getattr(np, name)(values, **options)
    np.testing.assert_array_equal(getattr(NUMPY, name)(values, **options), expected, strict=True)
