"""What `assess_many` returns."""

from typing import Any, Literal

import numpy as np

from .._core import checks
from .._core.extras import import_extra
from .assessment import Assessment, FrameOf
from .named_list import NamedList
from .table import SHOWN_ROWS, Summary, counted


class Assessments(NamedList[Assessment]):
    """A list of `Assessment`, one for each response. A slice of it is an `Assessments` too."""

    @property
    def scores(self) -> dict[str, np.ndarray]:
        """Each score, with a value for each response."""
        return _by_name([report.scores for report in self])

    @property
    def standard_errors(self) -> dict[str, np.ndarray]:
        """The standard error of each score, for each response."""
        return _by_name([report.standard_errors for report in self])

    def to_frame(self, by: FrameOf | Literal["response"] = "response") -> Any:
        """Return a pandas frame.

        Parameters
        ----------
        by : {"response", "score", "row", "class"}
            "response" gives a row for each response, with its scores and their standard errors.
            The others concatenate each `Assessment.to_frame`, with a column for the response.
        """
        checks.one_of("by", by, ("response", "score", "row", "class"))
        if by != "response":
            return self._joined([report.to_frame(by) for report in self])
        pandas = import_extra("pandas", "notebook", "to_frame")
        errors = {f"{name}_standard_error": own for name, own in self.standard_errors.items()}
        index = pandas.Index(self.names, name="response")
        return pandas.DataFrame(self.scores | errors, index=index)

    def _summary(self) -> Summary:
        title = f"PCS assessments: {counted(len(self), 'response')}"
        if not self:
            return Summary(title=title, facts=[("assessed", "nothing")], header=(), rows=[])
        scores = self.scores
        headline = next(iter(scores))
        known = scores[headline][~np.isnan(scores[headline])]
        facts = [("assessed", self[0].method)]
        if len(known):
            spread = f"from {known.min():.3g} to {known.max():.3g}"
            facts.append((headline, f"median {np.median(known):.3g}, {spread}"))
        shown = self[:SHOWN_ROWS]
        return Summary(
            title=title,
            facts=facts,
            header=("response", *scores),
            rows=[(name, *_cells(own)) for name, own in zip(shown.names, shown, strict=True)],
            total=len(self),
            numeric=tuple(range(1, len(scores) + 1)),
        )


def _by_name(tables: list[dict[str, float]]) -> dict[str, np.ndarray]:
    names = tables[0] if tables else ()
    return {name: np.array([own[name] for own in tables]) for name in names}


def _cells(report: Assessment) -> list[str]:
    errors = report.standard_errors
    return [f"{value:.3g} (s.e. {errors[name]:.2g})" for name, value in report.scores.items()]
