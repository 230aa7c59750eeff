import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from tests.oracles import optimality_gap
from tests.samples import SMALL_GRID, assert_close, assert_same_model, host, plain_sample, sample


@pytest.fixture
def whas():
    frame, y = pytest.importorskip("sksurv.datasets").load_whas500()
    y["lenfol"] = np.ceil(y["lenfol"] / 100)
    return frame.select_dtypes("number").to_numpy(), y


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_unpenalised_fits_match_scikit_survival(on, whas, ties):
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    X, y = whas
    peer = CoxPHSurvivalAnalysis(ties=ties, tol=1e-13).fit(X, y)
    model = pcs.fit(on(X), y, family="cox", ties=ties, lambda1=0, lambda2=0)
    assert_close(model.coef, peer.coef_, on.tolerance(1e-7))
    assert_close(model.predict(on(X)), peer.predict(X), on.tolerance(1e-7))
    assert model.concordance(on(X), y) == pytest.approx(peer.score(X, y), abs=1e-4)
    if ties == "breslow":
        times = [1, 2.5, 10, 20]
        curves = [curve(times) for curve in peer.predict_survival_function(X[:5])]
        assert_close(model.predict_survival(on(X[:5]), times), curves, on.tolerance(1e-7))


@pytest.mark.filterwarnings("ignore::pcs_array.FollowUpWarning")
def test_survival_curves_fall_from_one_even_far_from_the_origin():
    X, y = sample("cox")
    near, far = (
        pcs.fit(Z, y, family="cox", **SMALL_GRID).predict_survival(Z, [0, 0.1, 1, 99])
        for Z in (X, X + 1e6)
    )
    assert (near[:, 0] == 1).all()
    assert (np.diff(near) < 0).all()
    assert_close(far, near, 1e-6)


def test_every_spelling_of_y(on):
    X, y = sample("cox")
    time, event = y.T
    expected = pcs.fit(X, y, family="cox", **SMALL_GRID)
    for spelling in (
        (on(time), on(event > 0)),
        np.rec.fromarrays([event > 0, time]),
        pd.DataFrame({"time": time, "event": event}),
    ):
        model = pcs.fit(on(X), spelling, family="cox", **SMALL_GRID)
        assert_same_model(model, expected, on.tolerance(1e-8))


@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("trouble", ["five events", "three times", "time zero", "perfect order"])
def test_troublesome_outcomes_give_an_optimal_fit(trouble, screening):
    X, y = sample("cox")
    if trouble == "five events":
        y[np.flatnonzero(y[:, 1])[5:], 1] = 0
    elif trouble == "three times":
        y[:, 0] = np.digitize(y[:, 0], [0.2, 1]) + 1
    elif trouble == "time zero":
        y[y[:, 0] < 0.1, 0] = 0
    else:
        y[:, 0] = np.exp(-X[:, 0])
    model = pcs.fit(X, y, family="cox", screening=screening)
    assert np.isfinite(host(model.tuning.loss)[model.tuning.chosen])
    assert model.tuning.folds == 10
    assert optimality_gap(model, X, y) < 1e-5


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ((np.arange(60) - 1, np.ones(60)), "negative time"),
        ((np.arange(60), np.zeros(60)), "no events"),
        ((np.ones(60), np.arange(60)), "in that order"),
        (np.arange(60), r"\(time, event\)"),
    ],
)
def test_bad_outcomes(y, message):
    with pytest.raises(ValueError, match=message):
        pcs.fit(sample()[0], y, family="cox")


def test_a_wild_value_in_the_first_event_leaves_the_later_risk_sets_whole(on):
    _, X, time, event = plain_sample()
    first = time.argmin()
    event[first] = True
    X[first, 0] = 9999
    model = pcs.fit(on(X[:, :1]), (time, event), family="cox", keep=[0], lambda1=1, lambda2=1)
    assert model.converged
    assert host(model.coef)[0] == pytest.approx(0.8787, abs=on.tolerance(5e-5, 0.1))
    assert np.isfinite(host(model.baseline.log_cumulative_hazard)).all()


@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_a_wild_held_out_value_gives_a_finite_loss(screening):
    _, X, time, event = plain_sample()
    X[time.argsort()[40], 0] = 9999
    model = pcs.fit(X, (time, event), family="cox", keep=[0], screening=screening)
    assert np.isfinite(model.tuning.loss[model.tuning.chosen])
    assert optimality_gap(model, X, np.c_[time, event]) < 1e-5


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_offsets_of_any_size(ties):
    X, y = sample("cox", p=12)
    y[:, 0] = np.ceil(5 * y[:, 0])
    offset = -2000.0 * np.digitize(y[:, 0], [2, 4, 9])
    model = pcs.fit(X, y, family="cox", ties=ties, offset=offset, lambda1=0.02, lambda2=0.1)
    assert optimality_gap(model, X, y, offset=offset) < 1e-5
