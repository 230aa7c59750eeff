"""Device placement in CuPy. Without a GPU, only the package's calls can be checked."""

import ast
import inspect
from pathlib import Path

import pytest

import pcs_array as pcs
from pcs_array._core.backend import storage_of
from tests.samples import assert_same_model, sample

cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
needs_gpu = pytest.mark.skipif(not cupy.is_available(), reason="CuPy finds no GPU")


def array_calls():
    """Yield the path, the number of arguments and the keywords of every ``xp.…(…)`` call."""
    for file in Path(pcs.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call):
                path = ast.unparse(node.func).replace("namespace(", "xp(").split(".")
                roots = [
                    place
                    for place, part in enumerate(path[:-1])
                    if part.lstrip("_").partition("(")[0] == "xp"
                ]
                if roots and all(map(str.isidentifier, path[roots[-1] + 1 :])):
                    yield (
                        path[roots[-1] + 1 :],
                        len(node.args),
                        [word.arg for word in node.keywords],
                    )


def test_every_call_fits_cupys_signatures():
    import array_api_compat.cupy as xp

    calls = list(array_calls())
    assert len(calls) > 200
    for path, count, keywords in calls:
        function = xp
        for name in path:
            function = getattr(function, name)
        if inspect.isfunction(function):
            inspect.signature(function).bind(*range(count), **dict.fromkeys(keywords))
        elif isinstance(function, cupy.ufunc):
            assert (count, keywords) == (function.nin, []), path


def test_arrays_have_the_members_in_use():
    assert {"T", "mT", "clip", "device", "get", "strides"} <= set(dir(cupy.ndarray))


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_cupys_sparse_matrices_have_the_members_in_use(form):
    import cupyx.scipy.sparse

    kind = getattr(cupyx.scipy.sparse, f"{form}_matrix")
    inspect.signature(kind).bind((0, 1, 2), shape=(1, 1))
    assert {"copy", "tocsc", "sum_duplicates", "__matmul__"} <= set(dir(kind))
    assert kind.format == form
    assert kind.has_canonical_format.fset is not None
    assert callable(cupy.maximum.at)
    assert storage_of(kind.__new__(kind)) == "device sparse"


@needs_gpu
def test_work_follows_x_to_a_device_that_is_not_the_current_one():
    X, y = sample()
    last = cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1)
    with last:
        on_gpu = cupy.asarray(X)
    with cupy.cuda.Device(0):
        model = pcs.fit(on_gpu, y)
        assert model.coef.device == model.predict(on_gpu).device == last
        assert cupy.cuda.Device().id == 0
    assert_same_model(model, pcs.fit(X, y))


@needs_gpu
def test_devices_by_name():
    X, y = sample()
    model = pcs.fit(X, y, device="cupy")
    assert_same_model(model, pcs.fit(X, y))
    assert isinstance(model.to("cupy:0").coef, cupy.ndarray)
