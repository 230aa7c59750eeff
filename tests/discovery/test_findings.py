"""What `discover` finds, and what it does not."""

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from bench.data import response
from bench.findings import SCENARIOS, Tally, draw
from tests.samples import FAMILIES, assert_close, assert_equal, noise, two_effects


def sets(findings):
    return sorted(sorted(found.names) for found in findings)


def words(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_on_every_backend(on, family):
    X, y = two_effects(family)
    X[:, 2] = X[:, 1] + 0.1 * X[:, 2]
    X[:, 0] *= -1
    expected = pcs.discover(X, y, family=family)
    found = pcs.discover(on(X), y, family=family)
    assert sets(found) == sets(expected)
    assert {own.lead > 0: own.direction for own in found} == {False: -1, True: 1}
    assert 1 in sets(found)[1]
    for array in (found.probability, found[0].columns, found[0].probability, found[0].partners):
        assert on.holds(array)
    assert_close(found.probability, expected.probability, on.tolerance(1e-7, 1e-2))
    assert [own.partner_names for own in found] == [own.partner_names for own in expected]


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_modest_effect_is_on_the_scale_of_the_link(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 5)) * 3
    eta = 0.1 * X[:, 0]
    y = {
        "binomial": rng.logistic(size=6000) < eta - 1,
        "poisson": rng.poisson(4 * np.exp(eta)),
        "cox": (rng.exponential(np.exp(-eta)), rng.random(6000) < 0.5),
    }[family]
    (found,) = pcs.discover(X, y, family=family)
    assert found.coefficient == pytest.approx(0.1, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("p", [1, 8, 300])
def test_noise_is_rarely_a_finding_even_among_few_close_columns(family, p):
    rng = np.random.default_rng(p)
    X = rng.normal(size=(60, 1)) + 0.3 * rng.normal(size=(60, p))
    draws = [
        pcs.discover(X, noise(family, 60, rng), family=family, max_effects=2) for _ in range(20)
    ]
    assert sum(map(bool, draws)) <= 1


def test_a_spread_of_effects_goes_to_the_background():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 100))
    y = X @ rng.normal(size=100) / 5 + rng.normal(size=300)
    found = pcs.discover(X, y)
    assert len(found) == 0
    assert found.background_share == 0.75
    assert "nothing" in words(found)
    assert "75% of the variance" in words(found)
    assert len(pcs.discover(X, y, background=False, max_effects=10)) > 0


def test_a_column_between_two_with_effects_does_not_stand_in_for_them():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 40))
    X[:, 2] = X[:, 0] + X[:, 1] + 0.45 * X[:, 2]
    y = X[:, 0] + X[:, 1] + rng.normal(size=300)
    assert np.corrcoef(X.T, y)[-1, :-1].argmax() == 2
    assert sets(pcs.discover(X, y)) == [[0], [1]]


@pytest.mark.slow
def test_planted_effects_in_real_data(suite):
    X = suite("wheat")[0]
    tally = Tally()
    for seed in range(4):
        rows, y, planted = draw(X, SCENARIOS["few and a spread"], np.random.default_rng(seed))
        tally.add([set(found.columns) for found in pcs.discover(rows, y)], planted)
    assert tally.false <= 1
    assert tally.found >= 14


@pytest.mark.parametrize("seed", range(3))
def test_riboflavin(real, seed):
    found = pcs.discover(*real("riboflavin"), coverage=0.8, seed=seed)
    assert any({"YXLD_at", "YXLE_at"} <= set(own.names) for own in found)


def test_the_nearest_miss_is_named_as_no_finding():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 50))
    error = rng.normal(size=200)
    error -= X @ np.linalg.lstsq(X, error)[0]
    y = 0.28 * X[:, 7] + error
    found = pcs.discover(X, y)
    assert list(found) == []
    assert 0.5 < found.nearest_miss.probability.sum() < 0.95
    assert "nearest miss 7, at" in words(found)
    assert "Do not report this as a finding" in words(found)
    assert sets(pcs.discover(X, y, coverage=0.5)) == [[7]]


@pytest.mark.parametrize("copies", [2, 30, 600])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_copies_share_a_set(copies, kind):
    X, y = two_effects()
    X = np.c_[X, X[:, :1] * np.linspace(-3, -1, copies - 1) + 2].astype(kind)
    # Where most columns are copies of one, the background is that column.
    found = pcs.discover(X, y, background=copies < 100)
    assert sets(found) == [[0, *range(200, 199 + copies)], [1]]
    assert_close(found.probability[200:], np.full(copies - 1, 1 / copies), 0.02)
    assert 0 in [own.lead for own in found]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("where", ["X", "y", "both", "y and a rare column"])
@pytest.mark.parametrize("size", [8, 30, 1e6])
def test_one_wild_value_makes_no_finding(family, where, size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 20))
    y = noise(family, 150, rng)
    row = y.argmax()
    y[row] += 2.5 * y.std() if where == "X" else size * y.std()
    if where in ("X", "both"):
        X[row, 3] = 3 * size
    if where == "y and a rare column":
        X[:, 3] = np.isin(np.arange(150), [row, row - 1, row - 2])
    found = pcs.discover(X, y, family=family)
    assert len(found) == 0
    assert found.probability[3] < 0.5


def test_a_wild_y_is_named_and_hides_nothing():
    X, y = two_effects()
    y[17] = 1e4
    found = pcs.discover(X, y, sample_weight=np.arange(120) > 2)
    assert sets(found) == [[0], [1]]
    assert "row 17 was left out" in words(found)


def test_a_set_that_rests_on_one_row_is_named():
    X, y = two_effects()
    X[5, 9] = 1000
    y[5] += 12
    found = pcs.discover(X, y)
    assert sets(found) == [[0], [1]]
    assert_equal(found.set_aside, [9])
    assert "a single row carries the evidence: 9" in words(found)


def test_kept_columns_and_an_offset_are_adjusted_for():
    X, y = two_effects()
    X[:, 7] = 2 * X[:, 0] - X[:, 5]
    X[:, 8] = 4
    assert sets(pcs.discover(X, y, keep=[0, 5, 8])) == [[1]]
    assert sets(pcs.discover(X, y, offset=2 * X[:, 0])) == [[1]]


def test_uneven_exposure_makes_no_findings():
    rng = np.random.default_rng(0)
    exposure = np.where(np.arange(200) < 20, 1000, 1)
    X = rng.normal(size=(200, 50)) * np.where(exposure[:, None] > 1, 1, rng.random(50) < 0.5)
    options = {"family": "poisson", "offset": np.log(exposure), "max_effects": 2}
    assert sum(len(pcs.discover(X, rng.poisson(exposure), **options)) for _ in range(10)) == 0


def test_strata_remove_what_they_explain():
    rng = np.random.default_rng(0)
    site = np.arange(200) % 2
    X = rng.normal(size=(200, 30))
    X[:, 3] += 4 * site
    y = response(X[:, 0] + 4 * site, "cox")
    assert [3] in sets(pcs.discover(X, y, family="cox"))
    assert sets(pcs.discover(X, y, family="cox", strata=site)) == [[0]]


def test_rows_of_weight_zero_are_dropped_and_gaps_filled():
    X, y = two_effects()
    X[3, 0] = np.nan
    found = pcs.discover(X, y, missing="mean", sample_weight=np.arange(120) < 100)
    assert sets(found) == [[0], [1]]
    assert_close(found.probability, pcs.discover(X[:100], y[:100], missing="mean").probability)
    with pytest.raises(ValueError, match=r"NaN.*column 0, row 3.*missing='mean'"):
        pcs.discover(X, y, background=False)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_units_do_not_matter(scale):
    X, y = two_effects()
    expected = pcs.discover(X, y)
    found = pcs.discover(X * scale, (y + 100) * scale)
    assert_close(found.probability, expected.probability)
    assert found[0].coefficient == pytest.approx(expected[0].coefficient)


@pytest.mark.parametrize("case", ["y", "X", "all kept", "explained"])
def test_nothing_to_find(case):
    X, y = two_effects()
    X = X[:, :5] * (case != "X")
    y = {"y": 0 * y + 0.1, "explained": 3 * X[:, 1] + 1}.get(case, y)
    found = pcs.discover(X, y, keep={"all kept": range(5), "explained": [1]}.get(case))
    assert list(found) == []
    assert not found.probability.any()
    assert found.to_frame().empty


def test_an_exact_fit():
    X, _ = two_effects()
    assert sets(pcs.discover(X, X[:, 3] - X[:, 8])) == [[3], [8]]


def test_it_says_when_every_effect_was_used():
    X, y = two_effects()
    assert "raise max_effects above 2" in words(pcs.discover(X, y, max_effects=2))
    assert not pcs.discover(X, y).saturated


def test_chains_that_disagree_warn():
    # Two pairs of columns have the same sum, and no single step leads from one pair to the other.
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4))
    X[:, 2:] = (X[:, :1] + X[:, 1:2] + np.array([1, -1]) * 2**0.5 * X[:, 2:3]) / 2
    y = X[:, 0] + X[:, 1] + 0.01 * rng.normal(size=500)
    with pytest.warns(pcs.ConvergenceWarning, match="chains disagree"):
        found = pcs.discover(X, y, max_effects=2)
    assert not found.converged


def test_the_seed_decides_the_draws():
    X, y = two_effects()
    first = pcs.discover(X, y, seed=1).probability
    assert_equal(first, pcs.discover(X, y, seed=1).probability)
    other = pcs.discover(X, y, seed=2).probability
    assert 0 < np.abs(first - other).max() < 0.05


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"family": "multinomial"}, ValueError, "family='multinomial'.*one class against the rest"),
        ({"coverage": 95}, ValueError, "coverage must be between 0 and 1"),
        ({"max_effects": 0}, ValueError, "max_effects must be at least 1"),
        ({"background": "no"}, TypeError, "background must be True or False"),
        ({"keep": range(118)}, ValueError, "too few rows.*fewer columns in keep"),
        ({"memory_budget": "100 kB"}, ValueError, "Looking for effects.*memory_budget"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        pcs.discover(*two_effects("multinomial"), **options)


@pytest.fixture(scope="module")
def named():
    X, y = two_effects()
    X[:, 2] = X[:, 1] + 0.02 * X[:, 2]
    frame = pd.DataFrame(X).add_prefix("<g>")
    frame["site"] = pd.Categorical(np.where(np.arange(120) < 60, "a", "b"))
    return pcs.discover(frame, y + 3 * (frame["site"] == "a"))


def test_names_and_the_frame(named):
    assert sets(named) == [["<g>0"], ["<g>1", "<g>2"], ["site=a", "site=b"]]
    strength = [found.log_bayes_factor for found in named]
    assert strength == sorted(strength, reverse=True)
    assert named[1:] == tuple(named)[1:]
    assert [found.partner_names for found in named if "site=a" in found.names] == [[]]
    frame = named.to_frame()
    assert frame.groupby("finding")["name"].agg(list).tolist() == [own.names for own in named]
    assert frame[frame["lead"]].index.tolist() == [found.lead for found in named]
    assert frame[frame["lead"]]["effect"].tolist() == [found.effect for found in named]
    assert (frame.groupby("finding")["probability"].sum() >= 0.95).all()


def test_the_prints(named):
    assert "at least 95% of holding a column with an effect" in words(named)
    assert "<g>0 (>0.99)" in words(named)
    assert "&lt;g&gt;0" in named._repr_html_()
    assert f"led by {named[0].lead_name}" in words(named[0])
    assert "pcs.discover" in words(pcs.fit(*two_effects()))


def test_the_plot_colours_each_set(named):
    from matplotlib.figure import Figure

    ax = pcs.plot_findings(named, Figure().subplots())
    everything, *marked = ax.lines
    assert_equal(everything.get_ydata(), named.probability)
    assert [line.get_xdata().tolist() for line in marked] == [own.columns.tolist() for own in named]
    assert len({line.get_color() for line in marked}) == 3
    with pytest.raises(TypeError, match=r"pcs\.discover"):
        pcs.plot_findings(named[0])
