"""PyTorch's global settings that would cost a fit its accuracy."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock = threading.Lock()
_restore = ExitStack()
_calls = 0


@contextmanager
def full_precision_torch(device_type: str) -> Iterator[None]:
    """Suspend autograd, autocast and TF32, which deep-learning code often leaves switched on."""
    torch = sys.modules["torch"]
    with ExitStack() as stack:
        stack.enter_context(torch.no_grad())
        if torch.amp.is_autocast_available(device_type):
            stack.enter_context(torch.autocast(device_type, enabled=False))
        stack.enter_context(_ieee_products(torch, device_type))
        yield


@contextmanager
def _ieee_products(torch: Any, device_type: str) -> Iterator[None]:
    """Switch TF32 off. All threads share the setting, so the last call to end restores it."""
    global _calls
    try:
        with _lock:
            _calls += 1
            # From 2.9 on the setting is per library, and the global getter may refuse to answer.
            if hasattr(torch._C, "_get_fp32_precision_getter"):
                _suspend_fast_matmul(torch, "cuda" if device_type == "cuda" else "mkldnn", _restore)
            elif (precision := torch.get_float32_matmul_precision()) != "highest":
                _restore.callback(torch.set_float32_matmul_precision, precision)
                torch.set_float32_matmul_precision("highest")
        yield
    finally:
        with _lock:
            _calls -= 1
            if _calls == 0:
                _restore.close()


def _suspend_fast_matmul(torch: Any, library: str, stack: ExitStack) -> None:
    """Ask for IEEE products until `stack` closes, and leave an inherited setting inherited."""
    # `torch.backends` wraps these two, but its setter for all of mkldnn sets the generic level.
    read = torch._C._get_fp32_precision_getter
    write = torch._C._set_fp32_precision_setter
    if read(library, "matmul") in ("ieee", "none"):
        return
    # A level left at "none" reads as the one above it, so its own value shows only with those off.
    with ExitStack() as above:
        for level in ("generic", library):
            above.callback(write, level, "all", read(level, "all"))
            write(level, "all", "none")
        stack.callback(write, library, "matmul", read(library, "matmul"))
    write(library, "matmul", "ieee")
