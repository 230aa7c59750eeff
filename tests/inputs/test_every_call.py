"""Every public call takes every container, and gives what it gives for a plain array."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.model_selection import cross_val_score

import pcs_array as pcs
from pcs_array.sklearn import PCSClassifier, PCSRegressor, PCSScreener
from tests.optional import optional
from tests.samples import assert_close, sample

X, y = sample(n=40, p=24)
X = np.clip(np.round(X - X.mean(axis=0)) + 1, 0, 2)
Y = np.c_[y, X[:, 20] - y]
FRAME = pd.DataFrame(X).add_prefix("x")
FEW = {"lambda1": [0.3, 0.1], "lambda2": 0.3, "cv": 2}


def plink(folder):
    bed_reader = optional("bed_reader")
    bed_reader.to_bed(folder / "X.bed", X.copy(), {"iid": range(40)})
    return bed_reader.open_bed(folder / "X.bed")


CONTAINERS = {
    "pandas": lambda _: FRAME,
    "polars": lambda _: optional("polars").from_numpy(X),
    "arrow": lambda _: optional("pyarrow").table(FRAME.to_dict("list")),
    "sparse": lambda _: scipy.sparse.csr_array(X),
    "dask": lambda _: optional("dask.array").from_array(X, chunks=(25, 15)),
    "zarr": lambda folder: optional("zarr").create_array(folder / "X", data=X),
    "xarray": lambda _: optional("xarray").DataArray(X),
    "anndata": lambda _: optional("anndata").AnnData(X),
    "plink": plink,
    "array and frame": lambda _: pcs.hstack([X[:, :20], FRAME.iloc[:, 20:]]),
    "sparse and array": lambda _: pcs.hstack([scipy.sparse.csc_array(X[:, :9]), X[:, 9:]]),
}
CALLS = {
    "fit": lambda X: pcs.fit(X, y, **FEW).score(X, y)["r2"],
    "fit_many": lambda X: pcs.fit_many(X, Y, **FEW).score(X, Y)["r2"],
    "validation": lambda X: pcs.fit_many(X, Y, validation=(X, Y), **FEW).coef,
    "alone": lambda X: pcs.fit_many(X, Y, screening="ridge", screen_size=0, cv=2).predict(X),
    "assess": lambda X: pcs.assess(X, y, outer_cv=2, **FEW).predictions,
    "assess_many": lambda X: pcs.assess_many(X, Y, outer_cv=2, **FEW).scores["r2"],
    "screen": lambda X: pcs.screen(X, y).marginal_correlation,
    "frequencies": lambda X: pcs.selection_frequencies(X, y, resamples=2, **FEW).frequency,
    "discover": lambda X: pcs.discover(X, 3 * y + 9 * FRAME.x0.to_numpy()).probability.max(),
    "pairs": lambda X: pcs.correlated_pairs(X, y).correlation,
    "independence": lambda X: pcs.independence_test(X).statistic,
    "matrix": pcs.correlation_matrix,
    "regressor": lambda X: PCSRegressor(**FEW).fit(X, Y).predict(X),
    "classifier": lambda X: PCSClassifier(**FEW).fit(X, y > 0).predict_proba(X),
    "screener": lambda X: 1.0 * PCSScreener().fit(X, y).get_support(),
}


@pytest.mark.slow
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("call", CALLS)
def test_every_call_takes_every_container(call, container, tmp_path):
    found = CALLS[call](CONTAINERS[container](tmp_path))
    assert_close(np.asarray(found), np.asarray(CALLS[call](X)), 1e-3)


@pytest.mark.parametrize("call", ["fit_many", "regressor"])
def test_many_responses_on_an_array_beside_a_frame(call):
    assert_close(CALLS[call](CONTAINERS["array and frame"](None)), CALLS[call](X))


def test_scikit_learns_folds_of_a_stack_are_refused():
    with pytest.raises(TypeError, match=r"comes from hstack.*assess"):
        cross_val_score(PCSRegressor(), CONTAINERS["array and frame"](None), y, error_score="raise")


@pytest.mark.parametrize("call", ["fit", "alone", "pairs"])
def test_dask_chunks_of_torch_tensors_are_refused(call):
    torch = pytest.importorskip("torch")
    tensors = CONTAINERS["dask"](None).map_blocks(torch.tensor, meta=np.empty((0, 0)))
    with pytest.raises(TypeError, match="chunks are of type Tensor"):
        CALLS[call](tensors)
