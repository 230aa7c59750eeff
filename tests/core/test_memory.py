"""Work beyond the default budget may take half of what is free. A given budget is a cap."""

import ctypes
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from pcs_array._api.call import open_call
from pcs_array._api.fit import with_defaults
from pcs_array._core import checks, workspace
from pcs_array._core.backend import HOST, backend_of, free_bytes, memory
from pcs_array._core.workspace import Workspace
from tests.samples import SMALL_GRID, assert_same_model, sample

GB = 10**9


@pytest.fixture
def machine(monkeypatch):
    """A machine whose free memory can be set, and which counts how often it is asked."""
    state = SimpleNamespace(free=10 * GB, asked=0)

    def measure(backend):
        state.asked += 1
        return state.free

    monkeypatch.setattr(workspace, "free_bytes", measure)
    return state


def test_free_memory_is_measured_once_and_only_beyond_the_budget(machine):
    space = Workspace(HOST)
    space.require("This", "do less", resident=0.7 * GB, scratch=0.2 * GB)
    assert space.can_hold(0.7 * GB)
    assert machine.asked == 0
    space.require("This", "do less", resident=4.7 * GB)
    space.require("This", "do less", scratch=4.2 * GB)
    assert space.can_hold(4 * GB)
    assert not space.can_hold(4.1 * GB)
    assert machine.asked == 1
    assert space.capacity(8, copies=1, caches=None) == GB // 32


def test_a_refusal_says_what_is_needed_and_what_is_free(machine):
    with pytest.raises(ValueError, match=r"This needs 6.25 GB.*half of the 10 GB.*or do less"):
        Workspace(HOST).require("This", "do less", resident=6 * GB)


def test_a_given_budget_is_a_cap(machine):
    space = Workspace(HOST, budget=GB, is_capped=True)
    assert space.can_hold(0.7 * GB)
    assert not space.can_hold(0.8 * GB)
    with pytest.raises(ValueError, match=r"memory_budget of 2.02 GB, but the budget is 1 GB"):
        space.require("This", "do less", resident=1.5 * GB)
    assert machine.asked == 0


def test_a_device_that_does_not_tell_keeps_to_the_budget(machine):
    machine.free = None
    assert not Workspace(HOST).can_hold(GB)
    with pytest.raises(ValueError, match="Raise memory_budget"):
        Workspace(HOST).require("This", "do less", resident=GB)


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
def test_a_fit_outgrows_the_default_budget_only(machine, monkeypatch, screening):
    X, y = sample(p=400)
    options = {"screening": screening, **SMALL_GRID}
    expected = pcs.fit(X, y, **options)
    monkeypatch.setattr(checks, "DEFAULT_BUDGET", 20_000)
    assert_same_model(pcs.fit(X, y, **options), expected, 1e-4)
    assert machine.asked == 1
    with pytest.raises(ValueError, match="but the budget is 20 kB"):
        pcs.fit(X, y, memory_budget=20_000, **options)
    machine.free = 30_000
    with pytest.raises(ValueError, match="half of the 30 kB that is free"):
        pcs.fit(X, y, **options)


MACHINE = {"proc/meminfo": "MemTotal: 900 kB\nMemAvailable:   100 kB\n"}
SYSTEMS = {
    "ulimit -v": (
        {
            "proc/self/limits": "Max data size unlimited unlimited bytes\n"
            "Max address space  9000  unlimited  bytes",
            "proc/self/status": "VmSize: 2 kB\nVmData: 1 kB",
        },
        9000 - 2048,
    ),
    "nothing to read": ({}, None),
    "no groups": (MACHINE, 102_400),
    "version 2, limited above": (
        {
            **MACHINE,
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/step/memory.current": "100\n",
            "sys/fs/cgroup/job/memory.max": "9000\n",
            "sys/fs/cgroup/job/memory.current": "5000\n",
            "sys/fs/cgroup/job/memory.stat": "anon 4700\nactive_file 100\ninactive_file 200\n",
        },
        4300,
    ),
    "version 1, in a container": (
        {
            **MACHINE,
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc\n0::/\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "8000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "3000\n",
            "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 500\n",
        },
        5500,
    ),
    "version 1, no limit": (
        {
            **MACHINE,
            "proc/self/cgroup": "4:memory:/\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "3000\n",
        },
        102_400,
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_linux_and_its_containers(tmp_path, system):
    files, expected = SYSTEMS[system]
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.free_on_linux(tmp_path) == expected


def test_every_backend_tells(on):
    assert free_bytes(backend_of(on(np.zeros(1)))) > 10**6


def test_windows_gets_a_record_of_the_size_that_it_expects():
    assert ctypes.sizeof(memory._MemoryStatus) == 64


def test_idle_blocks_of_torch_count_as_free():
    cuda = SimpleNamespace(
        mem_get_info=lambda device: (100, 1000),
        memory_reserved=lambda device: 70,
        memory_allocated=lambda device: 50,
    )
    mps = SimpleNamespace(recommended_max_memory=lambda: 900, current_allocated_memory=lambda: 50)
    torch = SimpleNamespace(cuda=cuda, mps=mps)
    assert memory._free_for_torch(torch, SimpleNamespace(type="cuda")) == 120
    assert memory._free_for_torch(torch, SimpleNamespace(type="mps")) == 850


@pytest.mark.parametrize(("limit", "expected"), [(0, 120), (80, 30)])
def test_cupy_counts_idle_blocks_and_keeps_its_pools_limit(limit, expected):
    pool = SimpleNamespace(free_bytes=lambda: 20, used_bytes=lambda: 50, get_limit=lambda: limit)
    device = nullcontext()
    device.mem_info = (100, 1000)
    cupy = SimpleNamespace(get_default_memory_pool=lambda: pool)
    assert memory._free_for_cupy(cupy, device) == expected


@pytest.mark.parametrize("call", [pcs.fit, pcs.discover, pcs.screen, pcs.correlated_pairs])
def test_too_many_columns_are_refused_at_once(machine, call):
    y = np.arange(100.0)
    with pytest.raises(ValueError, match="Describing 1,000,000,000 columns needs"):
        call(np.broadcast_to(y[:, None], (100, 10**9)), y)


def frame_of_bytes():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(3, size=(300, 2000), dtype=np.int8)).add_prefix("g")
    frame = frame.assign(age=rng.normal(size=300), site=pd.Categorical(rng.integers(2, size=300)))
    return frame, frame.g0 + frame.age + rng.normal(size=300)


def test_a_frame_of_mixed_types_is_not_widened_beyond_the_budget():
    frame, y = frame_of_bytes()
    with open_call(frame, y, with_defaults("fit", {"memory_budget": "4 MB"})) as call:
        assert [part.dtype for part in call.problem.source.data.parts][:2] == [np.int8, float]
    assert_same_model(pcs.fit(frame, y, memory_budget="4 MB"), pcs.fit(frame, y))


def test_a_frame_whose_types_alternate_is_refused_beyond_the_budget():
    frame, y = frame_of_bytes()
    frame = frame.astype(dict.fromkeys(frame.columns[:400:2], np.int16))
    with pytest.raises(ValueError, match="put the columns of each type next to each other"):
        pcs.fit(frame, y, memory_budget="4 MB")
