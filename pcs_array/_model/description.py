"""What a model prints above its table: what it is, how it was tuned, and what to do next."""

import numpy as np

from .._core.backend import to_host
from .._inputs.frames import listing
from .columns import is_average, is_background_alone
from .fitted import Fitted, nonzero_columns
from .table import counted, number

# The default screen is the limit if one group holds this share of its columns...
_CROWDED = 0.9
# ...and has at least so many.
_CROWD = 8

Facts = list[tuple[str, str]]


def title_of(model: Fitted) -> str:
    kind: str = model.family
    if model.screening != "sis":
        kind += f", {model.screening} screening"
    return f"PCS model ({kind}): {model.screen.n_samples} rows x {model.coef.shape[0]} columns"


def describe(model: Fitted) -> Facts:
    whole = [*_background_facts(model), *_bounds_facts(model), *_response_facts(model)]
    if is_average(model):
        facts = [("model", _as_an_average(model)), *whole, *_best_fit_facts(model)]
    else:
        facts = [*_single_fit_facts(model), *whole]
    notes = (
        _screen_is_the_limit(model),
        _rule_was_idle(model),
        _weights_left_out(model),
        _may_be_classes(model),
    )
    facts += [("note", note) for note in notes if note]
    if not model.converged:
        facts.append(("warning", "the solver did not converge"))
    return facts


def _as_an_average(model: Fitted) -> str:
    if is_background_alone(model):
        return "ridge regression, averaged over its penalties by their held-out loss"
    fits = "fits" if model.average is None else f"fits (effectively {model.average.fits:.0f})"
    text = f"an average of {fits}, weighted by held-out loss. The table shows the averaged effects"
    if model.average is None:
        return f"{text}. The model's older file lacks how often each column was selected"
    return f"{text}, and the weighted share of the fits that selected each column"


def _best_fit_facts(model: Fitted) -> Facts:
    heading = (
        "the lines below describe the best single fit, not the average. To get that fit as a "
        "model, use at(rule='min')"
    )
    return [("best fit", heading), *_single_fit_facts(model)]


def _single_fit_facts(model: Fitted) -> Facts:
    count = model.selected.shape[0]
    purpose = ", chosen to predict; for claims about columns, use pcs.discover" if count else ""
    facts = [*model.screen._facts(), ("selected", counted(count, "column") + purpose)]
    if is_background_alone(model):
        facts = model.screen._filling_facts()
    facts += _discarded_facts(model)
    if penalties := _penalties_in_effect(model):
        listed = [f"{name} = {number(value)}" for name, value in penalties.items()]
        facts.append(("penalties", ", ".join(listed)))
    if model.tuning is not None:
        facts += model.tuning._facts()
    return facts


def _discarded_facts(model: Fitted) -> Facts:
    count = model.coef.shape[0] - model.screened.shape[0] - model.keep.shape[0]
    if model.screening not in ("sis", "lasso") or count <= 0:
        return []
    remedy = "screening='ridge' uses them all, and often predicts better"
    return [("discarded", f"{counted(count, 'column')}; {remedy}")]


def _may_be_classes(model: Fitted) -> str | None:
    if not model.has_binary_y:
        return None
    return (
        "y holds only 0 and 1, and was fitted by least squares. For probabilities, pass "
        "family='binomial'"
    )


def _bounds_facts(model: Fitted) -> Facts:
    if model.lower_bounds is None or model.upper_bounds is None:
        return []
    coef = to_host(model.coef).T
    is_on_one = (coef == to_host(model.lower_bounds)) | (coef == to_host(model.upper_bounds))
    count = int(np.count_nonzero(is_on_one & (coef != 0)))
    return [("bounds", f"{counted(count, 'coefficient')} on a bound other than 0")]


def _background_facts(model: Fitted) -> Facts:
    if model.background is None:
        return []
    text = "a small effect for every column"
    if gain := background_gain(model):
        text += f"; {gain}"
    return [("background", text)]


def background_gain(model: Fitted) -> str:
    """Say how the held-out loss would be with no background, if the tuning tried that."""
    tuning = model.tuning
    if tuning is None or tuning.lambda3 is None or to_host(tuning.lambda3)[0] < np.inf:
        return ""
    without, *others = to_host(tuning.lambda3_loss)
    if np.isnan(without) or np.isnan(others).all():
        return ""
    return f"held-out loss {number(np.nanmin(others))} with it, and {number(without)} without"


def _weights_left_out(model: Fitted) -> str | None:
    in_use = nonzero_columns(model.coef).shape[0]
    selected = model.selected.shape[0]
    if in_use <= selected or is_background_alone(model):
        return None
    return (
        f"{counted(in_use, 'column')} contribute to the predictions, and weights() has them all. "
        f"named_coef and to_frame() have only the {selected} selected"
    )


def _screen_is_the_limit(model: Fitted) -> str | None:
    screened = model.screened.shape[0]
    discards = model.screening == "sis" and screened + model.keep.shape[0] < model.coef.shape[0]
    largest = max(map(len, model.groups), default=0)
    if not discards or largest < max(_CROWD, _CROWDED * screened):
        return None
    which = f"all {screened}" if largest == screened else f"{largest} of the {screened}"
    return (
        f"{which} screened columns are one group, which may have crowded other signals out of the "
        "screen. screening='ridge' can find signals outside the group"
    )


def _rule_was_idle(model: Fitted) -> str | None:
    tuning = model.tuning
    if tuning is None or tuning.rule != "1se" or tuning.null_chosen:
        return None
    best = next(
        (own for own in model.alternatives if own.tuning and own.tuning.rule == "min"), None
    )
    if best is None or not (to_host(best.coef) == to_host(model.coef)).all():
        return None
    cause = (
        "no larger lambda1 with a loss within a standard error of the best gives other coefficients"
    )
    if "lambda1" not in _penalties_in_effect(model):
        cause = (
            "rule '1se' only raises lambda1, which has no effect when all screened columns are "
            "paired"
        )
    return f"rule '1se' gives the same model as rule 'min' here, because {cause}"


def _penalties_in_effect(model: Fitted) -> dict[str, float]:
    if model.tuning is not None and model.tuning.null_chosen:
        return {}
    penalties = {}
    n_paired = model.paired.shape[0]
    if model.screening == "soft" or model.screened.shape[0] > n_paired:
        penalties["lambda1"] = model.lambda1
        if model.l1_ratio < 1:
            penalties["l1_ratio"] = model.l1_ratio
    if n_paired:
        penalties["lambda2"] = model.lambda2
    if model.lambda3 is not None:
        penalties["lambda3"] = model.lambda3
    return penalties


def _response_facts(model: Fitted) -> Facts:
    """Give whichever the model has of an intercept, strata and classes."""
    facts = []
    if model.baseline is None and isinstance(model.intercept, float):
        facts.append(("intercept", number(model.intercept)))
    if model.baseline is not None and model.baseline.strata is not None:
        facts.append(("strata", f"{len(model.baseline.strata)}, each with its own baseline"))
    if model.classes is not None and model.coef.ndim == 1:
        facts.append(("predicts", f"{model.classes[1]!r} against {model.classes[0]!r}"))
    elif model.classes is not None:
        facts.append(("classes", listing(list(model.classes))))
    return facts
