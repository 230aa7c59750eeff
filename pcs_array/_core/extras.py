"""Import optional dependencies on first use."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str, hint: str = "") -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported. "
            f'Install it with: pip install "pcs-array[{extra}]" '
            f'(in a clone: pip install ".[{extra}]") {hint}'.strip()
        ) from error
