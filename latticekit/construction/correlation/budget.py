"""Where the large arrays of a search lie: in memory as far as its cap allows, and else in scratch files."""

import itertools
import os
from collections import Counter
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Any

from latticekit import checks
from latticekit.checks import InputError, InputTypeError
from latticekit.system import memory, scratch
from latticekit.worst_case.error import Problem

from .layout import Layout

# An orbit with fewer places than this is not worth splitting between threads, or moving to a file.
LARGE = 50_000
# Up to this many updates for each point, working the state out afresh is quicker than reading and writing it.
_RECOMPUTED = 24
# With this many frequencies in a band, each tile's piece of it is 80 kB, which disks serve at nearly their full speed.
_WIDEST_BAND = 128
_REMEDY = "Pass --memory (memory=) to work in scratch files, or choose a smaller n or the search 'random-cbc'."


@dataclass(frozen=True)
class Limit:
    """The bytes that a search may add to its process, and the folder for the rest. Without a cap it uses no files."""

    memory: int | None = None
    scratch: Path | None = None

    @classmethod
    def of(cls, cap: Any, folder: Any) -> "Limit":
        """Check the arguments `memory` and `scratch`."""
        if folder is not None and not isinstance(folder, str | os.PathLike):
            raise InputTypeError(f"scratch must be the path of a folder, not {folder!r}.")
        if folder is not None and cap is not None and not os.path.isdir(folder):
            checks.warn(f"There is no folder {folder} for scratch files. A build that needs them will stop.")
        return cls(None if cap is None else memory.check_size(cap), None if folder is None else Path(folder))


def check_reach(n: int, limit: Limit) -> None:
    """Refuse by a first estimate an n so large that even its orbits would take long to list."""
    if n > 2**36 and limit.memory:
        scratch.require(4 * n, limit.scratch or scratch.default_folder(), f"A vector for n = {n:,}")
    elif n > 2**36:
        memory.require(12 * n, f"A vector for n = {n:,}", _REMEDY)


class Spill(IntEnum):
    """What leaves memory. Each level includes those before it."""

    NOTHING = 0
    STATE = 1
    SPECTRA = 2
    """And the other arrays that are only ever taken tile by tile."""
    PLANES = 3
    """Those of the largest orbit. The others are looked up at scattered places, and stay."""


@dataclass(frozen=True)
class Placement:
    """The arrays of one precision: what leaves memory, the frequencies in a band of pass 2, and the bytes taken."""

    spill: Spill
    band: int
    held: int
    passing: int
    """What the threads take during a pass, and give back."""
    disk: int
    resident: int = 0
    """The part of `held` in which the start of a plane stays, though the planes have left memory."""

    @property
    def peak(self) -> int:
        """The most memory at any time."""
        return self.held + self.passing


class Budget:
    """Places the arrays of one search. `limbs` is how many the second component is expected to need."""

    def __init__(self, problem: Problem, layouts: dict[int, Layout], embedded: bool, limit: Limit, limbs: int) -> None:
        self._problem, self._layouts, self._embedded = problem, layouts, embedded
        self._job = f"A vector for n = {problem.n:,}"
        self._cap = limit.memory and min(limit.memory, int(0.9 * memory.available()))
        self._held: Counter[object] = Counter()
        self.recomputes = problem.dim * problem.recurrence().slots <= _RECOMPUTED
        """Whether a state that leaves memory is worked out afresh, and not kept in a file."""
        self.folder = limit.scratch or (scratch.default_folder() if self._cap else Path())
        self.spills = bool(self._cap)
        """Whether scratch files may be used."""
        # Limbs that are not expected may still be needed. For a prime, leaving them room costs next to nothing.
        wide = max(limbs, 2) if self.spills and len(layouts) == 1 else limbs
        self._spare = self._placement(wide, Spill.PLANES if self.spills else Spill.NOTHING, 1).peak if wide > 1 else 0
        self.doubles = self._place(1, self._spare)
        if self._cap and self.doubles.spill == Spill.PLANES and limbs == 1 and len(layouts) == 1:
            # Planes are read and written most, so they get what is left after room for limbs in wide bands.
            kept = max(self.doubles.passing, self._placement(2, Spill.PLANES, _WIDEST_BAND).peak)
            left = max(self._cap - self.doubles.held - kept, 0)
            self.doubles = replace(self.doubles, held=self.doubles.held + left, resident=left)
        self._held["doubles"] = self.doubles.held
        if self.spills and (disk := self.doubles.disk + (self._place(limbs).disk if limbs > 1 else 0)):
            scratch.require(disk, self.folder, self._job)

    def place_limbs(self, limbs: int) -> Placement:
        """Return where the arrays for this many limbs go, in place of any earlier ones."""
        self._held["limbs"], self._job = 0, f"Choosing exactly at n = {self._problem.n:,} in {self._problem.space}"
        placement = self._place(limbs, self.doubles.passing)
        self._held["limbs"], self._spare = placement.held, placement.passing
        return placement

    def holds_limbs(self, limbs: int) -> bool:
        """Say whether this many limbs would lie in memory."""
        return self._fits(self._placement(limbs, Spill.NOTHING, 1).peak - self._held["limbs"])

    def state_bytes(self, words: int) -> int:
        """Return the size of a stored state."""
        places = sum(layout.tiles * layout.chunked for layout in self._layouts.values())
        return 8 * places * self._problem.recurrence().slots * words

    def place_state(self, words: int) -> Path | bool:
        """Return True if a state is to be stored in memory, a folder if there, and False if it is not to be stored."""
        size, files = self.state_bytes(words), self.spills and not self.recomputes
        if words == 1:
            return self.doubles.spill == Spill.NOTHING or (files and self.folder)
        spare = max(self._spare, self.doubles.passing) * self.spills
        if self._fits(2 * size + spare):
            self._held[words] = size
            return True
        tiles = 2 * self._problem.threads * size // self._layouts[self._problem.n].tiles
        if files and self._fits(tiles + spare) and 2 * size < scratch.free(self.folder):
            self._held[words] = tiles
            return self.folder
        return False

    def release_state(self, words: int) -> None:
        """Take back the memory of a state of several words."""
        del self._held[words]

    def _fits(self, size: int) -> bool:
        return size <= self._cap - self._held.total() if self._cap else memory.fits(size)

    def _place(self, limbs: int, spare: int = 0) -> Placement:
        """Return the fastest placement that leaves `spare` bytes between its passes."""
        bands = [_WIDEST_BAND >> shift for shift in range(_WIDEST_BAND.bit_length())]
        for spill, band in itertools.product(Spill, bands) if self._cap else [(Spill.NOTHING, 1)]:
            placement = self._placement(limbs, spill, band)
            if self._fits(needed := placement.held + max(placement.passing, spare)):
                return placement
        if not self._cap:
            raise memory.shortage(needed, self._job, _REMEDY)
        raise InputError(
            f"{self._job} needs about {memory.size_text(needed + self._held.total())} of memory even with scratch "
            f"files, but may take only {memory.size_text(self._cap)}. Allow more, or take "
            f"{'fewer threads' if len(self._layouts) == 1 else 'a prime n'}."
        )

    def _placement(self, limbs: int, spill: Spill, band: int) -> Placement:
        problem, top, sizes = self._problem, self._layouts[self._problem.n], Counter[bool]()
        for layout in self._layouts.values():
            streamed = spill >= Spill.SPECTRA and layout.places >= LARGE
            on_disk = streamed and spill == Spill.PLANES and layout is top
            sizes[on_disk] += 8 * layout.places * (limbs + (self._embedded and limbs == 1))
            sizes[streamed] += 8 * limbs * layout.frequencies * layout.line
            # Twiddle factors, and each thread's lines.
            sizes[False] += layout.twiddle_bytes + 8 * layout.line * (6 + problem.threads * layout.batch * (limbs + 1))
            if limbs == 1 and layout is not top:  # where the candidates of its parent land in it
                sizes[spill >= Spill.SPECTRA] += 4 * self._layouts[layout.parent].places
        if limbs == 1:
            sizes[spill >= Spill.STATE] += self.state_bytes(1) * (spill < Spill.STATE or not self.recomputes)
            # The table from which those places are listed is gone before the planes are filled.
            sizes[False] = max(sizes[False], 4 * max(self._layouts.keys() - {top.d}, default=0) + 3 * top.twiddle_bytes)
        tile, slots = 8 * top.rows * top.width, problem.recurrence().slots
        room = tile * (2 + (limbs > 1) * (1 + limbs // 3) + 2 * (len(self._layouts) > 1))
        room += tile * (2 * slots * (spill >= Spill.STATE and not self.recomputes) + limbs * (spill == Spill.PLANES))
        room += 8 * limbs * max(band, top.batch) * top.line * max(spill - Spill.STATE, 0)
        return Placement(spill, band, sizes[False], problem.threads * room, sizes[True])
