"""A stand-in for two GPUs, on which CuPy's own code runs without a driver. It is not a GPU.

CuPy checks arguments and devices, lays out strides, allocates and transfers as it would on a card.
Its kernels do nothing, so after each operation NumPy computes the values into CuPy's result.
Nothing here tests a kernel, its rounding or its speed.
"""

import os
import sys
from importlib.metadata import version

from .ledger import LEDGER

__all__ = ["LEDGER", "install"]

# The stand-in replaces parts of CuPy that are not public.
_PACKAGE = "cupy-cuda13x"
_VERSION = "14.2.0"


def install() -> None:
    """Put the stand-in under CuPy, for the rest of this process."""
    if "cupy" in sys.modules:
        raise RuntimeError("CuPy is already imported. Install the stand-in first.")
    if version(_PACKAGE) != _VERSION:
        raise RuntimeError(
            f"The stand-in fits {_PACKAGE} {_VERSION}, but {version(_PACKAGE)} is installed. "
            "Install backends/cupy/stand_in/requirements.txt."
        )
    os.environ["CUPY_ACCELERATORS"] = ""
    os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
    from . import driver, libraries

    # CuPy's compiled modules look these functions up once, when they are imported.
    driver.install()
    libraries.install()
    from . import operations

    operations.install()
    from . import sparse

    sparse.install()
