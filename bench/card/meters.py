"""What a card tells of itself: its name, its queue, its memory and how busy it is."""

import platform
import shutil
import subprocess
import time

import numpy as np
from array_api_compat import is_cupy_array, is_torch_array

from ..large.fits import peak, reset_peak

# The driver averages its utilisation over up to a second, so shorter calls are repeated.
_SAMPLING_SECONDS = 2.0


def meter_of(array):
    """Return the meter of the device that holds `array`."""
    if is_cupy_array(array):
        return _CuPyCard(array.device)
    if is_torch_array(array) and array.is_cuda:
        return _TorchCard(array.device)
    return _Host()


class _Host:
    name = f"the CPU ({platform.machine()})"

    def wait(self):
        pass

    def start_peak(self):
        self._before = reset_peak()

    def peak_bytes(self):
        return None if self._before is None else peak() - self._before

    def busy_share(self, call):
        return None


class _Card:
    def busy_share(self, call):
        """Return the share of the time in which some kernel runs, as the driver samples it."""
        if shutil.which("nvidia-smi") is None:
            return None
        query = ["--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop-ms=50"]
        command = ["nvidia-smi", f"--id={self.address}", *query]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sampler:
            start = time.perf_counter()
            try:
                while time.perf_counter() - start < _SAMPLING_SECONDS:
                    call()
                    self.wait()
            finally:
                sampler.terminate()
            samples = [int(line) for line in sampler.stdout if line.strip().isdigit()]
        return np.mean(samples) / 100 if samples else None


class _TorchCard(_Card):
    def __init__(self, device):
        import torch

        self._cuda = torch.cuda
        self._device = device
        self.name = torch.cuda.get_device_name(device)
        self.address = f"GPU-{torch.cuda.get_device_properties(device).uuid}"

    def wait(self):
        self._cuda.synchronize(self._device)

    def start_peak(self):
        self._cuda.reset_peak_memory_stats(self._device)
        self._before = self._cuda.memory_allocated(self._device)

    def peak_bytes(self):
        return self._cuda.max_memory_allocated(self._device) - self._before


class _CuPyCard(_Card):
    def __init__(self, device):
        import cupy

        device.use()
        self._device = device
        self._pool = cupy.get_default_memory_pool()
        self.name = cupy.cuda.runtime.getDeviceProperties(device.id)["name"].decode()
        self.address = device.pci_bus_id

    def wait(self):
        self._device.synchronize()

    def start_peak(self):
        self._pool.free_all_blocks()
        self._before = self._pool.total_bytes()

    def peak_bytes(self):
        """The pool keeps every block that it has taken, so this is an upper bound."""
        return self._pool.total_bytes() - self._before
