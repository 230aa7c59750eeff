"""`fit`. The method itself is in `_tuning/pipeline.py`."""

from collections.abc import Mapping, Sequence

from .._core.checks import suggestion
from .._core.types import (
    Budget,
    Columns,
    Correlation,
    CrossValidation,
    Device,
    Limits,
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
    bounds: Limits | None = None,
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

    A first screen, the marginal screen, finds the columns most correlated with y. A second screen,
    the pair screen, finds pairs among those columns whose correlation is too large to be chance.
    The paired columns get a ridge penalty, so that they enter the model together. The other
    screened columns get a lasso penalty.

    Parameters
    ----------
    [Data]
    X : array, data frame, sparse matrix or stored array, shape (n, p)
        NumPy (also memory-mapped), SciPy sparse, PyTorch or CuPy (dense or sparse), Zarr, HDF5 or
        Dask; a pandas, polars, pyarrow, Dask or cuDF frame; a DataArray, an AnnData or an open
        PLINK file; or several of these, joined by `hstack`. The columns are standardised
        internally, and your X is never changed. A categorical column becomes a dummy column for
        each level.
    y : array, shape (n,)
        The response. For "binomial" it holds any two labels, and for "multinomial" it may hold
        more. For "cox", pass ``(time, event)``, scikit-survival's structured array, or
        ``(start, stop, event)``.
    family : {"gaussian", "binomial", "multinomial", "poisson", "cox"}
        The kind of response.
    ties : {"efron", "breslow"}
        Cox regression's rule for tied times.
    strata : array, shape (n,), optional
        For "cox": the stratum of each row, such as its hospital. Each stratum gets a separate
        baseline hazard.
    keep : columns, optional
        Positions, labels or a mask of columns that are always in the model, unpenalised. If you
        name a column of categories or of text, the dummies of all its levels are kept.
    sample_weight : array, shape (n,), optional
        Row weights. Only their ratios matter, and a weight of 0 drops the row.
    offset : array, shape (n,), optional
        A known term of the linear predictor, such as the log of an exposure.
    fit_intercept : bool
        Whether the model has an intercept. Cox models never do.
    missing : {"raise", "mean"}
        What to do with a missing value in X. "raise" gives an error. "mean" fills in the column's
        mean over the rows of positive weight. The model stores these means, and `predict` uses them
        to fill missing values in new rows.
    missing_value : float, optional
        A code that marks a missing value besides NaN, such as -127 in genotypes.
    feature_names : sequence, optional
        The names of a plain array's columns.

    [Screens]
    screening : {"sis", "soft", "ridge", "lasso"}
        How columns get into the model. "sis" discards the columns that fail the marginal screen.
        "soft" discards nothing, and gives those columns the lasso penalty. "ridge" gives every
        column a small effect under a further ridge penalty. These small effects are called the
        background, and the columns are screened by their correlation with the residual of the
        background. "ridge" usually predicts best on real data. "lasso" replaces the marginal
        screen: it follows the lasso's path, stops just before more than `screen_size` columns would
        be selected, and takes the columns selected at that point. Use "lasso" for a small panel of
        columns that complement each other.
    screen_size : int, optional
        How many columns pass the first screen. The default is ``ceil(n / ln(n))``. Under ridge
        screening it may be 0. The model is then the background alone, which is ridge regression
        with the penalty `lambda3`.
    correlation : {"pearson", "spearman"}
        What the pair screen measures. Spearman's rho suits heavy-tailed columns.
    calibrated : bool
        Whether to calibrate the pair test, so that it holds its level `alpha` whatever the
        distribution of the columns. The default is the paper's test. That test pairs skewed or
        heavy-tailed columns, such as counts and rare variants, even when they are independent. With
        Spearman's correlation it is also too strict for well-behaved columns.
    alpha : float
        The chance that some pair of independent columns passes the correlation test.
    delta : float
        For "gaussian", the R² of y on the two columns of a pair must also reach a threshold.
        `delta` is the margin in that threshold (see `r2_threshold`). A larger `delta` gives fewer
        pairs.
    paired : {"none", "all"} or columns, optional
        Skip the pair screen, and say yourself which columns get the ridge penalty: none of the
        screened columns, all of them, or the columns that you list. Except under "soft", a listed
        column must still pass the first screen, and the print counts those that did not. The list
        is one set of columns, and cannot hold groups.

    [Penalties]
    lambda1, lambda2 : float or sequence of float, optional
        The lasso penalty and the ridge penalty. Each is one number, or a grid of values to tune
        over. By default lambda1 has a grid of 50 values and lambda2 a grid of 10. Under ridge
        screening the default grids have 20 and 5 values. A default grid is extended as long as the
        best held-out loss is at its smallest value and is still falling. If both grids are the
        defaults, the tuning may also choose the null model, which has only the intercept, the
        offset and the kept columns. If you pass one number for each penalty, nothing is tuned.
    lambda3 : float or sequence of float, optional
        Under ridge screening, the ridge penalty of the background: one number, or a grid. Infinity
        means no background. To fit ridge screening without tuning, pass one number for each of
        lambda1, lambda2 and lambda3.
    l1_ratio : float
        Below 1, unpaired columns get an elastic net on scikit-learn's scale:
        ``lambda1 * (l1_ratio * |b| + (1 - l1_ratio) * b² / 2)``. If you leave lambda1 at its
        default, a Gaussian y is divided by its standard deviation before this penalty is applied,
        as in glmnet, so that the unit of y does not matter. ``model.lambda1`` and
        ``model.l1_ratio`` are then converted to the values that give the same fit in the unit of
        your y.
    penalty_factor : array of shape (p,), dict or Series, optional
        A factor for each column, which multiplies the column's penalties. The marginal screen ranks
        the columns by their correlation divided by this factor. A dict need only name the columns
        whose factor is not 1. A factor of 0 is the same as naming the column in `keep`, and a
        factor of infinity leaves the column out.
    bounds : (lower, upper), optional
        Limits for the coefficients, in the units of your X and y. ``(0, None)`` allows no negative
        coefficient. Each side is None, one number for all columns, a number for each column, or a
        dict that names some columns. Every interval must hold 0. The bounds apply to paired and
        kept columns too, and to each class, but not to the intercept. The screens rank a column
        only by a correlation whose sign its coefficient may have.

    [Tuning]
    cv : int, array of shape (n,), iterable of (train, test) or splitter
        The cross-validation folds: their number, a fold label for each row, pairs of training and
        test indices, or a scikit-learn splitter. The screens are repeated on the training rows of
        each fold.
    groups : array, shape (n,), optional
        A label for each row. Rows with the same label, such as the samples of one patient, stay in
        one fold. If `cv` is a number, whole groups are assigned to the folds. If `cv` is a
        splitter, the labels are passed to the splitter.
    rule : {"auto", "min", "1se", "average"}
        How to choose the penalties. "min" takes those with the lowest held-out loss. "1se" takes
        the largest lambda1 whose loss is within one standard error of the lowest. "average"
        averages the fits at all penalties, with more weight on the fits that have a lower loss.
        "auto" means "average" under ridge screening, and "min" otherwise.
    seed : int, numpy.random.Generator or None
        The seed for drawing the folds. It gives the same folds with NumPy, PyTorch and CuPy.
    validation : (X, y), optional
        Tune on this set instead of by cross-validation.
    validation_weight, validation_offset, validation_strata : array, optional
        The validation set's `sample_weight`, `offset` and `strata`.

    [Computing]
    solver : {"auto", "proximal", "coordinate"}
        "proximal" is accelerated proximal gradient descent, and "coordinate" is the paper's
        coordinate descent. Both finish with Newton steps. "auto" uses "proximal", except that on a
        CPU it follows the lasso path of a small problem exactly. All solvers reach the same
        solution. A large fit that only multiplies by X has no coordinate descent.
        ``model.plan.method`` says which was used.
    tol : float, optional
        The largest violation of the optimality conditions that is allowed, relative to lambda1. A
        `tol` that you pass applies to every fit. By default the reported model meets 1e-6, but the
        fits in cross-validation may stop sooner, unless the problem is small and you pass both
        `lambda1` and `lambda2`. The tuning may also skip penalties on the grid that look
        hopeless, unless you pass `lambda1`.
        ``model.plan`` says which of these short cuts were taken.
    max_iter : int
        The most iterations to spend on one pair of penalties.
    device : str, device or array, optional
        The device to compute on, such as "cuda:0". X is sent to the device a piece at a time. The
        results are still returned on X's device.
    memory_budget : int or str, optional
        Working memory, in bytes or as text like "4 GB". X itself is not counted. By default the
        work is divided into pieces that fit in 1 GB, and a fit that needs more may take up to half
        of the memory that is free on the device, or in the container that Python runs in. A budget
        that you pass is a strict limit.
    progress : bool, optional
        Whether to show progress bars. By default they are shown for long computations, in a
        terminal or a notebook.

    Returns
    -------
    Model
        The fitted model. Its arrays are in X's array library and on X's device.

    Warns
    -----
    ConvergenceWarning
        If a solver stops before it converges, or if a column has no finite estimate, in which case
        the warning names the column. ``model.converged`` is then False.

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
        bounds=bounds,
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
