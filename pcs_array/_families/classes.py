"""Responses that are labels of classes."""

from typing import Any

import numpy as np

from .._inputs.frames import listing
from .._inputs.vectors import Rows


def read_classes(
    y: Any, rows: Rows, used: np.ndarray, name: str, family: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's label, and the sorted classes of the rows in use."""
    labels = rows.classes(y, name)
    classes = np.unique(labels[used])
    if len(classes) == 1:
        raise ValueError(
            f"{name} has only one class ({classes[0].item()!r}) among the rows in use. "
            f"family={family!r} needs rows of two classes."
        )
    return labels, classes


def places_among(known: Any, values: Any, rows: Rows, name: str, kind: str = "class") -> np.ndarray:
    """Return where each row's label is among those `known` from a fit."""
    place = {label: k for k, label in enumerate(np.asarray(known).tolist())}
    places = np.array([place.get(label, -1) for label in rows.classes(values, name).tolist()])
    remedy = f"Use the labels {listing(list(place))}"
    rows.refuse(places < 0, name, f"a {kind} that the model has not seen", remedy)
    return places
