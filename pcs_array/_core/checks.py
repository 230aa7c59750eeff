"""Checks of scalar options. Each error names the option, the cause and the remedy."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from .backend import storage_of, to_host
from .types import Budget
from .workspace import DEFAULT_BUDGET

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}

Choice = TypeVar("Choice", bound=str)


def suggestion(word: object, known: Iterable[object]) -> str:
    """Offer the known word nearest to a misspelt one, or nothing."""
    spellings = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""


def one_of(name: str, value: Choice, choices: Iterable[str]) -> Choice:
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {listed}; got {value!r}.{suggestion(value, choices)}")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def _scalar(value: Any) -> Any:
    is_boxed = storage_of(value) == "array" and value.ndim == 0
    return to_host(value).item() if is_boxed else value


def integer(name: str, value: Any, least: int) -> int:
    value = _scalar(value)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and float(value).is_integer()):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def between(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Check for a number strictly between two bounds."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not low < float(value) < high:
        span = f"finite and above {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be {span}, bounds excluded; got {value}.")
    return float(value)


def budget_bytes(value: Budget | None) -> int:
    """Read `memory_budget`: None, a number of bytes, or text such as "500 MB" or "2GiB"."""
    if value is None:
        return DEFAULT_BUDGET
    size = _bytes_in(value) if isinstance(value, str) else value
    return math.ceil(between("memory_budget", size, 0))


def _bytes_in(text: str) -> float:
    parts = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]?)(i?)b\s*", text.lower())
    if parts is None:
        raise ValueError(
            f"memory_budget={text!r} is not a size. Write it like '500 MB' or '2 GiB', "
            "or pass a number of bytes."
        )
    number, prefix, binary = parts.groups()
    base = 1024 if binary else 1000
    return float(number) * base ** _UNITS[prefix]
