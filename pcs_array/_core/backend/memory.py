"""How much memory is free on a device. It may decide a refusal, but never a result."""

import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import array_api_compat as compat

from .device import Backend


class _GroupFiles(NamedTuple):
    """Where a version of Linux's control groups keeps its figures."""

    mount: str
    limit: str
    usage: str
    cache: tuple[str, ...]
    """The entries of memory.stat that count cached files, which give way when memory is needed."""


_VERSION_1 = _GroupFiles(
    mount="sys/fs/cgroup/memory",
    limit="memory.limit_in_bytes",
    usage="memory.usage_in_bytes",
    cache=("total_active_file", "total_inactive_file"),
)
_VERSION_2 = _GroupFiles(
    mount="sys/fs/cgroup",
    limit="memory.max",
    usage="memory.current",
    cache=("active_file", "inactive_file"),
)
_LIMITS = {"Max address space": "VmSize:", "Max data size": "VmData:"}


def free_bytes(backend: Backend) -> int | None:
    """Return what this process could still allocate on the device, or None if it cannot tell."""
    if compat.is_cupy_namespace(backend.xp):
        return _free_for_cupy(sys.modules["cupy"], backend.device)
    if compat.is_torch_namespace(backend.xp) and backend.device.type != "cpu":
        return _free_for_torch(sys.modules["torch"], backend.device)
    return _free_on_host()


def _free_for_cupy(cupy: Any, device: Any) -> int:
    # The pool answers for the current device. The driver counts the pool's idle blocks as taken.
    with device:
        pool = cupy.get_default_memory_pool()
        free = device.mem_info[0] + pool.free_bytes()
        limit = pool.get_limit()
        return min(free, max(0, limit - pool.used_bytes())) if limit else free


def _free_for_torch(torch: Any, device: Any) -> int | None:
    if device.type == "cuda":
        # The driver counts the allocator's idle blocks as taken.
        idle = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + idle
    if device.type == "mps":
        free = max(0, torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory())
        # Apple's GPUs share the host's memory.
        return _least([free, _free_on_host()])
    return None


def _free_on_host() -> int | None:
    if sys.platform == "win32":
        return _free_on_windows()
    free = free_on_linux(Path("/"))
    return _half_of_installed() if free is None else free


def free_on_linux(root: Path) -> int | None:
    """Return the least that the machine, and this process's control groups and limits, leave."""
    kibibytes = _figures(root / "proc/meminfo").get("MemAvailable:")
    machine = None if kibibytes is None else 1024 * kibibytes
    return _least([machine, *_free_in_groups(root), *_free_under_limits(root)])


def _free_under_limits(root: Path) -> Iterator[int]:
    """`ulimit -v` and `ulimit -d` set these, as many clusters do."""
    used = _figures(root / "proc/self/status")
    for line in _text(root / "proc/self/limits").splitlines():
        for name, usage in _LIMITS.items():
            if line.startswith(name) and (limit := line.removeprefix(name).split()[0]).isdigit():
                yield max(0, int(limit) - 1024 * used.get(usage, 0))


def _free_in_groups(root: Path) -> Iterator[int | None]:
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        files = _VERSION_1 if controllers else _VERSION_2
        group = PurePosixPath(path.lstrip("/"))
        # The limits of all enclosing groups apply, and a container sees its own at the top.
        for level in (group, *group.parents):
            yield _free_in_group(root / files.mount / level, files)


def _free_in_group(folder: Path, files: _GroupFiles) -> int | None:
    limit = _text(folder / files.limit)
    usage = _text(folder / files.usage)
    if not (limit.isdigit() and usage.isdigit()):
        return None
    figures = _figures(folder / "memory.stat")
    cache = sum(figures.get(name, 0) for name in files.cache)
    return max(0, int(limit) - int(usage) + cache)


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""


def _figures(file: Path) -> dict[str, int]:
    """Read the lines that start with a name and a number."""
    lines = (line.split() for line in _text(file).splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdigit()}


def _least(sizes: list[int | None]) -> int | None:
    return min((size for size in sizes if size is not None), default=None)


def _half_of_installed() -> int | None:
    """Guess, for systems such as macOS, which keep all memory busy until it is asked for."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return None
    return installed // 2 if installed > 0 else None


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("available_physical", ctypes.c_uint64),
        ("paged_and_virtual", ctypes.c_uint64 * 5),
    )


def _free_on_windows() -> int | None:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
    return status.available_physical if kernel.GlobalMemoryStatusEx(ctypes.byref(status)) else None
