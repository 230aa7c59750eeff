"""Count what a fit would ask of a GPU, on PyTorch's CPU tensors, and bound its time there."""

import math
from dataclasses import dataclass, field
from unittest import mock

from pcs_array._core.backend import Backend

LAUNCH_SECONDS = 8e-6


@dataclass(frozen=True, kw_only=True)
class Card:
    """From the data sheets: peak flops and bytes per second."""

    single: float
    double: float
    bandwidth: float


CARDS = {
    "T4": Card(single=8.1e12, double=0.25e12, bandwidth=320e9),
    "A100": Card(single=19.5e12, double=19.5e12, bandwidth=1555e9),
}
# Factorisations read their status, and the size of some results depends on the data.
_BLOCKING = {"_local_scalar_dense", "nonzero", "is_nonzero", "_linalg_check_errors", "_linalg_eigh"}
_INDEXING = {"index", "index_put", "index_put_"}
# These read only as much of their first operand as they return.
_GATHERING = {"index", "index_select", "gather", "take"}
_PRODUCTS = {"mm", "bmm", "mv", "dot"}
# The leading terms, in multiples of the cube of the matrix's side (Golub and Van Loan).
_CUBIC = {
    "_linalg_eigh": 9,
    "linalg_cholesky_ex": 1 / 3,
    "linalg_inv_ex": 2,
    "linalg_lu_factor_ex": 2 / 3,
}


@dataclass
class Counts:
    launches: int = 0
    reads: int = 0
    """The host's waits for a result."""
    uploads: int = 0
    single_flops: float = 0
    double_flops: float = 0
    bytes: float = 0
    bounds: dict = field(default_factory=lambda: dict.fromkeys(CARDS, 0.0))
    """For each card, the sum over operations of the longest of launch, arithmetic and memory."""

    def add(self, flops, size, is_double):
        self.launches += 1
        self.bytes += size
        if is_double:
            self.double_flops += flops
        else:
            self.single_flops += flops
        for name, card in CARDS.items():
            arithmetic = flops / (card.double if is_double else card.single)
            self.bounds[name] += max(LAUNCH_SECONDS, arithmetic, size / card.bandwidth)


def _flops(name, operands, results):
    if name in _PRODUCTS:
        return 2 * results[0].numel() * operands[0].shape[-1]
    if name in _CUBIC:
        return _CUBIC[name] * operands[0].numel() * operands[0].shape[-1]
    if name == "_linalg_solve_ex":
        return (2 / 3 * operands[0].numel() + 2 * operands[1].numel()) * operands[0].shape[-1]
    return max((tensor.numel() for tensor in results), default=0)


def _stored_bytes(tensor):
    """Leave out the axes that are only broadcast."""
    sides = (side for side, step in zip(tensor.shape, tensor.stride(), strict=True) if step)
    return math.prod(sides) * tensor.element_size()


def count_of(work):
    """Run `work` with tiles and steps sized for a device. Views are no operations."""
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode
    from torch.utils._pytree import tree_leaves

    counts = Counts()
    asarray = torch.asarray

    def tensors(values):
        return [value for value in tree_leaves(values) if isinstance(value, torch.Tensor)]

    class Counter(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            name = function.overloadpacket.__name__
            if function.is_view or name == "_unsafe_view":
                return result
            operands = tensors(args)
            results = tensors(result)
            is_masked = name in _INDEXING and any(
                own.dtype == torch.bool for own in tensors(args[1])
            )
            counts.reads += name in _BLOCKING or is_masked
            moved = [*results, *operands[1:]] if name in _GATHERING else operands
            counts.add(
                flops=_flops(name, operands, results),
                size=sum(map(_stored_bytes, moved + results)),
                is_double=any(own.dtype == torch.float64 for own in operands + results),
            )
            return result

    def counted_copy(tensor):
        counts.reads += 1
        return tensor

    def counted_upload(values, **options):
        counts.uploads += not isinstance(values, torch.Tensor)
        return asarray(values, **options)

    with (
        mock.patch.object(Backend, "cache_bytes", property(lambda backend: None)),
        mock.patch.object(torch.Tensor, "cpu", counted_copy),
        mock.patch.object(torch, "asarray", counted_upload),
        Counter(),
    ):
        work()
    return counts
