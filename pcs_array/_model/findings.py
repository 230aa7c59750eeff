"""What `discover` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

from .._core.backend import Array, to_host
from .._core.extras import import_extra
from .._core.variants import Variants
from .records import Names, named
from .table import Displayed, Summary, counted, number

_LISTED = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Finding(Displayed):
    """A set of correlated columns, one of which has an effect of its own.

    Attributes
    ----------
    columns : array of int, shape (k,)
        The columns of the set, in order of their probability of having the effect. The first column
        is called the lead. If X has exact copies of a column, the copies come directly after that
        column.
    probability : array, shape (k,)
        The probability that each column is the one with the effect. In a finding, these
        probabilities sum to at least the `coverage` passed to `discover`.
    coefficient, effect : float
        The lead's coefficient per unit, and per standard deviation, when the lead is fitted
        together with the other leads and the background. In the binomial, Poisson and Cox families
        they are logarithms of odds ratios, rate ratios and hazard ratios.
    log_bayes_factor : float
        The natural logarithm of the Bayes factor for an effect in this set, against no effect in
        the set.
    least_correlation : float
        The smallest absolute correlation between two columns of the set.
    partners : array of int
        The columns that have an absolute correlation of at least 0.5 with the lead, and pass the
        pair test with the lead. The most correlated come first. Some partners may be in the set.
    feature_names : tuple or None
        X's column names.
    """

    columns: Array
    probability: Array
    coefficient: float
    effect: float
    log_bayes_factor: float
    least_correlation: float
    partners: Array
    feature_names: Names

    @property
    def names(self) -> list[Any]:
        """The names of the set's columns, or their positions if X had no names."""
        return named(self.columns, self.feature_names)

    @property
    def partner_names(self) -> list[Any]:
        """The names of the partners."""
        return named(self.partners, self.feature_names)

    @property
    def lead(self) -> int:
        """The position of the likeliest column."""
        return int(self.columns[0])

    @property
    def lead_name(self) -> Any:
        """The name of the likeliest column."""
        return self.names[0]

    @property
    def direction(self) -> int:
        """1 if the response, or the hazard, rises with the lead, and otherwise -1."""
        return 1 if self.effect > 0 else -1

    def _summary(self) -> Summary:
        probability = to_host(self.probability)
        return Summary(
            title=f"Finding: {counted(len(probability), 'column')}, led by {self.lead_name}",
            facts=[
                (
                    "probability",
                    f"{_probability(probability.sum())} that one of them has the effect",
                ),
                ("effect", f"{self.effect:+.3g} per s.d. of the lead"),
                ("partners", _first_of(self.partner_names, 2 * _LISTED) or "none"),
            ],
            header=("column", "probability"),
            rows=list(zip(self.names, map(_probability, probability), strict=True)),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(Displayed, Sequence[Finding]):
    """A sequence of `Finding`, strongest first. Arrays are in X's library and on X's device.

    Attributes
    ----------
    sets : tuple of Finding
        The items of the sequence.
    nearest_miss : Finding or None
        The likeliest set that fell short of the coverage, if its probability is at least one half.
        Do not report this set as a finding.
    probability : array, shape (p,)
        The probability that each column has an effect of its own. It is 0 for a column that was too
        unlikely to be sampled. These probabilities also reflect effects that are too weak to give a
        set, so base your claims on the sets.
    coverage : float
        The probability that each set had to reach.
    tau : float or None
        The variance that the background adds to y, as a multiple of the variance of the noise; None
        if there was no background.
    too_few_for_background : bool
        Whether the background was left out because X has fewer than 100 distinct columns.
    budget_for_background : None
        Always None, because the background is never left out for lack of memory.
    noise_variance : float
        The variance of the noise, on the scale of y for "gaussian", and on the scale of the linear
        predictor otherwise.
    max_effects : int
        The limit on the number of effects, as passed to `discover`. The default limit is 128 or
        about half the number of rows, whichever is smaller.
    saturated : bool
        Whether the number of effects reached `max_effects`, so that there may be more effects.
    unresolved : int
        The number of effects that the data clearly show, but that could not be narrowed to a set.
        Either the candidate columns are too many or too weakly correlated with each other, or other
        columns account for the effect nearly as well.
    set_aside : array of int
        The leads of the sets that are not reported, because their evidence comes from a single row.
    wild_rows : tuple of int
        The rows that were left out as extreme outliers. The squared residual of each such row
        outweighed the squared residuals of the remaining rows together.
    converged : bool
        Whether the sampler's chains agree with each other, and no column that is likely to have an
        effect was left out of the sampling.
    family : str
        As passed to `discover`.
    classes : tuple or None
        A binomial response's labels. Effects are on the odds of the second label.
    n_samples : int
        The number of rows of positive weight.
    feature_names : tuple or None
        X's column names.
    variants : Variants or None
        The columns' alleles, chromosomes and positions, if X had a PLINK file.
    """

    sets: tuple[Finding, ...]
    nearest_miss: Finding | None
    probability: Array
    coverage: float
    tau: float | None
    too_few_for_background: bool
    budget_for_background: None
    noise_variance: float
    max_effects: int
    saturated: bool
    unresolved: int
    set_aside: Array
    wild_rows: tuple[int, ...]
    converged: bool
    family: str
    classes: tuple[Any, ...] | None
    n_samples: int
    feature_names: Names
    variants: Variants | None = None

    def __len__(self) -> int:
        return len(self.sets)

    @overload
    def __getitem__(self, place: int) -> Finding: ...

    @overload
    def __getitem__(self, place: slice) -> Sequence[Finding]: ...

    def __getitem__(self, place: int | slice) -> Finding | Sequence[Finding]:
        return self.sets[place]

    @property
    def wild_row(self) -> int | None:
        """The first of the `wild_rows`, or None."""
        return self.wild_rows[0] if self.wild_rows else None

    @property
    def background_share(self) -> float | None:
        """The background's share of the variance not explained by the findings and fixed terms."""
        return None if self.tau is None else self.tau / (1 + self.tau)

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each member of each set, in their order.

        Returns
        -------
        pandas.DataFrame
            The index holds the positions in X. The frame's columns are "finding" (an index into
            this sequence), "name", "probability" and "lead" (true or false). The rows of the leads
            also have "coefficient", "effect", "log_bayes_factor" and "partners" (a list of names).
        """
        pandas = import_extra("pandas", "notebook", "to_frame")
        types = {"column": int, "finding": int, "name": object, "probability": float, "lead": bool}
        types |= {"coefficient": float, "effect": float, "log_bayes_factor": float}
        rows = [row for place, found in enumerate(self) for row in _member_rows(place, found)]
        frame = pandas.DataFrame(rows, columns=[*types, "partners"])
        return frame.astype(types).set_index("column")

    def _summary(self) -> Summary:
        p = self.probability.shape[0]
        return Summary(
            title=f"PCS findings ({self.family}): {self.n_samples} rows x {p} columns",
            facts=[*self._found(), ("background", self._background()), *self._notes()],
            header=("", "set (probabilities)", "size", "per s.d.", "partners"),
            rows=[_line(place, found) for place, found in enumerate(self)],
            numeric=(2, 3, 4),
        )

    def _found(self) -> list[tuple[str, str]]:
        sure = f"{100 * self.coverage:g}%"
        if not self:
            nothing = f"nothing: no small set of columns holds an effect with {sure} probability"
            facts = [("found", f"{nothing}. That does not show that there is no effect")]
            if (miss := self.nearest_miss) is not None:
                chance = _probability(to_host(miss.probability).sum())
                members = _first_of(miss.names, _LISTED)
                facts.append(
                    (
                        "nearest miss",
                        f"{members}, at probability {chance}. Do not report this as a finding",
                    )
                )
            return facts
        meaning = (
            f"under the model, each set has a probability of at least {sure} of holding a column "
            "with an effect of its own. A set does not say which of its columns has the effect, "
            "and is no proof of cause"
        )
        facts = [("found", counted(len(self), "set")), ("meaning", meaning)]
        if self.classes is not None:
            facts.append(("effects", f"on the log odds of {self.classes[1]!r}"))
        return facts

    def _background(self) -> str:
        if self.too_few_for_background:
            return (
                "left out, because with so few columns a background cannot be told apart from the "
                "effects of single columns"
            )
        if self.tau is None:
            return "switched off"
        if self.tau == 0:
            return "explains nothing"
        share = (
            f"{self.background_share:.0%} of the "
            f"variance{' that the sets leave unexplained' if self else ''}"
        )
        return f"small effects of all columns explain about {share}"

    def _notes(self) -> list[tuple[str, str]]:
        notes = []
        if self.saturated:
            remedy = f"raise max_effects above {self.max_effects}"
            notes.append(f"every allowed effect was used, so there may be more: {remedy}")
        if self.unresolved:
            effects = counted(self.unresolved, "effect")
            notes.append(f"{effects} could not be narrowed to a small set of correlated columns")
        if self.set_aside.shape[0]:
            leads = _first_of(named(self.set_aside, self.feature_names), _LISTED)
            notes.append(f"not reported, as a single row carries the evidence: {leads}")
        if len(self.wild_rows) == 1:
            notes.append(
                f"row {self.wild_row} was left out, as its y is an extreme outlier. Check it"
            )
        elif self.wild_rows:
            rows = _first_of(list(self.wild_rows), 2 * _LISTED)
            notes.append(
                f"rows {rows} were left out, as their y values are extreme outliers. Check them"
            )
        if not self.converged:
            notes.append("the sampler's chains disagree, so the probabilities are uncertain")
        return [("note", note) for note in notes]


def _probability(value: float) -> str:
    """Round so that nothing looks certain, or impossible."""
    if value > 0.995:
        return ">0.99"
    return "<0.01" if value < 0.005 else f"{value:.2f}"


def _first_of(items: list[Any], most: int) -> str:
    listed = ", ".join(map(str, items[:most]))
    return f"{listed} +{len(items) - most}" if len(items) > most else listed


def _line(place: int, found: Finding) -> tuple[Any, ...]:
    shares = map(_probability, to_host(found.probability))
    members = [f"{name} ({share})" for name, share in zip(found.names, shares, strict=True)]
    sign = "+" if found.direction > 0 else ""
    return (
        place,
        _first_of(members, _LISTED - 1),
        len(members),
        sign + number(found.effect),
        found.partners.shape[0],
    )


def _member_rows(place: int, found: Finding) -> list[dict[str, Any]]:
    members = zip(to_host(found.columns), found.names, to_host(found.probability), strict=True)
    rows = [
        {"column": column, "finding": place, "name": name, "probability": share, "lead": False}
        for column, name, share in members
    ]
    rows[0] |= {
        "lead": True,
        "coefficient": found.coefficient,
        "effect": found.effect,
        "log_bayes_factor": found.log_bayes_factor,
        "partners": found.partner_names,
    }
    return rows
