"""How much memory there is, and arrays that start on a cache line."""

import contextlib
import ctypes
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from latticekit import checks
from latticekit.checks import InputError

# A request below this is not worth the look at the system.
_TRIFLE = 2**26
# What compiling the kernels adds to a process. Loading them from the cache takes half of it.
_CODE = 160 * 10**6
LITTLE = 32 * 10**6
_REUSED = 24 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def aligned_zeros(*shape: int, clear: bool = True) -> np.ndarray:
    """Return float64 zeros that start on a multiple of 64 bytes; without `clear`, whatever the memory held."""
    size = math.prod(shape)
    raw = np.zeros(size + 8) if clear else np.empty(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def keep_temporaries() -> None:
    """Let glibc reuse freed arrays of up to 24 MB. Mapping each one afresh costs more than computing with it."""
    np.empty(_REUSED, np.uint8)  # freeing one raises its thresholds to that size
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and sys.platform == "linux":  # unless this is set, as on Dask's workers
        with contextlib.suppress(AttributeError):
            for option, size in ((_M_MMAP_THRESHOLD, _REUSED), (_M_TRIM_THRESHOLD, 2 * _REUSED)):
                ctypes.CDLL(None).mallopt(option, size)


def available() -> int:
    """Return the bytes that this process can still use: the least of free memory, its cgroup's room and its ulimit."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in _cgroup_limits())]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room.append(limit - used.vms)
    return max(min(room), 0)


def _cgroup_limits() -> list[int]:
    """Return the limits that a container or a batch system has set on this process."""
    limits = []
    try:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in ("", "memory"):
                name = "memory.limit_in_bytes" if controller else "memory.max"
                for folder in (Path(group), *Path(group).parents):
                    file = Path("/sys/fs/cgroup", controller, folder.relative_to("/"), name)
                    if file.exists() and (text := file.read_text().strip()).isdigit():
                        limits.append(int(text))
    except (OSError, ValueError):
        pass
    return limits


def fits(size: float) -> bool:
    """Say whether `size` more bytes are to be had."""
    return size < _TRIFLE or size <= available()


def require(size: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more memory than there is."""
    if not fits(size):
        raise shortage(size, job, remedy)


def shortage(size: float, job: str, remedy: str) -> InputError:
    """Return that refusal."""
    have = size_text(available())
    return InputError(f"{job} needs about {size_text(size)} of memory, but {have} is available. {remedy}")


def base() -> int:
    """Return about what this process holds once it is ready for a search."""
    return psutil.Process().memory_info().rss + _CODE


def room_under(total: int) -> int:
    """Return what a search may add to this process if that is to stay under `total`; but a little in any case."""
    return max(total - base(), min(total, LITTLE))


def size_text(size: float) -> str:
    """Return a number of bytes as people read it."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def check_size(size: Any, name: str = "memory") -> int:
    """Return the bytes that a number stands for, or text such as '16GB', '1.5 GiB' or '500M'."""
    if isinstance(size, str):
        match = re.fullmatch(r"\s*(\d*\.?\d+(?:e\d\d?)?)\s*(?:([kmgt])(i?))?b?\s*", size.lower())
        if not match:
            raise InputError(f"{name} must be a size such as 16GB, 1.5GiB or 500MB, not {size!r}.")
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if checks.real(size, name) < 1e5:
        raise InputError(f"{name} is only {size:g} bytes. Give it with a unit, as in '16GB'.")
    return int(size)
