"""A stand-in for a GPU: NumPy for CuPy, and the very same CUDA source compiled by g++."""

import contextlib
import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np


class HostDevice:
    xp, multiprocessors = np, 1
    current = contextlib.nullcontext

    def __init__(self):
        self.launches, self.returned = 0, 0

    def to_host(self, array):
        self.returned += array.size
        return array

    def load(self, source, linked=None):
        library, _ = _build(source, linked)

        def launch(name, grid, threads, *arguments):
            assert all(isinstance(value, int) or value.flags.c_contiguous for value in arguments)
            words = (ctypes.c_uint64 * 10)(*(v if isinstance(v, int) else v.ctypes.data for v in arguments))
            self.launches += 1
            assert library.launch(library[name], *grid, threads, words) == 0

        return launch


@functools.cache
def _build(source, linked):
    function = linked and numba.cfunc(linked.signature)(linked.wrapper(linked.f, numba.carray))
    if linked:
        call = f"((int (*)(lk_real*, const double*, double*)){function.address})(x, args, out)"
        source += f'\nextern "C" int lk_numba(lk_real* x, const double* args, double* out) {{ return {call}; }}'
    with tempfile.TemporaryDirectory() as folder:
        path, shim = Path(folder, "kernels.so"), Path(__file__).with_name("host_shim.h")
        command = ["g++", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-include", shim, "-xc++", "-", "-o", path]
        subprocess.run(command, input=source.encode(), check=True)
        return ctypes.CDLL(str(path)), function
