"""What `fit_many` returns."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._core.backend import Array, backend_of, to_host
from .._core.extras import import_extra
from .._inputs.frames import listing
from .columns import ColumnFacts
from .model import Model
from .records import named
from .table import SHOWN_ROWS, Displayed, Summary, counted, number

_NAMED_COLUMNS = 3


class Models(Displayed, list[Model]):
    """A list of `Model`, one for each response. A slice of it is a plain list."""

    def __init__(self, models: Iterable[Model] = (), names: Sequence[Any] | None = None) -> None:
        super().__init__(models)
        # Each name stays with its model if the list is sorted or shortened.
        self._named = list(zip(self, range(len(self)) if names is None else names, strict=True))

    @property
    def names(self) -> list[Any]:
        """The responses' names, or their positions in Y."""
        known = {id(model): name for model, name in self._named}
        return [known.get(id(model)) for model in self]

    @property
    def coef(self) -> Array:
        """The coefficients, in shape (p, responses), or (p, K, responses) for K classes."""
        return self._side_by_side([model.coef for model in self])

    @property
    def intercept(self) -> Array:
        """The intercepts, in shape (responses,) or (K, responses), on the models' device."""
        coef = self[0].coef
        backend = backend_of(coef)
        with backend.activate():
            return self._side_by_side(
                [backend.asarray(model.intercept, coef.dtype) for model in self]
            )

    def predict(self, X: Any, offset: Any = None) -> Array:
        """Predict as `Model.predict` does, with a last axis for the responses."""
        return self._side_by_side([model.predict(X, offset) for model in self])

    def to_frame(self, top: int | None = None) -> Any:
        """Concatenate each model's `Model.to_frame`, with a column that names the response."""
        pandas = import_extra("pandas", "notebook", "to_frame")
        frames = [model.to_frame(top) for model in self]
        for name, frame in zip(self.names, frames, strict=True):
            frame.insert(0, "response", [name] * len(frame))
        return pandas.concat([frame for frame in frames if len(frame)] or frames[:1])

    def _side_by_side(self, arrays: list[Array]) -> Array:
        first = self[0]
        if first.coef.ndim > 1:
            odd = [
                name
                for name, own in zip(self.names, self, strict=True)
                if own.classes != first.classes
            ]
            if odd:
                raise ValueError(
                    f"The responses {listing(odd)} have other classes than the first, so they "
                    "cannot share an array. Use each model by itself."
                )
        backend = backend_of(arrays[0])
        with backend.activate():
            return backend.xp.stack(arrays, axis=-1)

    def _summary(self) -> Summary:
        if not self:
            return Summary(title="PCS models", facts=[("responses", "none")], header=(), rows=[])
        first = self[0]
        columns = counted(first.coef.shape[0], "column")
        facts = [("fit", f"{first.family}, {first.screening} screening of {columns}")]
        if first.tuning is not None:
            facts.append(
                ("held-out loss", f"{first.tuning.loss_name}, at each model's chosen penalties")
            )
        if unconverged := [
            name for name, own in zip(self.names, self, strict=True) if not own.converged
        ]:
            facts.append(("warning", f"the solver did not converge for {listing(unconverged)}"))
        return Summary(
            title=f"PCS models: {counted(len(self), 'response')}",
            facts=facts,
            header=("response", "rows", "selected", "loss", "null model", "strongest"),
            rows=[
                _line(name, model)
                for name, model in zip(self.names, self[:SHOWN_ROWS], strict=False)
            ],
            total=len(self),
            numeric=(1, 2, 3, 4),
        )


def _line(name: Any, model: Model) -> tuple[Any, ...]:
    strongest = named(ColumnFacts.of_all_in_use(model).column[:_NAMED_COLUMNS], model.feature_names)
    loss = ""
    null_loss = ""
    if (tuning := model.tuning) is not None:
        null_loss = number(np.nan if tuning.null_loss is None else tuning.null_loss)
        loss = null_loss if tuning.null_chosen else number(to_host(tuning.loss)[tuning.chosen])
    selected = model.selected.shape[0]
    return name, model.screen.n_samples, selected, loss, null_loss, ", ".join(map(str, strongest))
