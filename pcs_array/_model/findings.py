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
        The set, likeliest first. The first is its lead. Exact copies of a column follow it.
    probability : array, shape (k,)
        That each is the one with this effect. Their sum is at least the coverage.
    coefficient, effect : float
        The lead's, per unit and per standard deviation, when it is fitted beside the other leads
        and the background. Outside the Gaussian family they are log odds, rate or hazard ratios.
    log_bayes_factor : float
        The natural logarithm of the evidence for this effect against none.
    least_correlation : float
        The least in size between two members.
    partners : array of int
        The columns that correlate with the lead by at least 0.5 and pass the pair test with it,
        closest first. Some may be in the set.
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
        """Its name."""
        return self.names[0]

    @property
    def direction(self) -> int:
        """1 if the response, or the hazard, rises with the lead, and else -1."""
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
    """A sequence of `Finding`, strongest first. Arrays are in X's namespace and on X's device.

    Attributes
    ----------
    sets : tuple of Finding
        The items of the sequence.
    nearest_miss : Finding or None
        The likeliest set that fell short of the coverage, if it has a probability of at least one
        half. It is no finding.
    probability : array, shape (p,)
        That each column has an effect of its own. It is 0 for a column too unlikely to have been
        sampled. An effect may be too weak for a set, so make claims from the sets.
    coverage : float
        The probability that each set had to reach.
    tau : float or None
        The background's variance over the noise's; None if there was no background.
    too_few_for_background : bool
        Whether it was left out because X has fewer than 100 distinct columns.
    budget_for_background : None
        A background never lacks memory, as it can do without a kernel.
    noise_variance : float
        The variance of the noise, in y's units or those of the linear predictor.
    max_effects : int
        As passed to `discover`, or else the most that the rows allow.
    saturated : bool
        Whether all those effects were used, so that there may be more.
    unresolved : int
        The number of evident effects that have no set: their columns are too many or too unlike, or
        other columns account for the effect nearly as well.
    set_aside : array of int
        The leads of the sets that are not reported, because they rest on a single row.
    wild_rows : tuple of int
        The rows that were left out, because each one's residual outweighed all the others together.
    converged : bool
        Whether the sampler's chains agree with each other, and no likely column was left outside.
    family : str
        As passed to `discover`.
    classes : tuple or None
        A binomial response's labels. Effects are on the odds of the second.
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
        """The background's share of the variance that the findings and the fixed terms leave."""
        return None if self.tau is None else self.tau / (1 + self.tau)

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each member of each set, in their order.

        Returns
        -------
        pandas.DataFrame
            Its columns are finding (a place in this sequence), name, probability and lead; and for
            the leads, coefficient, effect, log_bayes_factor and partners (a list of names). Its
            index holds the positions in X.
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
            facts = [("found", f"{nothing}. That does not show that there is none")]
            if (miss := self.nearest_miss) is not None:
                chance = _probability(to_host(miss.probability).sum())
                members = _first_of(miss.names, _LISTED)
                facts.append(("nearest miss", f"{members}, at {chance}. That is no finding"))
            return facts
        meaning = (
            f"under the model, each set has a probability of at least {sure} to hold a column with "
            "an effect of its own. It does not say which member, and is no proof of cause"
        )
        facts = [("found", counted(len(self), "set")), ("meaning", meaning)]
        if self.classes is not None:
            facts.append(("effects", f"on the log odds of {self.classes[1]!r}"))
        return facts

    def _background(self) -> str:
        if self.too_few_for_background:
            return "left out, as among so few columns it cannot be told from effects"
        if self.tau is None:
            return "switched off"
        if self.tau == 0:
            return "explains nothing"
        share = (
            f"{self.background_share:.0%} of {'what the sets leave' if self else 'the variance'}"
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
            notes.append(f"row {self.wild_row} was left out, as its y is wild. Check it")
        elif self.wild_rows:
            rows = _first_of(list(self.wild_rows), 2 * _LISTED)
            notes.append(f"rows {rows} were left out, as their y is wild. Check them")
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
