"""Five problems with many rows, which the benchmarks build for themselves."""

from .problems import problem

__all__ = ["problem"]
