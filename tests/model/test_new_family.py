"""A family that is only registered gets all that a model and the plots offer."""

from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.metrics import mean_gamma_deviance, mean_squared_error, r2_score

import pcs_array as pcs
from pcs_array._core.backend import Array, namespace
from pcs_array._families import FAMILIES
from pcs_array._families.base import Loss, Response
from tests.samples import SMALL_GRID, assert_close, sample
from tests.test_plots import PLOTS, drawn, legend_of


@dataclass(frozen=True)
class LogGammaLoss(Loss):
    y: Array

    def _ratio(self, eta):
        return self.y * namespace(eta).exp(-eta - self.offset)

    def terms(self, eta):
        ratio = self._ratio(eta)
        return self.weights * (ratio - 1 - namespace(eta).log(ratio))

    def residual(self, eta):
        return self.weights * (self._ratio(eta) - 1)

    def curvature(self, eta):
        diagonal = self.weights * self._ratio(eta)
        return lambda directions: diagonal * directions


class LogGamma(Response):
    name = "log-gamma"
    loss_type = LogGammaLoss
    metrics = ("deviance", "r2", "mse")
    strengths = (0, 1)

    @classmethod
    def read(cls, y, offset, rows, used, name):
        return cls(y=rows.numbers(y, name), offset=offset)

    def null_intercept(self, weights):
        return np.log(weights @ (self.y * np.exp(-self.offset)))

    @staticmethod
    def mean(eta):
        return namespace(eta).exp(eta)


@pytest.fixture
def gamma_data(monkeypatch):
    monkeypatch.setitem(FAMILIES, LogGamma.name, LogGamma)
    X, y = sample()
    return X, np.exp(y / 3)


def test_it_predicts_scores_prints_and_saves(gamma_data, tmp_path):
    X, y = gamma_data
    pcs.fit(X, y, family="log-gamma", **SMALL_GRID).save(tmp_path / "model.pcs")
    model = pcs.load(tmp_path / "model.pcs")
    mean = np.exp(model.intercept + X @ model.coef)
    assert_close(model.predict(X), mean)
    expected = {
        "deviance": mean_gamma_deviance(y, mean),
        "r2": r2_score(y, mean),
        "mse": mean_squared_error(y, mean),
    }
    assert model.score(X, y) == pytest.approx(expected)
    assert "PCS model (log-gamma)" in repr(model)
    with pytest.raises(ValueError, match="family='binomial' or 'multinomial', but"):
        model.predict_labels(X)


def test_it_is_plotted(gamma_data):
    model = pcs.fit(*gamma_data, family="log-gamma", **SMALL_GRID)
    assert all(drawn(plot, model).get_title() for plot in PLOTS)
    found = pcs.assess(*gamma_data, family="log-gamma", lambda1=0.1, lambda2=0.5)
    ax = drawn(pcs.plot_assessment, found)
    assert ax.get_title().startswith(f"Held-out deviance {found.scores['deviance']:.2f}")
    assert_close(ax.collections[0].get_offsets().data, np.c_[gamma_data[1], found.predictions])


def registered_copy(family, monkeypatch):
    """Register a family again under another name, and return that."""
    copy = type("Copy", (FAMILIES[family],), {"name": "copy"})
    monkeypatch.setitem(FAMILIES, copy.name, copy)
    return copy.name


def test_a_new_family_with_classes_predicts_and_prints_them(monkeypatch):
    X, y = sample("binomial")
    y = np.where(y, "ill", "well")
    known = pcs.fit(X, y, family="binomial", **SMALL_GRID)
    new = pcs.fit(X, y, family=registered_copy("binomial", monkeypatch), **SMALL_GRID)
    assert new.predict_labels(X).tolist() == known.predict_labels(X).tolist()
    assert "'well' against 'ill'" in repr(new)


def test_a_new_family_with_a_baseline_has_survival_curves(monkeypatch):
    X, y = sample("cox")
    family = registered_copy("cox", monkeypatch)
    known = pcs.fit(X, y, family="cox", **SMALL_GRID)
    new = pcs.fit(X, y, family=family, **SMALL_GRID)
    assert_close(new.predict_survival(X), known.predict_survival(X))
    assert new.concordance(X, y) == known.concordance(X, y)
    found = pcs.assess(X, y, family=family, lambda1=0.1, lambda2=0.5)
    assert legend_of(drawn(pcs.plot_assessment, found))[0].startswith("low risk")
