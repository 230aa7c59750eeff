"""Several responses of one family as one, which gives each split the y of one of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.backend import Backend
from .base import Loss, Response


@dataclass(frozen=True, kw_only=True)
class Stacked(Response):
    """Goes before a family among the bases of a class. y (T, n) is as the solvers fit it."""

    members: tuple[Response, ...]
    member_of: np.ndarray
    """(S,): the response of each split."""

    @classmethod
    def of(cls, members: tuple[Response, ...]) -> Self:
        return cls(
            y=np.concatenate([member.targets for member in members]),
            offset=members[0]._scaled()[1],
            members=members,
            member_of=np.arange(len(members)),
        )

    def in_splits(self, members: np.ndarray) -> Self:
        return replace(self, member_of=members)

    def of_split(self, split: int) -> Response:
        return self.members[self.member_of[split]]

    def _scaled(self) -> tuple[np.ndarray, np.ndarray]:
        return self.y, self.offset

    def shifts(self, splits: np.ndarray) -> np.ndarray:
        return np.array([self.of_split(split).shift for split in splits])

    def units(self, splits: np.ndarray) -> np.ndarray:
        return np.array([self.of_split(split).unit for split in splits])

    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        each = (self.of_split(split).null_intercept(own[None]) for split, own in enumerate(weights))
        return np.concatenate(list(each))

    def loss(self, backend: Backend, weights: np.ndarray, rows: np.ndarray | None = None) -> Loss:
        y = self.y[self.member_of] if rows is None else self.y[self.member_of[:, None], rows]
        return self.loss_type(
            weights=backend.asarray(weights[:, None]),
            offset=backend.asarray(self.offset if rows is None else self.offset[rows][:, None]),
            y=backend.asarray(y[:, None]),
        )
