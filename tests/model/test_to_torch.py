"""The module of `to_torch` equals `predict_linear`, and behaves as modules do."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from tests.samples import SCREENINGS, assert_close, sample, two_effects

torch = pytest.importorskip("torch")


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "cox"])
@pytest.mark.filterwarnings("ignore::pcs_array.ClampWarning")
def test_torch_module_fills_and_clamps_as_predict_does(family, screening):
    X, y = two_effects(family)
    options = {"family": family, "screening": screening, "keep": [5], "cv": 3}
    model = pcs.fit(X, y, missing="mean", missing_value=-99, **options)
    new = X[:12].copy()
    new[0, :6] = [np.nan, -99, 1e4, 0, 0, 1e4]
    new[1, 0] = -1e5
    found = model.to_torch()(torch.tensor(new).reshape(3, 4, -1)).detach()
    expected = model.predict_linear(new)
    assert_close(found, expected.reshape(3, 4, *expected.shape[1:]), 1e-12)
    assert_close(model.to_torch()(torch.tensor(new[1])).detach(), np.asarray(expected[1]), 1e-12)


def test_torch_module_passes_gradients_and_reads_only_the_columns_in_use():
    X, y = sample()
    model = pcs.fit(X, y)
    new = torch.tensor(np.where(model.coef != 0, X, np.nan), requires_grad=True)
    found = model.to_torch()(new)
    found.sum().backward()
    assert_close(found.detach(), model.predict(X), 1e-12)
    assert_close(new.grad[0], model.coef, 1e-12)


def test_torch_module_follows_to_and_state_dict():
    X, y = sample()
    tensor = torch.tensor(X)
    module = pcs.fit(tensor, y, screening="ridge", missing="mean").to_torch()
    other = pcs.fit(X + 3, -y, screening="ridge", missing="mean").to_torch()
    other.load_state_dict(module.state_dict())
    assert torch.equal(other(tensor), module(tensor))
    single = pickle.loads(pickle.dumps(module)).to(torch.float32)
    assert {own.dtype for own in single.state_dict().values()} == {torch.float32, torch.int64}
    assert_close(single(tensor.float()).detach(), module(tensor).detach(), 1e-5)
    assert module(tensor.float()).dtype == torch.float32
    assert copy.deepcopy(module).to("meta")(tensor.to("meta")).shape == (60,)


def test_training_the_torch_module_leaves_the_model_alone():
    X, y = sample()
    model = pcs.fit(torch.tensor(X), y, screening="ridge")
    before = model.coef.clone()
    for parameter in model.to_torch().parameters():
        parameter.data += 1
    assert torch.equal(model.coef, before)


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_torch_module_of_many_responses(family):
    X, y = sample()
    Y = np.c_[y, np.random.default_rng(0).normal(size=60), X[:, 30], -y]
    Y = Y if family == "gaussian" else 1.0 * np.digitize(Y - Y.mean(axis=0), [-0.4, 0.4])
    Y[:3, 2] = np.nan
    models = pcs.fit_many(X, Y, family=family, screening="ridge", cv=3, offset=0 * y)
    found = models.to_torch()(torch.tensor(X), torch.tensor(y)).detach()
    assert_close(found, models.predict_linear(X, y), 1e-12)
    assert models[:1].to_torch()(torch.tensor(X), 0).shape[-1] == 1


def test_torch_module_takes_integers_and_dummies():
    X, y = sample()
    frame = pd.DataFrame(np.round(2 * X).astype(int)).add_prefix("x")
    frame["site"] = pd.Categorical(np.where(y > 0, "a", "b"))
    model = pcs.fit(frame, y, missing="mean", missing_value=0, keep="site")
    coded = torch.tensor(pd.get_dummies(frame, dtype=int).to_numpy())
    assert_close(model.to_torch()(coded).detach(), model.predict(frame), 1e-12)


def test_torch_module_refuses_what_predict_refuses():
    X, y = sample()
    module = pcs.fit(X, y, offset=X[:, 0]).to_torch()
    with pytest.raises(ValueError, match="fitted with an offset"):
        module(torch.tensor(X))
    with pytest.raises(ValueError, match="last axis has length 79"):
        module(torch.tensor(X[:, 1:]), 0)
