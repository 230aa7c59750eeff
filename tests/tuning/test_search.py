"""The search, on made-up tables of losses. Each of its stages has a table that needs it."""

from dataclasses import dataclass

import numpy as np
import pytest

import pcs_array as pcs
from pcs_array._api.call import open_call
from pcs_array._api.fit import with_defaults
from pcs_array._problem.splits import Splits
from pcs_array._tuning.grid import Grid
from pcs_array._tuning.places import Places
from pcs_array._tuning.plan import Plan
from pcs_array._tuning.residuals import KeptRows
from pcs_array._tuning.scores import Scores
from pcs_array._tuning.search import lead_of, score_alone, search
from pcs_array._tuning.task import Task
from tests.samples import sample

# The search starts at lambda2's place 4, and around lambda1's place 16.
NOISE_LEVEL = 0.62
STANDARD_ERROR = 0.05


@dataclass
class Searched:
    scores: Scores
    rounds: list

    @property
    def best(self):
        return self.scores.choose(0, "min")

    @property
    def least(self):
        return self.scores.table(0).least

    @property
    def backgrounds(self):
        return {background for points in self.rounds for background in points.backgrounds}


def empty_scores(screening, automatic):
    arguments = with_defaults(
        "fit", {"family": "binomial", "screening": screening, "cv": 2, "progress": False}
    )
    with open_call(*sample("binomial", n=800, p=20), arguments) as call:
        problem = call.problem
        splits = Splits.of(problem.weights[None], call.folds(problem.weights))
        plan = Plan.of(problem, splits, None, call.options)
        task = Task.of(problem, splits, None, call.options, kernel=plan.kernel)
    count = len(task.lambda3)
    grid = Grid(
        lambda1=np.tile(np.geomspace(1, 0.01, 50), (count, 1)),
        lambda2=np.tile(np.geomspace(10, 0.001, 10), (count, 1)),
        lambda3=task.lambda3,
        automatic=automatic,
        noise_level=np.full(count, NOISE_LEVEL),
    )
    scores = Scores(grid, task, KeptRows.of(task), plan)
    scores.null[:] = 100
    return scores


def searched(loss, alone=None, automatic=(True, True)):
    """Search `loss(row, column, background)`. The two folds lie a standard error to each side."""
    scores = empty_scores("soft" if alone is None else "ridge", automatic)
    count = scores.backgrounds
    known = np.full(count, np.nan)
    known[: len(alone or [0])] = alone or [0]
    rounds = []
    for points in search(scores, 0, known):
        rounds += [points] if len(points.rows) else []
        assert len(rounds) < 40
        for background in points.backgrounds if len(points.rows) else ():
            mean = loss(*np.meshgrid(points.rows, points.columns, indexing="ij"), background)
            losses = mean + STANDARD_ERROR * np.array([0, -1, 1])[:, None, None]
            splits = background + count * np.arange(3)
            rows, columns = (
                np.tile(np.isin(np.arange(size), own), (3, 1))
                for size, own in zip(scores.grid.shape, points, strict=False)
            )
            places = Places.of(rows, columns)
            scores.record(splits, places, np.stack([losses, 0 * losses]), np.ones(3, bool))
    return Searched(scores=scores, rounds=rounds)


def bowl(best_row, best_column):
    def loss(row, column, background=0):
        return 1 + 0.02 * (row - best_row) ** 2 + 0.002 * (column - best_column) ** 2

    return loss


@pytest.mark.parametrize("row", [0, 4, 7])
@pytest.mark.parametrize("column", [3, 16, 20, 41])
def test_it_finds_the_floor_of_a_bowl_in_few_rounds(row, column):
    found = searched(bowl(row, column))
    assert found.least < 1.01
    assert len(found.rounds) <= 10
    assert np.isfinite(found.scores.table(0).loss).sum() < 20


def test_a_good_start_costs_three_rounds_and_one_for_the_other_rule():
    assert len(searched(bowl(4, 16)).rounds) <= 4


def test_it_spends_no_round_on_a_gain_of_half_a_percent():
    found = searched(
        lambda row, column, _: bowl(4, column)(row, column) + 5e-4 * (column - 19) ** 2
    )
    assert found.best.column == 16
    assert len(found.rounds) <= 4


def test_it_follows_a_valley_that_runs_across_both_penalties():
    def loss(row, column, _):
        return 1 + 0.001 * (column - 16 - 4 * (row - 4)) ** 2 + 0.06 * (row - 8) ** 2

    assert searched(loss).least < 1.03


def test_it_crosses_the_plateau_where_the_lasso_selects_nothing():
    def loss(row, column, _):
        blur = 1e-4 * np.cos(column)
        return np.minimum(bowl(4, 38)(row, column), 1.15 + 0.02 * (row - 4) ** 2) + blur

    assert searched(loss).least < 1.01


def test_it_does_not_take_the_two_sides_of_a_valley_for_a_plateau():
    """The point beyond would be the slowest of all to solve."""
    found = searched(
        lambda row, column, _: bowl(4, column)(row, column) + 2e-4 * (column - 20) ** 2
    )
    assert max(points.columns.max() for points in found.rounds) == 24


def test_it_does_not_take_a_steady_decay_for_a_valley():
    assert searched(lambda row, column, _: bowl(row, 16)(row, column) * 3 / 1.5**row).best.row >= 9


@pytest.mark.parametrize(("row", "column"), [(12, 20), (4, 57)])
def test_it_follows_the_loss_beyond_the_edge_of_the_grid(row, column):
    assert searched(bowl(row, column)).least < 1.03


def test_it_solves_each_lambda2_that_the_caller_has_passed():
    def loss(row, column, _):
        return bowl(4, 16)(row, column) - (row == 9)

    assert searched(loss, automatic=(False, True)).best.row == 9


@pytest.mark.parametrize("steepness", [1e-4, 5e-4, 2e-3])
def test_it_climbs_a_standard_error_for_that_rule(steepness):
    found = searched(
        lambda row, column, _: bowl(4, column)(row, column) + steepness * (column - 24) ** 2
    )
    choice = found.scores.choose(0, "1se")
    reach = np.sqrt(STANDARD_ERROR / steepness)
    assert 24 - 1.1 * reach <= choice.column <= 24 - 0.6 * reach


def with_backgrounds(floors):
    return lambda row, column, background: bowl(4, 16)(row, column) - 1 + floors[background]


def test_a_background_that_wins_alone_is_the_only_one_screened():
    alone = [2, 1.6, 1.3, 1.0, 1.3]
    assert searched(with_backgrounds(alone), alone).backgrounds == {3}


def test_a_rival_that_wins_beside_the_columns_gets_its_own_penalties():
    def loss(row, column, background):
        return bowl(4, 16)(row, column) if background == 3 else bowl(4, 22)(row, column) - 0.1

    found = searched(loss, alone=[9, 9, 1.2, 1.1, 9])
    assert found.best.background in (1, 2)
    assert found.least < 0.91


def test_no_background_is_tried_where_the_columns_explain_much():
    found = searched(with_backgrounds([0.5, 2, 2, 1, 1]), alone=[2.5, 2.4, 2.3, 2.2, 2])
    assert found.best.background == 0


def test_it_goes_on_to_weaker_backgrounds_while_they_win():
    found = searched(with_backgrounds([0.9, 0.8, 0.9, 0.97, 1]), alone=[9, 3, 1.5, 1.015, 1])
    assert found.best.background == 1


def test_the_next_weaker_background_is_tried_if_the_columns_add_anything():
    """However poor it is alone, the screened columns may make up for it."""
    found = searched(with_backgrounds([1, 0.97, 0.98, 1, 1]), alone=[1.7, 1.2, 1, 1.05, 1.2])
    assert found.best.background == 1
    assert found.backgrounds == {1, 2}


def test_a_rival_is_not_judged_only_where_the_ridge_silences_the_columns():
    def loss(row, column, background):
        if background == 3:
            return bowl(4, column)(4, column) + 0.02 * row + 0.002 * (column - 16) ** 2
        return bowl(4, 16)(row, column) - (0.05 if background == 2 else 0)

    assert searched(loss, alone=[9, 9, 1.2, 1.02, 9]).best.background == 2


def test_the_weakest_of_backgrounds_that_are_about_as_good_leads():
    assert lead_of(np.array([2, 1.5, 1.004, 1, np.nan])) == 2


@pytest.mark.parametrize(("best", "scored"), [(2, 5), (6, 7)])
def test_stronger_backgrounds_are_scored_only_while_the_loss_falls(best, scored):
    losses = score_alone(lambda backgrounds: 1 + 0.1 * (np.array(backgrounds) - best) ** 2, 10)
    assert np.nanargmin(losses) == best
    assert scored <= np.isfinite(losses).sum() <= scored + 1


def test_a_real_plateau_is_crossed_too(suite):
    X, y, family = suite("prostate")
    rows = np.random.default_rng(0).permutation(len(y))
    options = {"family": family, "screening": "soft"}
    in_valley = pcs.fit(X[rows], y[rows], lambda1=[0.01, 0.006], lambda2=0.06, **options)
    found = pcs.fit(X[rows], y[rows], **options)
    assert np.nanmin(found.tuning.loss) < 1.05 * in_valley.tuning.loss.min()
