"""A list with one result for each response."""

from collections.abc import Iterable, Sequence
from typing import Any, Self, SupportsIndex, TypeVar, overload

from .._core.extras import import_extra
from .table import Displayed

Item = TypeVar("Item")


class NamedList(Displayed, list[Item]):
    """Each name stays with its item if the list is sliced, sorted or shortened."""

    def __init__(self, models: Iterable[Item] = (), names: Sequence[Any] | None = None) -> None:
        super().__init__(models)
        self._named = list(zip(self, range(len(self)) if names is None else names, strict=True))

    @property
    def names(self) -> list[Any]:
        """The responses' names, or their positions in Y."""
        known = {id(item): name for item, name in self._named}
        return [known.get(id(item)) for item in self]

    @overload
    def __getitem__(self, index: SupportsIndex) -> Item: ...

    @overload
    def __getitem__(self, index: slice) -> Self: ...

    def __getitem__(self, index: SupportsIndex | slice) -> Item | Self:
        if isinstance(index, slice):
            return type(self)(super().__getitem__(index), self.names[index])
        return super().__getitem__(index)

    def _joined(self, frames: list[Any]) -> Any:
        """Concatenate a frame for each item, with a column that names the response."""
        pandas = import_extra("pandas", "notebook", "to_frame")
        for name, frame in zip(self.names, frames, strict=True):
            frame.insert(0, "response", [name] * len(frame))
        return pandas.concat([frame for frame in frames if len(frame)] or frames[:1])
