import warnings

import numpy as np
import pytest

import pcs_array as pcs
from tests.oracles import optimality_gap
from tests.samples import SMALL_GRID, assert_close, host, plain_sample, sample


@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_counts_from_zero_to_a_million(screening):
    X, signal = sample()
    eta = np.interp(signal, [signal.min(), signal.max()], [-4, np.log(1e6)])
    y = np.random.default_rng(0).poisson(np.exp(eta)).astype(float)
    model = pcs.fit(X, y, family="poisson", screening=screening, cv=5)
    assert y.min() == 0
    assert np.isfinite(model.predict(X)).all()
    assert optimality_gap(model, X, y) < 1e-5


def test_an_offset_multiplies_the_prediction(on):
    X, y = sample("poisson")
    exposure = np.linspace(0.5, 2, 60)
    model = pcs.fit(on(X), on(y), family="poisson", offset=on(np.log(exposure)), **SMALL_GRID)
    per_unit = model.predict(on(X), offset=0)
    assert_close(
        model.predict(on(X), on(np.log(exposure))), host(per_unit) * exposure, on.tolerance(1e-12)
    )
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.predict(on(X))


@pytest.mark.parametrize(
    ("y", "message"), [(np.arange(60) - 1, "negative count in row 0"), (np.zeros(60), "only zero")]
)
def test_bad_counts(y, message):
    with pytest.raises(ValueError, match=message):
        pcs.fit(sample()[0], y, family="poisson")


@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_an_exposure_that_was_not_logged_gets_a_hint(screening):
    rng, X, _, _ = plain_sample()
    days = rng.integers(1, 41, 80)
    y = rng.poisson(days * np.exp(X[:, 0] / 2) / 5)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        pcs.fit(X, y, family="poisson", offset=days, screening=screening)
    assert "offset=np.log(exposure)" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        pcs.fit(X, y, family="poisson", offset=np.log(days), screening=screening)
