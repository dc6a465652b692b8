"""A CUDA device. This is the only module that imports CuPy, and `Device` the only code that needs a GPU to run."""

import functools
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from latticekit.checks import InputError
from latticekit.system.optional import require

DeviceArray: TypeAlias = Any
"""A CuPy array."""
Launch: TypeAlias = Callable[..., None]
"""launch(kernel's name, grid, threads in a block, *arguments). An argument is a device array, or a whole number."""


class DeviceFunction(Protocol):
    """A function from another compiler, to be linked with CUDA source."""

    def ptx(self, architecture: int) -> str: ...


class Device:
    """Arrays come from `xp`. Everything but `load` must happen inside `with device.current()`."""

    def __init__(self, number: int) -> None:
        try:
            self.xp = require("cupy", "gpu")
        except ImportError as error:
            raise InputError(f"A GPU was asked for, but CuPy cannot be imported. {error}") from error
        try:
            count = self.xp.cuda.runtime.getDeviceCount()
        except RuntimeError as error:
            raise InputError(
                f"A GPU was asked for, but no NVIDIA driver or device answers ({error}). See whether nvidia-smi lists "
                "one and CUDA_VISIBLE_DEVICES allows it, or use devices=['cpu']."
            ) from error
        if not 0 <= number < count:
            raise InputError(f"There is no CUDA device {number}. Choose among {list(range(count))}.")
        self.number = number
        device = self.xp.cuda.Device(number)
        self.architecture = int(device.compute_capability)
        self.multiprocessors = device.attributes["MultiProcessorCount"]

    def current(self) -> AbstractContextManager[object]:
        """Return a context in which this thread works on this device."""
        return self.xp.cuda.Device(self.number)

    def to_host(self, array: DeviceArray) -> np.ndarray:
        """Return an array of the device as NumPy's, once the kernels before it are done."""
        return self.xp.asnumpy(array)

    @functools.lru_cache(64)  # noqa: B019  (there is one object for each GPU)
    def load(self, source: str, linked: DeviceFunction | None = None) -> Launch:
        """Compile CUDA source, with the device function `linked.ptx(architecture)` if there is one."""
        folder = tempfile.TemporaryDirectory()
        path = Path(folder.name, "kernels.cubin")
        with self.current():
            path.write_bytes(image(source, self.architecture, linked.ptx(self.architecture) if linked else None))
            module = self.xp.RawModule(path=str(path))

        def launch(name: str, grid: tuple[int, int], threads: int, *arguments: object, keep: object = folder) -> None:
            words = tuple(np.uint64(value) if isinstance(value, int) else value for value in arguments)
            module.get_function(name)(grid, (threads,), words)

        return launch


@functools.cache
def open_device(number: int) -> Device:
    """Return the device with this number, or say why there is none."""
    return Device(number)


def compiled(source: str, architecture: int, *, relocatable: bool = False, as_ptx: bool = False) -> tuple[bytes, str]:
    """Return the machine code, or the PTX, that NVRTC makes of a source; and its log, with the figures of ptxas."""
    nvrtc = require("cuda.bindings.nvrtc", "gpu")

    def fetch(what: str) -> bytes:
        buffer = b" " * getattr(nvrtc, f"nvrtcGet{what}Size")(program)[1]
        getattr(nvrtc, f"nvrtcGet{what}")(program, buffer)
        return buffer

    options = [f"--gpu-architecture=sm_{architecture}", "--ptxas-options=-v"]
    if relocatable:
        options.append("-rdc=true")
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"latticekit.cu", 0, [], [])
    try:
        (failed,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
        log = fetch("ProgramLog").rstrip(b"\0 ").decode(errors="replace")
        if failed:
            raise InputError(f"The CUDA source does not compile for sm_{architecture}:\n{log}")
        return fetch("PTX" if as_ptx else "CUBIN"), log
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def image(source: str, architecture: int, ptx: str | None = None) -> bytes:
    """Return the cubin of a source, linked with some PTX if there is any."""
    code = compiled(source, architecture, relocatable=bool(ptx))[0]
    if not ptx:
        return code
    linker = require("cuda.bindings.nvjitlink", "gpu")
    handle = linker.create(1, [f"-arch=sm_{architecture}"])
    try:
        for kind, data in ((linker.InputType.CUBIN, code), (linker.InputType.PTX, ptx.encode() + b"\0")):
            linker.add_data(handle, kind, data, len(data), kind.name)
        linker.complete(handle)
        linked = bytearray(linker.get_linked_cubin_size(handle))
        linker.get_linked_cubin(handle, linked)
        return bytes(linked)
    finally:
        linker.destroy(handle)
