"""The interfaces of the releases so far. Additions pass; edit an entry only to extend it."""

import inspect
from functools import cache, reduce
from inspect import Parameter

import numpy as np
import pytest

import pcs_array as pcs
import pcs_array.sklearn
from tests.model.test_storage import SAVED
from tests.samples import SMALL_GRID, sample, two_effects

# Signatures are written as lambdas would have them. A default of ... is free to change.
WORK = "device=None, memory_budget=None, progress=None"
TEST = "correlation='pearson', calibrated=False"
# Without calibration these functions' p-values were wrong results, so the default has changed.
P_VALUES = "correlation='pearson', calibrated=..."
SCREEN = (
    f"{TEST}, screen_size=None, alpha=0.05, delta=0.1, paired=None, keep=None, "
    f"fit_intercept=True, {WORK}"
)
TUNE = (
    "screening='sis', lambda1=None, lambda2=None, cv=10, rule=..., solver='auto', tol=..., "
    "max_iter=10_000"
)
FAMILY = "family='gaussian', ties='efron'"
PER_ROW = "sample_weight=None, offset=None"
PREDICT = "self, X, offset=None"
SURVIVAL = "self, X, times=None, offset=None"
LAWS = [
    "Law",
    "PearsonLaw",
    "SubExponentialLaw",
    "ExponentialLaw",
    "SuperExponentialLaw",
    "SpearmanLaw",
    "PairR2Bound",
    "CalibratedPearsonLaw",
    "CalibratedSpearmanLaw",
]
ESTIMATORS = ["PCSRegressor", "PCSClassifier", "PCSCox"]

FIRST_SIGNATURES = {
    "fit": (
        f"X, y, *, {FAMILY}, {SCREEN}, {TUNE}, {PER_ROW}, seed=0, validation=None, "
        "validation_weight=None, validation_offset=None"
    ),
    "screen": f"X, y, *, {FAMILY}, {SCREEN}, {PER_ROW}",
    "selection_frequencies": "X, y, *, resamples=100, size=0.75, **options",
    "correlated_pairs": (
        f"X, y=None, *, {P_VALUES}, alpha=0.05, delta=0.1, threshold=None, max_pairs=None, {WORK}"
    ),
    "independence_test": f"X, *, {P_VALUES}, {WORK}",
    "correlation_matrix": "X, *, correlation='pearson', device=None, memory_budget=None",
    **dict.fromkeys(
        ["correlation_threshold", "laws.correlation_threshold"],
        "n, p, alpha=0.05, correlation='pearson', *, calibrated=False",
    ),
    **dict.fromkeys(["r2_threshold", "laws.r2_threshold"], "n, p, delta=0.1"),
    "load": "path, device=None",
    "plot_path": "model, ax=None, *, names=10",
    "plot_cv": "model, ax=None",
    "plot_screen": "result, ax=None",
    "plot_correlations": "result, ax=None",
    "plot_frequencies": "frequencies, ax=None, *, top=20",
    "Model.predict": PREDICT,
    "Model.predict_linear": PREDICT,
    "Model.predict_labels": PREDICT,
    "Model.predict_survival": SURVIVAL,
    "Model.concordance": "self, X, y, offset=None",
    "Model.summary": "self, rows=None",
    "Model.to": "self, device",
    "Model.save": "self, path",
    "SelectionFrequencies.top": "self, count=None",
    "laws.correlation_law": "n, p, correlation='pearson', *, calibrated=False",
    **{f"laws.{law}": "n, p" for law in LAWS},
    **{f"laws.{law}.{method}": "self, level" for law in LAWS for method in ("cdf", "sf")},
    **{f"laws.{law}.{method}": "self, q" for law in LAWS for method in ("ppf", "isf")},
    "datasets.make_example": "number, n=100, p=None, *, sigma=None, seed=None",
    "datasets.Dataset": "X, y, coef, family",
    "sklearn.PCSRegressor": f"*, {SCREEN}, {TUNE}, random_state=0, family='gaussian'",
    "sklearn.PCSClassifier": f"*, {SCREEN}, {TUNE}, random_state=0",
    "sklearn.PCSCox": f"*, {SCREEN}, {TUNE}, random_state=0, ties='efron'",
    "sklearn.PCSScreener": f"*, {SCREEN}, {FAMILY}",
    **{f"sklearn.{name}.fit": f"self, X, y, {PER_ROW}, groups=None" for name in ESTIMATORS},
    **{f"sklearn.{name}.predict": PREDICT for name in ESTIMATORS},
    "sklearn.PCSRegressor.score": "self, X, y, sample_weight=None",
    "sklearn.PCSClassifier.score": "self, X, y, sample_weight=None",
    "sklearn.PCSClassifier.decision_function": PREDICT,
    "sklearn.PCSClassifier.predict_proba": PREDICT,
    "sklearn.PCSCox.score": "self, X, y",
    "sklearn.PCSCox.predict_survival": SURVIVAL,
    "sklearn.PCSScreener.fit": f"self, X, y, {PER_ROW}",
    "sklearn.PCSScreener.transform": "self, X",
}

FITTED = "model_ coef_ intercept_ lambda1_ lambda2_ n_iter_ n_features_in_"
FIRST_ATTRIBUTES = {
    "Model": (
        "coef intercept named_coef lambda1 lambda2 converged family screening ties keep has_offset "
        "classes screen tuning path baseline feature_names selected screened paired pairs "
        "selected_names screened_names paired_names pair_names"
    ),
    "Screen": (
        "screened paired pairs pair_correlation pair_r2 marginal_correlation screened_correlation "
        "correlation_threshold r2_threshold correlation n_samples feature_names screened_names "
        "paired_names pair_names"
    ),
    "Tuning": "lambda1 lambda2 loss standard_error chosen loss_name rule folds",
    "CoefficientPath": "lambda1 columns coef intercept",
    "BaselineHazard": "times log_cumulative_hazard",
    "SelectionFrequencies": "frequency rows feature_names",
    "CorrelatedPairs": (
        "pairs correlation pvalue r2 threshold r2_threshold feature_names groups group_names "
        "pair_names"
    ),
    "IndependenceTest": "statistic pvalue pair",
    "laws.PearsonLaw": "n p",
    "datasets.Dataset": "X y coef family",
    "sklearn.PCSRegressor": FITTED,
    "sklearn.PCSClassifier": f"{FITTED} classes_",
    "sklearn.PCSCox": FITTED,
    "sklearn.PCSScreener": "screen_ support_ n_features_in_",
}

# The second release, where it added to the first.
SCREEN_2 = f"{SCREEN}, penalty_factor=None, missing='raise', missing_value=None, feature_names=None"
TUNE_2 = (
    "screening='sis', lambda1=None, lambda2=None, lambda3=None, l1_ratio=1.0, cv=10, rule='auto', "
    "solver='auto', tol=None, max_iter=10_000"
)
SCORE = f"self, X, y, {PER_ROW}"
SECOND_SIGNATURES = {
    "fit": (
        f"X, y, *, {FAMILY}, {SCREEN_2}, {TUNE_2}, {PER_ROW}, strata=None, groups=None, seed=0, "
        "validation=None, validation_weight=None, validation_offset=None, validation_strata=None"
    ),
    "fit_many": "X, Y, **options",
    "assess": "X, y, *, outer_cv=5, **options",
    "screen": f"X, y, *, {FAMILY}, {SCREEN_2}, {PER_ROW}, strata=None",
    "plot_assessment": "assessment, ax=None",
    "plot_coefficients": "model, ax=None, *, top=20",
    "Model.at": "self, *, rule=None, lambda1=None",
    "Model.concordance": "self, X, y, offset=None, strata=None",
    "Model.predict_survival": f"{SURVIVAL}, strata=None",
    "Model.score": f"{SCORE}, strata=None",
    "Model.to_frame": "self",
    "sklearn.PCSRegressor": f"*, {SCREEN_2}, {TUNE_2}, random_state=0, family='gaussian'",
    "sklearn.PCSClassifier": f"*, {SCREEN_2}, {TUNE_2}, random_state=0",
    "sklearn.PCSCox": f"*, {SCREEN_2}, {TUNE_2}, random_state=0, ties='efron'",
    "sklearn.PCSScreener": f"*, {SCREEN_2}, {FAMILY}",
    **{
        f"sklearn.{name}.fit": f"self, X, y, {PER_ROW}, groups=None, strata=None, **params"
        for name in ESTIMATORS
    },
    **{f"sklearn.{name}.get_metadata_routing": "self" for name in ESTIMATORS},
    "sklearn.PCSRegressor.score": SCORE,
    "sklearn.PCSClassifier.score": SCORE,
    "sklearn.PCSCox.score": f"{SCORE}, strata=None",
    "sklearn.PCSCox.predict_survival": f"{SURVIVAL}, strata=None",
    "sklearn.PCSCox.predict_survival_function": (
        "self, X, return_array=False, offset=None, strata=None"
    ),
    "sklearn.PCSScreener.fit": f"self, X, y, {PER_ROW}, strata=None",
    "sklearn.PCSScreener.get_feature_names_out": "self, input_features=None",
}
SECOND_ATTRIBUTES = {
    "Model": (
        "sparse_coef lambda3 background ridge_path alternatives l1_ratio penalty_factor effects "
        "groups group_names"
    ),
    "Screen": "factors filling keep alleles groups group_names",
    "Tuning": "null_loss null_chosen automatic lambda3 lambda3_loss",
    "CoefficientPath": "lambda2 sd log_cumulative_hazard whole_coef background_share",
    "BaselineHazard": "strata stratum",
    "Assessment": (
        "predictions scores standard_errors null_scores observed weights family classes folds"
    ),
    "Background": "share mean sd reach",
    "Filling": "mean missing_value count columns empty",
    "RidgePath": "lambda2 columns coef sd",
    "sklearn.PCSCox": "unique_times_",
}

# The third release.
SCREEN_3 = f"{SCREEN_2}, screening='sis', lambda3=None, cv=10"
INTERVAL = f"{PREDICT}, *, level=0.9"
THIRD_SIGNATURES = {
    "assess": "X, y, *, outer_cv=5, repeats=1, outer_seed=None, **options",
    "compare": "reports, *, level=0.95",
    "discover": (
        f"X, y, *, {FAMILY}, coverage=0.95, max_effects=..., background=True, alpha=0.05, "
        f"delta=0.1, strata=None, keep=None, {PER_ROW}, missing='raise', missing_value=None, "
        f"feature_names=None, {WORK}"
    ),
    "screen": f"X, y, *, {FAMILY}, {SCREEN_3}, {PER_ROW}, strata=None, groups=None, seed=0",
    "plot_calibration": "assessment, ax=None, *, bins=None",
    "plot_cv": "model, ax=None, *, along=None",
    "plot_effects": "model, ax=None",
    "plot_findings": "findings, ax=None",
    "Assessment.to_frame": "self, by='score'",
    "Comparison.to_frame": "self",
    "Findings.to_frame": "self",
    "Model.predict_interval": INTERVAL,
    "Model.to_frame": "self, top=None",
    "Models.predict": PREDICT,
    "Models.to_frame": "self, top=None",
    "sklearn.PCSRegressor.predict_interval": INTERVAL,
    "sklearn.PCSScreener": f"*, {SCREEN_3}, {FAMILY}, random_state=0",
    "sklearn.PCSScreener.fit": f"self, X, y, {PER_ROW}, strata=None, groups=None",
}
THIRD_ATTRIBUTES = {
    "Assessment": "fold standardized method fold_scores training_rows repeats confusion",
    "Average": "columns share sd fits",
    "Background": "spread",
    "BaselineHazard": "follow_up",
    "Comparison": "differences reports level",
    "Difference": "first second score difference standard_error lower upper pvalue better",
    "Finding": (
        "columns probability coefficient effect log_bayes_factor least_correlation partners "
        "feature_names direction lead lead_name names partner_names"
    ),
    "Findings": (
        "sets probability coverage tau budget_for_background noise_variance max_effects saturated "
        "unresolved set_aside wild_row converged family classes n_samples feature_names "
        "background_share"
    ),
    "Model": "average",
    "Models": "coef intercept names",
    "Screen": "response_correlation",
    "Tuning": "residuals residual_weights",
}

# The fourth release.
FOURTH_SIGNATURES = {
    "discover": f"{THIRD_SIGNATURES['discover']}, seed=0",
    "hstack": "parts",
    "Assessment.diagnostics": (
        "self, threshold=None, *, specificity=None, prevalence=None, level=0.95"
    ),
    "Diagnostics.to_frame": "self",
    "Model.weights": "self",
}
FOURTH_ATTRIBUTES = {
    "Assessment": "groups",
    "CorrelatedPairs": "calibrated",
    "Diagnostics": (
        "intervals level negative_predictive_value positive positive_predictive_value prevalence "
        "sensitivity specificity threshold"
    ),
    "Findings": "nearest_miss too_few_for_background variants wild_rows",
    "Model": "plan",
    "Screen": "doubtful variants",
    "SolverPlan": "background batches columns exact_losses exact_path solver whole_grid",
    "Tuning": "residual_rows",
    "Variants": "allele chromosome other_allele position",
}
WARNINGS = ["ConvergenceWarning", "ClampWarning", "FollowUpWarning", "VariantWarning"]
SCORES = {
    "gaussian": "r2 mse rmse",
    "binomial": "auc accuracy deviance brier",
    "multinomial": "accuracy deviance brier",
    "poisson": "deviance r2 mse rmse",
    "cox": "concordance deviance",
}

SIGNATURES = [
    *FIRST_SIGNATURES.items(),
    *SECOND_SIGNATURES.items(),
    *THIRD_SIGNATURES.items(),
    *FOURTH_SIGNATURES.items(),
]
ATTRIBUTES = [
    *FIRST_ATTRIBUTES.items(),
    *SECOND_ATTRIBUTES.items(),
    *THIRD_ATTRIBUTES.items(),
    *FOURTH_ATTRIBUTES.items(),
]


def find(path):
    return reduce(getattr, path.split("."), pcs)


def breaks(released, function):
    """List the parameters for which a call written for `released` would now go wrong."""
    old = inspect.signature(eval(f"lambda {released}: None")).parameters
    new = inspect.signature(function).parameters
    broken = []
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if was.kind is Parameter.VAR_KEYWORD:
            kept = any(other.kind is was.kind for other in new.values())
        elif now is None:
            kept = False
        elif was.kind is Parameter.KEYWORD_ONLY:
            kept = now.kind in (was.kind, Parameter.POSITIONAL_OR_KEYWORD)
        else:
            kept = now.kind is was.kind and list(new).index(name) == place
        if kept and was.default is not Parameter.empty:
            kept = now.default is not Parameter.empty and was.default in (..., now.default)
        if not kept:
            broken.append(name)
    for name, now in new.items():
        variadic = now.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        if name not in old and not variadic and now.default is Parameter.empty:
            broken.append(name)
    return broken


@cache
def results():
    (X, y), survival = sample(), sample("cox")[1]
    model = pcs.fit(X, survival, family="cox", **SMALL_GRID)
    ridge = pcs.fit(X, y, screening="ridge", lambda3=1, **SMALL_GRID)
    classes = {"family": "binomial", "outer_cv": 2, **SMALL_GRID}
    report = pcs.assess(X, y > np.median(y), **classes)
    other = pcs.assess(X, y > np.median(y), paired="none", **classes)
    comparison = pcs.compare({"pairs": report, "no pairs": other})
    findings = pcs.discover(*two_effects())
    return [
        model,
        model.screen,
        model.tuning,
        model.path,
        model.baseline,
        model.plan,
        pcs.load(SAVED / "variants-5bad836.pcs").screen.variants,
        report,
        report.diagnostics(),
        ridge.background,
        ridge.average,
        comparison,
        comparison.differences[0],
        findings,
        findings.sets[0],
        pcs.fit_many(X, np.c_[y, -y], **SMALL_GRID),
        pcs.screen(X, y, missing="mean").filling,
        pcs.fit(X, y, paired="all", **SMALL_GRID).ridge_path,
        pcs.selection_frequencies(X, y, resamples=2, **SMALL_GRID),
        pcs.correlated_pairs(X),
        pcs.independence_test(X),
        pcs.laws.PearsonLaw(60, 80),
        pcs.datasets.make_example(1, seed=0),
        pcs_array.sklearn.PCSRegressor(**SMALL_GRID).fit(X, y),
        pcs_array.sklearn.PCSClassifier(**SMALL_GRID).fit(X, y > 0),
        pcs_array.sklearn.PCSCox(**SMALL_GRID).fit(X, survival),
        pcs_array.sklearn.PCSScreener().fit(X, y),
    ]


@pytest.mark.parametrize(("path", "released"), SIGNATURES, ids=[path for path, _ in SIGNATURES])
def test_parameters(path, released):
    assert breaks(released, find(path)) == []


@pytest.mark.parametrize(("path", "names"), ATTRIBUTES, ids=[path for path, _ in ATTRIBUTES])
def test_attributes(path, names):
    (result,) = (result for result in results() if isinstance(result, find(path)))
    assert [name for name in names.split() if not hasattr(result, name)] == []


@pytest.mark.parametrize("family", SCORES)
def test_names_of_scores(family):
    X, y = sample("gaussian" if family == "multinomial" else family)
    if family == "multinomial":
        y = np.digitize(y, np.quantile(y, [0.3, 0.7]))
    options = {"family": family, "lambda1": 0.1, "lambda2": 0.1}
    report = pcs.assess(X, y, outer_cv=2, **options)
    tested = pcs.fit(X, y, **options).score(X, y)
    for scores in (tested, report.scores, report.standard_errors, report.null_scores):
        assert set(SCORES[family].split()) <= set(scores)


def test_forms_of_results():
    X, y = sample()
    models = pcs.fit_many(X, np.c_[y, -y], **SMALL_GRID)
    assert isinstance(models, list)
    columns = {"name", "coefficient", "effect", "penalty", "group", "correlation"}
    assert columns <= set(models[0].to_frame())
    assert len(pcs_array.sklearn.PCSRegressor(**SMALL_GRID).fit(X, np.c_[y, -y]).models_) == 2


def test_names_stay_exported():
    for path in {*dict(SIGNATURES), *dict(ATTRIBUTES), *WARNINGS, "__version__"}:
        owner, _, name = path.rpartition(".")
        module = find(owner) if owner else pcs
        assert not inspect.ismodule(module) or name in module.__all__, path
    assert {"laws", "datasets"} <= set(pcs.__all__)
    assert all(issubclass(find(name), UserWarning) for name in WARNINGS)
    assert all(issubclass(find(f"laws.{law}"), pcs.laws.Law) for law in LAWS)


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, new=0, *, c=2, d=9, newer=0, **rest: None, []),
        (lambda a, b=1, c=2, d=3: None, []),
        (lambda a, new=0, b=1, *, c=2, d=3: None, ["b"]),
        (lambda a, *, b=1, c=2, d=3: None, ["b"]),
        (lambda a, /, b=1, *, c=2, d=3: None, ["a"]),
        (lambda a, b=1, *, renamed=2, d=3: None, ["c"]),
        (lambda a, b=5, *, c=2, d: None, ["b", "d"]),
        (lambda a, b=1, *, c=2, d=3, required: None, ["required"]),
    ],
)
def test_breaks_are_noticed_and_additions_pass(function, broken):
    assert breaks("a, b=1, *, c=2, d=...", function) == broken
