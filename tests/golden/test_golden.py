"""Fits at given penalties stay what the last release made them, from every kind of storage."""

import numpy as np
import pytest
import scipy.sparse

from tests.golden.cases import CASES, STORED, data, fit
from tests.optional import optional
from tests.samples import assert_close

da = optional("dask.array")

STORES = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "chunked": lambda X: da.from_array(X, chunks=(-1, 25)),
}


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize(("shape", "family", "screening"), CASES)
def test_coefficients(shape, family, screening, store):
    X, y = data(shape, family)
    model = fit(STORES[store](X), y, family, screening)
    assert model.converged
    with np.load(STORED) as stored:
        assert_close(model.coef, stored[f"{shape} {family} {screening}"], 2e-5)
