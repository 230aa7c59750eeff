"""Put data on the device under test, and wait for its work to finish."""

import numpy as np


def to_device(X, backend, device):
    if backend == "torch":
        import torch

        return torch.as_tensor(X, device=device or "cpu")
    if backend == "cupy":
        import cupy

        with cupy.cuda.Device(int((device or "0").rpartition(":")[2].removeprefix("cuda") or 0)):
            return cupy.asarray(X)
    return np.asarray(X)


def finish(array):
    """Read one element, which blocks until the device's queue has drained."""
    return float(array.reshape(-1)[0])
