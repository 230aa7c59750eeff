"""The whole procedure on many subsets of the rows, which may lack what the data have."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.alerts import warn
from .._core.seeds import draw_seed, random_generator
from .._inputs.options import FitOptions
from .._problem.folds import (
    DEFAULT_FOLDS,
    Folds,
    UnusableFoldsError,
    draw_folds,
    read_folds,
    usable_folds,
)
from .._problem.problem import Problem
from .._tuning.final import Outcome
from .._tuning.many import fit_responses
from .._tuning.pipeline import fit_models
from .call import Call

# The null model needs no penalties, but the pipeline solves one point. This one is quick.
_PROHIBITIVE = 1e6


class _Kind(NamedTuple):
    """What the subsets of one batch must share."""

    classes: tuple[bool, ...]
    screen_size: int
    tunable: bool


class Subsets:
    """Fits a model to each row of weights in `wholes`, on the classes that those rows have.

    Where `cv` cannot tune a subset, folds of single rows do. Where those cannot either, the
    subset gets the null model. A subset that admits no model at all is `barren`, and gets none.
    """

    def __init__(self, call: Call, wholes: np.ndarray, noun: str) -> None:
        if np.count_nonzero(wholes, axis=1).min() < 2:
            raise ValueError(
                f"One of the {noun} has a single row to train on. Choose {noun} that leave at "
                "least two training rows."
            )
        self._call = call
        self.wholes = wholes
        self._noun = noun
        seed = call.arguments.seed
        self._seed = seed if isinstance(seed, int | np.integer) else draw_seed(seed)
        self._tuned_on_rows = 0
        self._kinds: dict[_Kind, list[int]] = defaultdict(list)
        self.barren: list[int] = []
        for subset, weights in enumerate(wholes):
            problem = self._narrowed(weights)
            if problem.response.informative(weights[None])[0]:
                self._kinds[self._kind(problem, weights)].append(subset)
            else:
                self.barren.append(subset)

    def fit(
        self, folds_of: Callable[[Call, int], list[Folds]], rules: tuple[str, ...]
    ) -> Iterator[tuple[list[int], Outcome]]:
        """Yield batches of models, each with the numbers of its subsets.

        `folds_of` reads the caller's `cv` for a subset. Untuned models have the rule "null" only.
        """
        for kind, subsets in self._kinds.items():
            if kind.tunable:
                outcomes = self._tune(subsets, folds_of, rules)
            else:
                outcomes = self._fit_null(subsets)
            done = 0
            for outcome in outcomes:
                count = len({choice.model for choice in outcome.fits.choices})
                yield subsets[done : done + count], outcome
                done += count

    def fit_all_responses(
        self, folds_of: Callable[[Call, int], list[Folds]], rules: tuple[str, ...]
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield batches of each subset's responses, in order. They must have squared loss."""
        call = self._call
        for subset, weights in enumerate(self.wholes):
            folds = self._usable(folds_of, call, subset)
            outcomes = fit_responses(
                call.problem, weights, lambda *_, folds=folds: folds, None, call.options, rules
            )
            yield from ((subset, outcome) for outcome in outcomes)

    def _usable(
        self, folds_of: Callable[[Call, int], list[Folds]], call: Call, subset: int
    ) -> list[Folds]:
        try:
            return folds_of(call, subset)
        except UnusableFoldsError:
            self._tuned_on_rows += 1
            rng = random_generator(self._seed)
            return [read_folds(call.problem, DEFAULT_FOLDS, rng, self.wholes[subset])]

    def warn(self) -> None:
        """Say how many subsets were not tuned as the caller asked."""
        among = f"of the {len(self.wholes)} {self._noun}"
        if self._tuned_on_rows:
            groups = self._call.groups
            ignored = "" if groups is None else f", without regard to the {groups.max() + 1} groups"
            warn(
                f"cv cannot tune {self._tuned_on_rows} {among}: within their training rows, cv "
                "leaves no usable fold, or too few folds with the rare outcome. Those models were "
                f"tuned on random folds of their training rows instead{ignored}."
            )
        untuned = sum(len(own) for kind, own in self._kinds.items() if not kind.tunable)
        if untuned:
            warn(
                f"{untuned} {among} have too few rows of the rare outcome to tune a model, so they "
                "got the null model. To avoid that, pass one number each for lambda1 and lambda2."
            )

    def _narrowed(self, weights: np.ndarray) -> Problem:
        problem = self._call.problem
        return replace(problem, response=problem.response.narrowed(weights))

    def _kind(self, problem: Problem, weights: np.ndarray) -> _Kind:
        options = self._call.options
        rows = int(np.count_nonzero(weights))
        return _Kind(
            classes=tuple(self._call.problem.response.classes_in(weights)),
            screen_size=options.screen.size(rows, len(problem.candidates())),
            tunable=options.tuning.fixed or self._has_row_folds(problem, weights),
        )

    def _has_row_folds(self, problem: Problem, weights: np.ndarray) -> bool:
        rng = random_generator(self._seed)
        try:
            train, test = draw_folds(problem, DEFAULT_FOLDS, rng, weights)
            usable_folds(problem.response, train, test)
        except UnusableFoldsError:
            return False
        return True

    def _tune(
        self,
        subsets: list[int],
        folds_of: Callable[[Call, int], list[Folds]],
        rules: tuple[str, ...],
    ) -> Iterator[Outcome]:
        wholes = self.wholes[subsets]
        problem = self._narrowed(wholes[0])
        call = self._call._replace(problem=problem)

        def folds(place: int) -> list[Folds]:
            return self._usable(folds_of, call, subsets[place])

        return fit_models(problem, wholes, folds, call.options, rules)

    def _fit_null(self, subsets: list[int]) -> Iterator[Outcome]:
        wholes = self.wholes[subsets]
        options = _without_tuning(self._call.options)
        return fit_models(self._narrowed(wholes[0]), wholes, lambda _: [], options, ("null",))


def _without_tuning(options: FitOptions) -> FitOptions:
    penalty = np.array([_PROHIBITIVE])
    tuning = replace(options.tuning, lambda1=penalty, lambda2=penalty, lambda3=np.array([np.inf]))
    return replace(options, tuning=tuning)
