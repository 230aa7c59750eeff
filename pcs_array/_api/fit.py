"""`fit`. The method itself is in `_tuning/pipeline.py`."""

from collections.abc import Mapping, Sequence

from .._core.checks import suggestion
from .._core.types import (
    Budget,
    Columns,
    Correlation,
    CrossValidation,
    Device,
    Matrix,
    Missing,
    Paired,
    Penalties,
    PenaltyFactor,
    PerRow,
    Rule,
    Screening,
    Seed,
    Solver,
    Target,
    Ties,
    Values,
)
from .._families import Family
from .._model.assemble import assemble_models
from .._model.model import Model
from .._problem.splits import Splits
from .._tuning.pipeline import fit_splits
from .arguments import Arguments, Keywords, KeywordsWithValidation
from .call import Call, Shortfalls, open_call


def fit(
    X: Matrix,
    y: Target,
    *,
    family: Family = "gaussian",
    ties: Ties = "efron",
    strata: PerRow | None = None,
    correlation: Correlation = "pearson",
    calibrated: bool = False,
    screening: Screening = "sis",
    screen_size: int | None = None,
    alpha: float = 0.05,
    delta: float = 0.1,
    paired: Paired | None = None,
    lambda1: Penalties | None = None,
    lambda2: Penalties | None = None,
    lambda3: Penalties | None = None,
    l1_ratio: float = 1.0,
    penalty_factor: PenaltyFactor | None = None,
    cv: CrossValidation = 10,
    groups: PerRow | None = None,
    validation: tuple[Matrix, Target] | None = None,
    validation_weight: PerRow | None = None,
    validation_offset: PerRow | None = None,
    validation_strata: PerRow | None = None,
    rule: Rule = "auto",
    solver: Solver = "auto",
    keep: Columns | None = None,
    sample_weight: PerRow | None = None,
    offset: PerRow | None = None,
    fit_intercept: bool = True,
    missing: Missing = "raise",
    missing_value: float | None = None,
    feature_names: Values | None = None,
    seed: Seed = 0,
    tol: float | None = None,
    max_iter: int = 10_000,
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = None,
) -> Model:
    """Fit a regression with pairwise correlation screening, and tune its penalties.

    The columns most correlated with y are kept. Those in a pair too correlated to be chance get
    a ridge penalty, so that they enter together, and the others a lasso penalty.

    Parameters
    ----------
    [Data]
    X : array, data frame, sparse matrix or stored array, shape (n, p)
        NumPy (also memory-mapped), SciPy sparse, PyTorch or CuPy (dense or sparse), Zarr, HDF5 or
        Dask; a pandas, polars, pyarrow, Dask or cuDF frame; a DataArray, an AnnData or an open
        PLINK file. It is standardised internally and never changed. Categories become dummies.
    y : array, shape (n,)
        The response. Any two labels for "binomial", or more for "multinomial". For "cox",
        ``(time, event)``, scikit-survival's structured array, or ``(start, stop, event)``.
    family : {"gaussian", "binomial", "multinomial", "poisson", "cox"}
        The kind of response.
    ties : {"efron", "breslow"}
        Cox regression's rule for tied times.
    strata : array, shape (n,), optional
        For "cox": labels of sets of rows, such as hospitals, that each get their own baseline.
    keep : columns, optional
        Positions, labels or a mask of columns that are always in the model, unpenalised. A
        column of categories or of text stands for all its levels.
    sample_weight : array, shape (n,), optional
        Row weights. Only their ratios matter, and a weight of 0 drops the row.
    offset : array, shape (n,), optional
        A known term of the linear predictor, such as the log of an exposure.
    fit_intercept : bool
        Whether the model has an intercept. Cox models never do.
    missing : {"raise", "mean"}
        Refuse a missing value in X, or take its column's mean over the rows in use. The model
        keeps the means, and `predict` fills with them.
    missing_value : float, optional
        A code that marks a missing value besides NaN, such as -127 in genotypes.
    feature_names : sequence, optional
        The names of a plain array's columns.

    [Screens]
    screening : {"sis", "soft", "ridge"}
        "sis" discards the columns that fail the marginal screen. "soft" gives them the lasso
        penalty. "ridge" gives all columns one more ridge penalty, the background, and screens on
        what that leaves; it usually predicts best on real data.
    screen_size : int, optional
        How many columns pass the marginal screen. The default is ``ceil(n / ln(n))``.
    correlation : {"pearson", "spearman"}
        What the pair screen measures. Spearman's rho suits heavy-tailed columns.
    calibrated : bool
        Whether to make the pair test hold its level for any columns. The paper's test, the default,
        pairs independent columns that are skewed or heavy-tailed, such as counts and rare variants,
        and with Spearman's correlation it is too strict for the others.
    alpha : float
        The chance that some pair of independent columns passes the correlation test.
    delta : float
        The margin of the R² test, for "gaussian". A larger one gives fewer pairs.
    paired : {"none", "all"} or columns, optional
        Skip the pair screen, and give the ridge penalty to no screened column, to all, or to
        these. Under "sis" a column must still pass the marginal screen.

    [Penalties]
    lambda1, lambda2 : float or sequence of float, optional
        The lasso and ridge penalties, or grids to tune over. The defaults are grids of 50 and 10
        values, or of 20 and 5 under ridge screening. They grow while the best loss is at their
        lower edge and still falling. With both defaults the null model competes too. Two numbers
        mean no tuning.
    lambda3 : float or sequence of float, optional
        The background's penalty, or a grid, under ridge screening. Infinity means no background.
        Three numbers mean no tuning.
    l1_ratio : float
        Below 1, unpaired columns get an elastic net on scikit-learn's scale:
        ``lambda1 * (l1_ratio * |b| + (1 - l1_ratio) * b² / 2)``. With an automatic lambda1, a
        Gaussian y is measured in its standard deviations for this, as in glmnet, so that its unit
        does not matter. The model reports the lambda1 and l1_ratio that give it in y's own unit.
    penalty_factor : array of shape (p,), dict or Series, optional
        Multiplies each column's penalties, and divides its strength in the marginal screen. A dict
        names the columns whose factor is not 1. 0 is the same as `keep`; infinity leaves one out.

    [Tuning]
    cv : int, array of shape (n,), iterable of (train, test) or splitter
        The number of folds, a fold label per row, or index pairs. Each fold redoes the screens.
    groups : array, shape (n,), optional
        Labels of rows that must stay in one fold, such as a patient's. A number of folds deals
        out whole groups, and a splitter is given them.
    rule : {"auto", "min", "1se", "average"}
        Take the best loss; the largest lambda1 within one standard error of it; or the average
        of all fits, weighted by their losses. "auto" averages under ridge screening, else is "min".
    seed : int, numpy.random.Generator or None
        Draws the folds, identically on every backend.
    validation : (X, y), optional
        Tune on this set instead of by cross-validation.
    validation_weight, validation_offset, validation_strata : array, optional
        The validation set's `sample_weight`, `offset` and `strata`.

    [Computing]
    solver : {"auto", "proximal", "coordinate"}
        Accelerated proximal gradient or the paper's coordinate descent, each with a Newton
        finish. "auto" takes the former, or on a CPU follows small lasso paths exactly. All reach
        the same solution.
    tol : float, optional
        The largest violation of the optimality conditions, relative to lambda1, in any fit. By
        default the reported model meets 1e-6, but the fits in cross-validation may stop sooner,
        unless you pass both `lambda1` and `lambda2`. Unless you pass `lambda1`, points of the grid
        that cannot win may stay unsolved.
        ``model.plan`` says which applied.
    max_iter : int
        The most iterations to spend on one pair of penalties.
    device : str, device or array, optional
        Compute there, streaming X through it in tiles. Results still go where X is.
    memory_budget : int or str, optional
        Working memory, in bytes or as text like "4 GB". It does not count X. By default tiles and
        batches are sized for 1 GB, and a fit that needs more may take up to half of what is free
        on its device or in its container. A budget that you give is a cap.
    progress : bool, optional
        Whether to show progress bars. By default long work does, in a terminal or a notebook.

    Returns
    -------
    Model
        Its arrays are in X's namespace and on X's device.

    Warns
    -----
    ConvergenceWarning
        If a solver stops short, or a column has no finite estimate. Its name is given, and
        ``model.converged`` is then False.

    See Also
    --------
    assess : How well the fit predicts new rows.
    discover : Which columns have an effect of their own.

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> pcs.fit(data.X, data.y, rule="1se").selected
    array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
    """
    arguments = Arguments(
        family=family,
        ties=ties,
        strata=strata,
        correlation=correlation,
        calibrated=calibrated,
        screening=screening,
        screen_size=screen_size,
        alpha=alpha,
        delta=delta,
        paired=paired,
        lambda1=lambda1,
        lambda2=lambda2,
        lambda3=lambda3,
        l1_ratio=l1_ratio,
        penalty_factor=penalty_factor,
        cv=cv,
        groups=groups,
        validation=validation,
        validation_weight=validation_weight,
        validation_offset=validation_offset,
        validation_strata=validation_strata,
        rule=rule,
        solver=solver,
        keep=keep,
        sample_weight=sample_weight,
        offset=offset,
        fit_intercept=fit_intercept,
        missing=missing,
        missing_value=missing_value,
        feature_names=feature_names,
        seed=seed,
        tol=tol,
        max_iter=max_iter,
        device=device,
        memory_budget=memory_budget,
        progress=progress,
    )
    with open_call(X, y, arguments) as call:
        return fit_call(call)


def fit_call(call: Call) -> Model:
    problem = call.problem
    options = call.options
    held_out = call.validation()
    folds = [] if held_out else call.folds(problem.weights)
    splits = Splits.of(problem.weights[None], folds)
    outcome = fit_splits(problem, splits, held_out, options, options.tuning.rules)
    (model,) = assemble_models(outcome, options)
    shortfalls = Shortfalls()
    shortfalls.note(outcome)
    shortfalls.warn()
    return model


def with_defaults(
    function: str,
    options: Mapping[str, object],
    *,
    own: Sequence[str] = (),
    validates: bool = False,
) -> Arguments:
    """Complete the `options` of a `function` that takes `fit`'s, or all but a validation set.

    A misspelt option may also have meant one of the function's `own`.
    """
    defaults = fit.__kwdefaults__ or {}
    accepted = KeywordsWithValidation if validates else Keywords
    if unknown := options.keys() - accepted.__optional_keys__:
        name = min(unknown)
        hint = suggestion(name, [*accepted.__annotations__, *own])
        raise TypeError(f"{function} has no option {name!r}.{hint}")
    return Arguments(**{**defaults, **options})
