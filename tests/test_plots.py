from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.calibration import calibration_curve
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import pcs_array as pcs
from bench.data import spectra
from pcs_array.sklearn import PCSClassifier, PCSRegressor
from tests.optional import optional
from tests.samples import FAMILIES, SMALL_GRID, assert_close, host, noise, sample

pyplot = optional("matplotlib.pyplot")
Figure = optional("matplotlib.figure").Figure
Text = optional("matplotlib.text").Text
kaplan_meier_estimator = optional("sksurv.nonparametric").kaplan_meier_estimator

PLOTS = [pcs.plot_path, pcs.plot_cv, pcs.plot_screen, pcs.plot_correlations, pcs.plot_coefficients]
SAVED = Path(__file__).parent / "model" / "saved"
CLASSES = ("a", r"_$\oops{$", "c")


def drawn(plot, result):
    ax = Figure(figsize=(7, 5), layout="constrained").subplots()
    assert plot(result, ax=ax) is ax
    ax.figure.draw_without_rendering()
    return ax


def texts(artists):
    return [artist.get_text() for artist in artists]


def legend_of(ax):
    return texts(ax.get_legend().get_texts())


def bars(ax):
    """The bars' lengths, from the top down."""
    found = [bar for container in ax.containers for bar in container]
    return [bar.get_width() for bar in sorted(found, key=lambda bar: bar.get_y())]


def test_plots_show_the_models_numbers(on):
    X, y = sample()
    model = pcs.fit(on(X), on(y), **SMALL_GRID)
    sd = X.std(axis=0)
    path, cv, screen, heat, effects = (drawn(plot, model) for plot in PLOTS)
    ends = sorted(line.get_ydata()[-1] for line in path.lines[:-1])
    expected = host(model.path.coef)[-1] * sd[host(model.path.columns)]
    assert_close(ends, np.sort(expected), on.tolerance(1e-8, 1e-5))
    columns = [int(name) for name in texts(effects.get_yticklabels())]
    assert sorted(columns) == host(model.selected).tolist()
    assert_close(bars(effects), (host(model.coef) * sd)[columns], on.tolerance(1e-8, 1e-5))
    assert_close(cv.lines[1].get_ydata(), host(model.tuning.loss)[:, 1])
    cut = screen.lines[-1].get_ydata()[0]
    assert (screen.lines[0].get_ydata() >= cut).sum() == 15
    assert_close(heat.images[0].get_array().data, model.screen.screened_correlation)
    assert len(heat.lines[0].get_xdata()) == 2 * model.pairs.shape[0]


def test_names_stay_plain_text():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix(r"_$\oops{$")
    model = pcs.fit(frame, y)
    frequencies = pcs.selection_frequencies(frame, y, resamples=2)
    for plot, result in [
        (pcs.plot_path, model),
        (pcs.plot_correlations, model),
        (pcs.plot_coefficients, model),
        (pcs.plot_frequencies, frequencies),
    ]:
        names = [
            text
            for text in drawn(plot, result).findobj(Text)
            if "oops" in text.get_text() and text.get_visible()
        ]
        assert len(names) >= 10
        assert not any(text.get_parse_math() for text in names)


@pytest.mark.slow
@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize(
    "options",
    [
        {"lambda1": [0, 0.1]},
        {"lambda1": 9, "paired": "none"},
        {"screening": "soft"},
        {"screening": "ridge"},
        {"lambda1": 0},
        {"paired": "all", "lambda2": 1},
        {"keep": [3]},
    ],
    ids=str,
)
def test_unusual_models_can_be_drawn(plot, options):
    assert drawn(plot, pcs.fit(*sample(), cv=3, **options)).get_title()


def test_what_cannot_be_drawn():
    with pytest.raises(ValueError, match="both penalties were fixed"):
        pcs.plot_cv(pcs.fit(*sample(), lambda1=1, lambda2=1))
    with pytest.raises(TypeError, match=r"result of pcs\.fit"):
        pcs.plot_path(np.zeros(3))
    with pytest.raises(TypeError, match=r"result of pcs\.assess"):
        pcs.plot_assessment(pcs.fit(*sample(), **SMALL_GRID))
    with pytest.raises(ValueError, match="top"):
        pcs.plot_coefficients(pcs.fit(*sample(), **SMALL_GRID), top=0)


@pytest.mark.parametrize("family", FAMILIES)
def test_format_1_shows_coefficients(family):
    model = pcs.load(SAVED / f"{family}-v1.pcs")
    path, *_, effects = (drawn(plot, model) for plot in PLOTS)
    assert path.get_ylabel() == effects.get_xlabel() == "coefficient"
    assert dict(zip(texts(effects.get_yticklabels()), bars(effects), strict=True)) == {
        str(name): value for name, value in model.named_coef.items()
    }


@pytest.mark.parametrize("paired", ["none", "all"])
def test_the_null_model_is_called_so(paired):
    y = noise("gaussian", 60, np.random.default_rng(0))
    model = pcs.fit(sample()[0], y, rule="1se", paired=paired, cv=3)
    path, cv, _, _, effects = (drawn(plot, model) for plot in PLOTS)
    assert "null model was chosen" in path.get_title()
    assert legend_of(cv)[-1] == "null model (chosen)"
    assert texts(effects.texts) == ["No column is selected"]


def test_the_strongest_are_shown_whatever_their_units():
    X, y = sample()
    X = X * np.random.default_rng(0).choice([1e-3, 1e3], X.shape[1])
    model = pcs.fit(X, y, **SMALL_GRID)
    strongest = np.argsort(-np.abs(model.coef * X.std(axis=0)))[:4].astype(str).tolist()
    assert set(strongest) != set(np.argsort(-np.abs(model.coef))[:4].astype(str))
    assert set(texts(pcs.plot_path(model, Figure().subplots(), names=4).texts)) == set(strongest)
    names = texts(pcs.plot_coefficients(model, Figure().subplots(), top=4).get_yticklabels())
    assert (names[0], set(names)) == (strongest[0], set(strongest))


def test_a_groups_bars_stand_together():
    model = pcs.fit(*sample(), **SMALL_GRID)
    ax = drawn(pcs.plot_coefficients, model)
    columns = [int(name) for name in texts(ax.get_yticklabels())]
    assert texts(ax.texts) == ["group 0", "group 1"]
    for group, label in zip(model.groups, ax.texts, strict=True):
        rows = sorted(map(columns.index, group))
        assert np.ptp(rows) == len(group) - 1
        assert label.get_position()[1] == np.mean(rows)
        assert (np.diff(np.abs(bars(ax))[rows]) <= 0).all()


def test_paired_columns_run_along_lambda2():
    X, y = sample()
    model = pcs.fit(X, y, paired="all", cv=3)
    path = drawn(pcs.plot_path, model)
    cv = drawn(pcs.plot_cv, model)
    assert path.get_xlabel() == cv.get_xlabel() == "lambda2"
    Z = X[:, model.screened]
    Z = (Z - Z.mean(axis=0)) / Z.std(axis=0)
    lambda2 = path.lines[0].get_xdata()[3]
    ridge = np.linalg.solve(Z.T @ Z / len(Z) + 2 * lambda2 * np.eye(Z.shape[1]), Z.T @ y / len(Z))
    assert_close([line.get_ydata()[3] for line in path.lines[:-1]], ridge, 1e-4)
    assert_close(cv.lines[0].get_ydata(), np.nanmin(model.tuning.loss, axis=0))
    assert path.lines[-1].get_xdata()[0] == model.lambda2


@pytest.mark.parametrize("lambda1", [0, 0.07, 9])
def test_a_path_of_one_point_is_inside_its_axes(lambda1):
    ax = drawn(pcs.plot_path, pcs.fit(*sample(), lambda1=lambda1, lambda2=1))
    for line in ax.lines[:-1]:
        assert line.get_marker() == "o"
        assert ax.bbox.contains(*ax.transData.transform(line.get_xydata()[0]))


def test_long_names_leave_room_for_the_plot():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("W" * 3 + "long name " * 6)
    model = pcs.fit(frame, y, cv=3)
    frequencies = pcs.selection_frequencies(frame, y, resamples=2)
    for ax in [*(drawn(plot, model) for plot in PLOTS), drawn(pcs.plot_frequencies, frequencies)]:
        assert min(ax.get_position().size) > 0.4


def test_cv_shows_every_solved_point_the_null_loss_and_sizes():
    X, y = sample()
    model = pcs.fit(X, y, lambda1=np.geomspace(0.5, 0.02, 12), lambda2=np.geomspace(9, 0.01, 10))
    own = model.tuning.chosen[1]
    solved = [0, 7, 9, 11]
    loss = np.full_like(model.tuning.loss, np.nan)
    loss[solved, own] = model.tuning.loss[solved, own]
    loss[4, own - 1] = 1
    ax = drawn(pcs.plot_cv, replace(model, tuning=replace(model.tuning, loss=loss)))
    # Only the long gap breaks the line.
    np.testing.assert_array_equal(ax.lines[own].get_ydata(), loss[[0, 1, 7, 9, 11], own])
    assert ax.lines[own].get_marker() == "o"
    assert ax.lines[:10][own - 1].get_marker() == "."
    assert ax.lines[-2].get_ydata()[0] == model.tuning.null_loss < ax.get_ylim()[1]
    assert legend_of(ax)[1:] == [
        "other lambda2, where solved",
        "skipped by the search",
        "null model",
        f"chosen: {len(model.selected)} columns",
    ]
    (top,) = ax.child_axes
    assert top.get_xlim() == pytest.approx(ax.get_xlim())
    sizes = [str(len(model.at(lambda1=value).selected)) for value in top.get_xticks()]
    assert texts(top.get_xticklabels()) == sizes
    assert len(set(sizes)) > 2


@pytest.mark.parametrize("labels", [1100 + 2 * np.arange(80), 900.5 - np.arange(80)])
def test_the_screen_runs_along_numeric_labels(labels):
    X, y = sample()
    ax = drawn(pcs.plot_screen, pcs.screen(pd.DataFrame(X, columns=labels), y))
    strength = np.abs(np.corrcoef(X.T, y)[-1, :-1])
    assert_close(ax.lines[0].get_xydata(), np.c_[labels, strength])
    assert set(texts(ax.texts)) == set(labels[np.argsort(-strength)[:8]].astype(str))


def test_unordered_identifiers_are_no_axis():
    X, y = sample()
    labels = np.random.default_rng(0).permutation(9000)[:80]
    ax = drawn(pcs.plot_screen, pcs.screen(pd.DataFrame(X, columns=labels), y))
    assert ax.lines[0].get_xdata().tolist() == list(range(80))


def test_a_large_heat_map_is_sorted_by_group():
    X, y = sample(p=300)
    X = X[:, np.random.default_rng(0).permutation(300)]
    screen = pcs.screen(X, y, screen_size=200)
    ax = drawn(pcs.plot_correlations, screen)
    sizes = sorted(map(len, screen.groups), reverse=True)
    ticks = ax.get_yticks()
    columns = [int(name) for name in texts(ax.get_yticklabels())]
    assert 15 <= len(ticks) <= 30
    image = ax.images[0].get_array().data
    assert_close(image[np.ix_(ticks, ticks)], np.corrcoef(X[:, columns].T))
    assert [np.ptp(line.get_xdata()) for line in ax.lines] == sizes
    in_groups = np.corrcoef(X[:, screen.paired].T)
    assert_close(np.sort(image[: sum(sizes), : sum(sizes)], None), np.sort(in_groups, None))


def test_a_spectrums_heat_map_is_not_one_colour():
    X, y = sample()
    image = drawn(pcs.plot_correlations, pcs.screen(X + 20 * y[:, None], y)).images[0]
    assert np.ptp(image.norm(image.get_array())) == pytest.approx(1)


@pytest.mark.parametrize("options", [SMALL_GRID, {"paired": "all", "cv": 3}])
def test_multinomial_models_show_every_class(options):
    X, y = sample()
    model = pcs.fit(X, y, **options)
    shares = np.array([0.5, -2, 1.5])
    paths = {}
    for name in ("path", "ridge_path"):
        path = getattr(model, name)
        if path is not None:
            paths[name] = replace(path, coef=path.coef[..., None] * shares)
    coef = model.coef[:, None] * shares
    several = replace(model, family="multinomial", classes=CLASSES, coef=coef, **paths)
    path, *_, effects = (drawn(plot, several) for plot in PLOTS)
    columns = [int(name) for name in texts(effects.get_yticklabels())]
    assert_close(bars(effects), (coef * X.std(axis=0)[:, None])[columns].ravel())
    assert legend_of(effects) == legend_of(path)[:3] == list(CLASSES)
    named = [[text.xy[1] for text in ax.texts] for ax in (path, drawn(pcs.plot_path, model))]
    assert_close(np.sort(named[0]), np.sort(-2 * np.array(named[1])))


def assessed(family, on=np.asarray):
    """Whole weights, some 0, and ten rows that are never held out. Also return y and the rest."""
    X, y = sample(family, n=90)
    weights = np.random.default_rng(0).integers(0, 4, 90)
    rows = np.arange(90)
    folds = [(np.setdiff1d(rows, test), test) for test in (rows[:40], rows[40:80])]
    found = pcs.assess(
        on(X), y, family=family, sample_weight=weights, outer_cv=folds, lambda1=0.1, lambda2=0.5
    )
    return found, y, np.repeat(rows[:80], weights[:80])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_predicted_against_observed(family, on):
    found, y, repeated = assessed(family, on)
    rows, weights = np.unique(repeated, return_counts=True)
    marks = drawn(pcs.plot_assessment, found).collections[0]
    assert_close(marks.get_offsets().data, np.c_[y, host(found.predictions)][rows])
    assert_close(marks.get_sizes() / marks.get_sizes().max(), weights / 3)


def test_roc_is_scikit_learns():
    found, y, rows = assessed("binomial")
    found = replace(found, fold=0 * found.fold)
    tied = replace(found, predictions=found.predictions.round(1))
    for own in (found, tied):
        false, true, _ = roc_curve(y[rows], own.predictions[rows], drop_intermediate=False)
        ax = drawn(pcs.plot_assessment, own)
        assert_close(ax.lines[0].get_xydata(), np.c_[false, true])


@pytest.mark.parametrize("outer_cv", [4, 60])
@pytest.mark.parametrize("lambda1", [0.1, 100])
def test_the_area_under_the_roc_is_the_reported_auc(outer_cv, lambda1):
    X, y = sample("binomial")
    options = {"lambda1": lambda1, "lambda2": 1, "paired": "none", "outer_cv": outer_cv}
    weights = np.random.default_rng(0).uniform(1, 3, 60)
    found = pcs.assess(X.round(), y, family="binomial", sample_weight=weights, **options)
    ax = drawn(pcs.plot_assessment, found)
    false, true = ax.lines[0].get_xydata().T
    assert np.trapezoid(true, false) == pytest.approx(found.scores["auc"])
    assert f"AUC {found.scores['auc']:.2f}" in ax.get_title()


def test_each_class_has_a_roc_against_the_rest():
    found, _, rows = assessed("binomial")
    rng = np.random.default_rng(1)
    y = rng.integers(3, size=90)
    chances = rng.dirichlet(np.ones(4), 90)
    chances[80:] = np.nan
    found = replace(found, fold=0 * found.fold)
    found = replace(
        found, family="multinomial", classes=(*CLASSES, "d"), observed=y * 1.0, predictions=chances
    )
    ax = drawn(pcs.plot_assessment, found)
    for k, name in enumerate(CLASSES):
        false, true, _ = roc_curve(y[rows] == k, chances[rows, k], drop_intermediate=False)
        assert_close(ax.lines[k].get_xydata(), np.c_[false, true])
        assert (
            legend_of(ax)[k] == f"{name} (AUC {roc_auc_score(y[rows] == k, chances[rows, k]):.2f})"
        )
    assert legend_of(ax)[3] == "d: no held-out rows"


@pytest.mark.parametrize("late", [False, True])
def test_survival_by_risk_is_scikit_survivals(late):
    found, _, rows = assessed("cox")
    rng = np.random.default_rng(1)
    # Whole times tie with each other and with the entries.
    time = rng.integers(1, 15, 90) * 1.0
    event = rng.random(90) < 0.7
    entry = np.where(late & (rng.random(90) < 0.5), rng.integers(time), -np.inf)
    observed = np.c_[time, event, entry, np.ones(90)] if late else np.c_[time, event]
    ax = drawn(pcs.plot_assessment, replace(found, observed=observed))
    risk = found.predictions[rows]
    thirds = (3 * (pd.Series(risk).rank() - 0.5) // len(rows)).to_numpy()
    for third, line in enumerate(ax.lines[::2]):
        own = rows[thirds == third]
        times, survival = kaplan_meier_estimator(event[own], time[own], entry[own].clip(0))
        x, y = line.get_data()
        assert_close(y[np.searchsorted(x, times, side="right") - 1], survival)
    assert [label.split()[0] for label in legend_of(ax)] == ["low", "middle", "high"]


def test_equal_risks_make_one_curve():
    found = assessed("cox")[0]
    ax = drawn(pcs.plot_assessment, replace(found, predictions=found.predictions * 0))
    assert legend_of(ax) == [f"equal risk, {np.count_nonzero(found.weights)} rows"]


def test_html_wraps_long_names_and_leaves_colours_to_the_page():
    X, y = sample()
    plain, long = (
        pcs.screen(pd.DataFrame(X).add_prefix("x" * k), y)._repr_html_() for k in (1, 65)
    )
    assert "overflow-wrap" in long
    assert "overflow-wrap" not in plain
    assert "color" not in long


@pytest.fixture(scope="module")
def averaged():
    X, y = spectra(80, 300)
    frame = pd.DataFrame(X, columns=np.arange(1000, 1600, 2))
    return pcs.fit(frame, y, screening="ridge"), X.std(axis=0)


def test_an_average_is_drawn_by_the_effects_that_predict(averaged):
    model, sd = averaged
    effects = model.coef * sd
    ax = drawn(pcs.plot_coefficients, model)
    assert_close(bars(ax), effects[np.argsort(-np.abs(effects))[:20]])
    shares = model.to_frame(top=20).selected_share
    assert texts(ax.child_axes[0].get_yticklabels()) == [f"{share:.0%}" for share in shares]
    line = drawn(pcs.plot_effects, model).lines[0]
    assert_close(line.get_xydata(), np.c_[np.arange(1000, 1600, 2), effects])
    assert "best single fit" in drawn(pcs.plot_path, model).get_title()


def test_the_losses_along_lambda3(averaged):
    model, _ = averaged
    ax = pcs.plot_cv(model)
    assert f"lambda3 = {model.lambda3:.3g}" in ax.get_title()
    assert_close(ax.figure.axes[1].lines[0].get_ydata(), model.tuning.lambda3_loss)
    pyplot.close(ax.figure)
    with pytest.raises(ValueError, match="no lambda3"):
        pcs.plot_cv(pcs.fit(*sample()), Figure().subplots(), along="lambda3")


@pytest.mark.parametrize("plot", [*PLOTS, pcs.plot_effects])
def test_plots_take_a_fitted_estimator_and_keep_legends_off_the_data(plot):
    estimator = PCSRegressor(cv=3)
    with pytest.raises(TypeError, match="Call its fit first"):
        plot(estimator)
    ax = drawn(plot, make_pipeline(estimator).fit(*sample()))
    assert ax.get_title() == drawn(plot, estimator.model_).get_title()
    if legend := ax.get_legend():
        assert not legend.get_window_extent().overlaps(ax.bbox)
        assert not legend.get_window_extent().overlaps(ax.xaxis.label.get_window_extent())


def test_no_cut_is_drawn_where_classes_take_turns(suite):
    X, y, family = suite("srbct")
    assert legend_of(drawn(pcs.plot_screen, pcs.screen(X, y, family=family))) == ["paired"]


def test_a_small_heat_map_is_sorted_by_group():
    X, y = sample(n=200)
    order = np.random.default_rng(0).permutation(80)
    screen = pcs.screen(X[:, order], y, screen_size=14)
    ax = drawn(pcs.plot_correlations, screen)
    shown = [int(name) for name in texts(ax.get_yticklabels())]
    assert [shown[:5], shown[5:10]] == screen.groups
    assert_close(ax.images[0].get_array().data, np.corrcoef(X[:, order][:, shown].T))
    dots = {tuple(sorted(np.take(shown, dot.astype(int)))) for dot in ax.lines[0].get_xydata()}
    assert dots == set(map(tuple, screen.pairs))


def test_calibration_is_scikit_learns():
    X, y = sample("binomial", n=120)
    report = pcs.assess(X, y, family="binomial", lambda1=0.05, lambda2=0.1)
    observed, predicted = calibration_curve(y, report.predictions, n_bins=10, strategy="quantile")
    assert_close(
        drawn(pcs.plot_calibration, report).lines[0].get_xydata(), np.c_[predicted, observed]
    )
    with pytest.raises(ValueError, match=r"Cox model.*plot_assessment"):
        pcs.plot_calibration(pcs.assess(*sample("cox"), family="cox", lambda1=0.1, lambda2=0.1))


def test_a_pipeline_names_the_columns():
    rng = np.random.default_rng(0)
    words = ["awful", "table", "soup", "waiter", "evening", "menu"]
    reviews = [" ".join(rng.choice(words, 3)) for _ in range(80)]
    is_bad = ["awful" in review or rng.random() < 0.1 for review in reviews]
    pipeline = make_pipeline(CountVectorizer(), PCSClassifier(cv=3)).fit(reviews, is_bad)
    labels = pcs.plot_coefficients(pipeline).get_yticklabels()
    assert labels[0].get_text() == "awful"
    unnamed = make_pipeline(FunctionTransformer(), PCSRegressor(**SMALL_GRID)).fit(*sample())
    assert pcs.plot_coefficients(unnamed).get_yticklabels()[0].get_text().isdigit()
