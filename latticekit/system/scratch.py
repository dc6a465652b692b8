"""Arrays in scratch files. The files have no names, so the system removes them however the process ends."""

import math
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from latticekit.checks import InputError

from .files import cache_folder
from .memory import aligned_zeros, size_text

_REMEDY = "Name a folder on another disk as --scratch (scratch=), or raise --memory (memory=)."


def default_folder() -> Path:
    """Return the folder for temporary files, or the user's cache where those are kept in memory."""
    folder = Path(tempfile.gettempdir()).resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if folder.is_relative_to(mount.mountpoint)]
    kind = max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""
    return (cache_folder("scratch") if kind in ("tmpfs", "ramfs") else None) or folder


def free(folder: Path) -> int:
    """Return the bytes that a folder can still take."""
    return shutil.disk_usage(folder).free if folder.is_dir() else 0


def require(size: int, folder: Path, job: str) -> None:
    """Refuse a job whose scratch files a folder cannot take."""
    if not hasattr(os, "preadv"):
        raise InputError(f"{job} needs scratch files, which work on Linux and macOS only. Raise --memory (memory=).")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{job} needs scratch files, but {folder} is no folder that can be written. {_REMEDY}")
    if size > (room := free(folder)):
        raise InputError(
            f"{job} needs about {size_text(size)} of scratch files, but {folder} has {size_text(room)} free. {_REMEDY}"
        )


class FileRows:
    """As much of a 2-D array as the constructor uses. A row that is read is a copy; threads may use different rows.

    The first `resident` bytes stay in memory.
    """

    def __init__(self, folder: Path, count: int, length: int, dtype: Any = np.float64, resident: int = 0) -> None:
        self.shape, self.dtype, self._folder = (count, length), np.dtype(dtype), folder
        size = count * length * self.dtype.itemsize
        self._resident = np.empty(min(resident, size), np.uint8)
        require(size, folder, "This step of the build")
        file = tempfile.TemporaryFile(dir=folder, prefix="latticekit-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        self._file = file.fileno()
        if hasattr(os, "posix_fallocate"):  # so that nothing else can take the room in mid-run
            self._checked(os.posix_fallocate, 0, size)
        else:
            self._checked(os.ftruncate, size)

    def read(self, row: int, start: int, out: np.ndarray) -> np.ndarray:
        """Fill the contiguous array `out` from one place on, past the row's end if it is longer, and return it."""
        self._transfer(os.preadv, row, start, out)
        return out

    def write(self, row: int, start: int, values: np.ndarray) -> None:
        """Do the reverse of `read`."""
        self._transfer(os.pwritev, row, start, values)

    def __getitem__(self, row: int) -> np.ndarray:
        room = aligned_zeros(math.ceil(self.shape[1] * self.dtype.itemsize / 8), clear=False)
        return self.read(row, 0, room.view(self.dtype)[: self.shape[1]])

    def __setitem__(self, row: int, values: np.ndarray) -> None:
        self.write(row, 0, values)

    def item(self, position: int) -> Any:
        """Return the number at a position in the flattened array."""
        return self.read(0, position, np.empty(1, self.dtype)).item()

    def take(self, positions: np.ndarray) -> np.ndarray:
        """Return the numbers at many such positions."""
        rows, places = np.divmod(positions, self.shape[1])
        found = np.empty(len(positions), self.dtype)
        for row in np.unique(rows).tolist():
            found[rows == row] = self[row][places[rows == row]]
        return found

    def _transfer(self, function: Any, row: int, start: int, array: np.ndarray) -> None:
        rest, offset = array.data.cast("B"), (row * self.shape[1] + start) * self.dtype.itemsize
        if len(kept := self._resident[offset : offset + len(rest)]):
            given = np.frombuffer(rest[: len(kept)], np.uint8)
            np.copyto(*((given, kept) if function is os.preadv else (kept, given)))
            rest, offset = rest[len(kept) :], offset + len(kept)
        while rest:
            if not (count := self._checked(function, [rest[: 2**30]], offset)):
                raise OSError(f"A scratch file in {self._folder} has been cut short. {_REMEDY}")
            rest, offset = rest[count:], offset + count

    def _checked(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(self._file, *arguments)
        except OSError as error:
            raise OSError(f"Cannot use a scratch file in {self._folder}: {error.strerror}. {_REMEDY}") from error


Rows = np.ndarray | FileRows
"""To change a row of either kind, take it, change it, and assign it back. In memory that last step does nothing."""


def new_rows(folder: Path | None, count: int, length: int, dtype: Any = np.float64) -> Rows:
    """Return rows in a scratch file, or in memory if there is no folder."""
    return FileRows(folder, count, length, dtype) if folder else np.empty((count, length), dtype)
