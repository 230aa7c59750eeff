"""The caller's `seed`, as a generator on the host, so that all backends share its draws."""

import numpy as np

from . import checks
from .types import Seed


def check_seed(seed: Seed, name: str = "seed") -> int | np.random.Generator | None:
    if seed is None or isinstance(seed, np.random.Generator):
        return seed
    return checks.integer(name, seed, 0)


def random_generator(seed: Seed) -> np.random.Generator:
    return np.random.default_rng(check_seed(seed))


def draw_seed(seed: Seed) -> int:
    """Draw a number to seed with, so that several readings of the folds agree."""
    return int(random_generator(seed).integers(2**63))
