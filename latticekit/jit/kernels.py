"""Compilation with numba: kernels release the GIL, allocate nothing, and are kept in the user's cache."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from latticekit.system.files import cache_folder

# Without the runtime, passing arrays and taking views cost no reference counts.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return numba.njit(function, no_cpython_wrapper=True, **OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, once for each machine if a cache can be written."""
    folder = cache_folder("compiled")
    if folder is None:
        return numba.njit(function, **OPTIONS)
    # numba watches only the kernel's own file. A folder named after the helpers' files covers those too.
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / _fingerprint(function.__module__))
    try:
        return numba.njit(function, cache=True, **OPTIONS)
    finally:
        numba.config.CACHE_DIR = before


@functools.cache
def _fingerprint(name: str) -> str:
    """Return a digest of a module's source and of every module from which it imports compiled code."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    compiled = (value for value in vars(module).values() if type(value).__module__.startswith("numba."))
    sources = {getattr(value, "__module__", "") for value in compiled}
    for source in sorted(sources - {name}):
        if source.startswith("latticekit."):
            digest.update(_fingerprint(source).encode())
    return digest.hexdigest()[:16]
