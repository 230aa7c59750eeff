"""Autograd, precision settings and device placement in PyTorch."""

import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from types import SimpleNamespace

import pytest

import pcs_array as pcs
from bench.counting import count_of
from bench.data import example
from pcs_array._core.backend import Backend, namespace, require_linear_algebra
from tests.samples import FAMILIES, SMALL_GRID, assert_equal, assert_same_model, sample

torch = pytest.importorskip("torch")


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cpu":
        return torch.device("cpu")
    if not torch.cuda.is_available():
        pytest.skip("PyTorch finds no CUDA device")
    return torch.device("cuda", torch.cuda.device_count() - 1)


def tensors(device, family="gaussian", dtype=torch.float32, **shape):
    return [
        torch.as_tensor(values, dtype=dtype, device=device) for values in sample(family, **shape)
    ]


@pytest.mark.parametrize("family", FAMILIES)
def test_no_graph_is_built(device, family):
    X, y = (values.requires_grad_() for values in tensors(device, family))
    model = pcs.fit(2 * X, y, family=family, **SMALL_GRID)
    assert not model.coef.requires_grad
    assert not model.predict(X).requires_grad
    assert torch.is_grad_enabled()


def test_inference_mode(device):
    with torch.inference_mode():
        X, y = tensors(device)
        inside = pcs.fit(X, y)
    assert_same_model(pcs.fit(X, y), inside)


def test_tf32_and_autocast_are_suspended_and_restored(device):
    X, y = tensors(device, n=256, p=512)
    expected = pcs.screen(X, y).marginal_correlation
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast(device.type, dtype=torch.bfloat16):
            assert_equal(pcs.screen(X, y).marginal_correlation, expected)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize(("kind", "library"), [("cuda", "cuda"), ("cpu", "mkldnn")])
def test_tf32_stays_off_until_the_last_of_overlapping_calls_ends(kind, library):
    backend = Backend(xp=namespace(torch.ones(1)), device=torch.device(kind), real=torch.float64)

    def is_exact():
        if hasattr(torch.backends, "fp32_precision"):
            return torch._C._get_fp32_precision_getter(library, "matmul") == "ieee"
        return torch.get_float32_matmul_precision() == "highest"

    torch.set_float32_matmul_precision("high")
    try:
        with ThreadPoolExecutor(1) as other:
            later = backend.activate()
            with backend.activate():
                other.submit(later.__enter__).result()
            still_exact = other.submit(is_exact).result()
            other.submit(later.__exit__, None, None, None).result()
        assert still_exact
        assert not is_exact()
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_lands_on_the_default_device(device, family):
    X, y = tensors(device, family)
    # A tensor made without naming a device would have no data, and fail at its first use.
    with torch.device("meta"):
        model = pcs.fit(X, y, family=family, screening="soft", correlation="spearman", **SMALL_GRID)
        assert model.predict(X).device == pcs.correlated_pairs(X).pairs.device == device


def test_bfloat16_is_widened_to_float32(device):
    X, y = tensors(device, dtype=torch.bfloat16)
    assert_same_model(pcs.fit(X, y), pcs.fit(X.float(), y.float()))


def test_devices_by_name(device):
    X, y = sample()
    model = pcs.fit(X, y, device=device)
    assert_same_model(model, pcs.fit(X, y))
    assert model.to(device).coef.device == device
    assert model.to(device).to("cpu").coef.device.type == "cpu"
    with pytest.raises(ValueError, match="cannot be used here"):
        model.to("cuda:99")


def test_operations_and_host_reads_do_not_grow_with_the_folds():
    X, y = tensors("cpu", dtype=torch.float64, n=400, p=2000)
    few, many = (count_of(lambda cv=cv: pcs.fit(X, y, cv=cv)) for cv in (5, 20))
    assert many.launches <= min(5000, 1.1 * few.launches)
    assert many.reads <= min(100, 1.1 * few.reads)


@pytest.mark.parametrize(("start", "end"), [("float32", "float64"), ("float64", "float32")])
def test_float64_never_takes_part_in_a_move_to_or_from_float32(start, end):
    values = torch.ones(3, dtype=getattr(torch, start))
    end = getattr(torch, end)
    moves = []

    class Watch(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            if function is torch.Tensor.to and result.device != args[0].device:
                moves.append((args[0].dtype, result.dtype))
            return result

    with Watch():
        backend = Backend(xp=namespace(values), device=torch.device("meta"), real=end)
        moved = backend.asarray(values)
    assert (moved.device.type, moved.dtype) == ("meta", end)
    assert moves == [(torch.float32, torch.float32)]


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="needs PyTorch 2.9")
@pytest.mark.parametrize(("kind", "library"), [("cuda", "cuda"), ("cpu", "mkldnn")])
def test_precision_settings_keep_their_inheritance(kind, library):
    """The settings exist without a GPU, so CUDA's can be tested anywhere."""
    read = torch._C._get_fp32_precision_getter
    write = torch._C._set_fp32_precision_setter
    levels = [("generic", "all"), (library, "all"), (library, "matmul")]
    backend = Backend(xp=namespace(torch.ones(1)), device=torch.device(kind), real=torch.float64)

    def configure(values):
        for level, value in zip(levels, values, strict=True):
            write(*level, value)

    def clear():
        """Return each level's own value, which shows once those above it are cleared."""
        own = []
        for level in levels:
            own.append(read(*level))
            write(*level, "none")
        return tuple(own)

    before = clear()
    try:
        for values in product(["none", "ieee", "tf32"], repeat=3):
            configure(values)
            with backend.activate():
                assert read(library, "matmul") in ("ieee", "none")
            assert clear() == values
    finally:
        configure(before)


@pytest.mark.parametrize(
    ("family", "screening", "most"),
    [("binomial", "sis", 221), *((family, "soft", 500) for family in FAMILIES)],
)
def test_iterating_fits_seldom_wait_for_the_host(family, screening, most):
    X, y = example(100, 5000, family)
    X = torch.as_tensor(X)
    assert count_of(lambda: pcs.fit(X, y, family=family, screening=screening)).reads <= most


@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_many_responses_share_their_operations_and_reads(screening):
    X = torch.as_tensor(example(60, 200)[0])
    Y = X[:, :64] + X[:, 100:164] + torch.as_tensor(example(60, 300)[0][:, -64:])
    few, many = (
        count_of(lambda Y=Y[:, :count]: pcs.fit_many(X, Y, screening=screening, cv=3))
        for count in (4, 32)
    )
    assert many.launches < 3 * few.launches
    assert many.reads < 3 * few.reads


def test_only_contiguous_tensors_are_sorted_as_mps_needs(monkeypatch):
    layouts = []

    def watched(function):
        def sort(values, *arguments, **options):
            layouts.append(values.is_contiguous())
            return function(values, *arguments, **options)

        return sort

    monkeypatch.setattr(torch, "sort", watched(torch.sort))
    monkeypatch.setattr(torch, "argsort", watched(torch.argsort))
    X, y = sample()
    pcs.fit(torch.as_tensor(X), y, correlation="spearman")
    pcs.correlation_matrix(torch.as_tensor(X), correlation="spearman")
    assert set(layouts) == {True}


def test_mps_is_refused_where_pytorch_cannot_solve_there():
    def lacking(matrix):
        raise NotImplementedError("The operator is not currently implemented for the MPS device.")

    xp = SimpleNamespace(linalg=SimpleNamespace(solve=None, cholesky=lacking))
    backend = SimpleNamespace(xp=xp, device=torch.device("mps"), eye=torch.eye)
    with pytest.raises(ValueError, match=r"Upgrade to PyTorch 2\.7"):
        require_linear_algebra(backend)


def test_running_out_of_memory_gives_a_remedy_and_frees_the_work(monkeypatch):
    held = []

    def exhaust(*args, **kwargs):
        work = torch.ones(3)
        held.append(weakref.ref(work))
        raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr("pcs_array._tuning.rounds.make_grid", exhaust)
    with pytest.raises(MemoryError, match="smaller memory_budget") as caught:
        pcs.fit(*tensors("cpu"))
    assert isinstance(caught.value.__cause__, torch.OutOfMemoryError)
    assert held[0]() is None
