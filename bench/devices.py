"""Put data on the device under test, and wait for its work to finish."""

import numpy as np
import scipy.sparse


def to_device(X, backend, device):
    """Copy an array, or a SciPy matrix in CSR form."""
    is_sparse = scipy.sparse.issparse(X)
    if backend == "torch":
        import torch

        if is_sparse:
            return torch.sparse_csr_tensor(X.indptr, X.indices, X.data, X.shape, device=device)
        return torch.as_tensor(X, device=device or "cpu")
    if backend == "cupy":
        import cupy
        import cupyx.scipy.sparse

        with cupy.cuda.Device(int((device or "0").rpartition(":")[2].removeprefix("cuda") or 0)):
            return cupyx.scipy.sparse.csr_matrix(X) if is_sparse else cupy.asarray(X)
    return X if is_sparse else np.asarray(X)


def finish(array):
    """Read one element, which blocks until the device's queue has drained."""
    return float(array.reshape(-1)[0])
