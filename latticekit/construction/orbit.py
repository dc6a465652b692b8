"""The correlation over one orbit, in three passes over memory. Each pass is a list of independent tasks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..spaces.points import Tile
from ..spaces.state import Magnitude, State
from ..support.memory import aligned_zeros
from ..support.simd import LANES
from ..support.threads import PerThread
from . import fft, passes
from .layout import Layout


class Orbit:
    """The arrays of one orbit at one precision: `work` has shape (limbs, tiles, rows, width).

    With one limb everything is a plain double. With more, q and ω are in fixed point: all limbs but the last are whole
    numbers below `radix`, narrow enough that their correlations round to the exact integers.
    """

    def __init__(self, layout: Layout, limbs: int, radix: float) -> None:
        self.layout, self.radix = layout, radix
        self.work = aligned_zeros(limbs, layout.tiles, layout.rows, layout.width)
        self.planes = self.work.reshape(limbs, layout.tiles, -1)
        self._line = 2 * layout.tiles * layout.width
        self._spectrum = aligned_zeros(limbs, layout.frequencies, self._line)
        self._twiddle_factors = layout.twiddles()
        self._twiddles = PerThread(lambda: aligned_zeros(layout.batch, self._line + LANES))
        self.batches = range(0, layout.frequencies, layout.batch)

    @staticmethod
    def bytes_needed(layout: Layout, limbs: int) -> int:
        """Return the memory that an orbit holds."""
        return 8 * limbs * (layout.places + 2 * layout.frequencies * layout.tiles * layout.width)

    def transform_columns(
        self, index: int, tile: Tile, state: State, z: np.ndarray, limbs: int, scale: float
    ) -> Magnitude:
        """Pass 1: bring a tile's q up to date, and transform it down the columns. `scale` takes limbs into [−1, 1]."""
        with fft.borrow((self.layout.rows,), self.layout.width) as plan:
            values = plan.time.reshape(1, -1)
            q = values if limbs == 1 else np.empty((state.words, tile.size))
            magnitude = state.vector((self.layout.d, index), tile, z, q)
            for limb in range(limbs):
                if limbs > 1:
                    passes.take_limb(q, self.radix * (1.0 if limb else scale), limb == limbs - 1, values[0])
                values[0, tile.size :] = 0
                plan.forward()
                self.work[limb, index] = plan.frequency
        return magnitude

    def keep_spectrum(self, first: int, scale: float) -> None:
        """Pass 2 for the kernel: finish a batch of its transform, and keep it with every normalisation folded in."""
        layout = self.layout
        with fft.borrow((len(self.work), layout.batch), self._line, layout.row_shape) as plan:
            self._transform_rows(first, plan)
            kept = self._spectrum[:, first : first + layout.batch, : 2 * layout.columns]
            factor = scale * layout.multiplicity / (4 * layout.rows * layout.columns)
            np.multiply(plan.frequency[:, : kept.shape[1], : kept.shape[2]], factor, out=kept)

    def correlate_rows(self, first: int, limbs: int) -> None:
        """Pass 2: transform a batch of rows, multiply by the kernel's spectrum, and transform back, all in cache."""
        layout = self.layout
        with fft.borrow((limbs, layout.batch), self._line, layout.row_shape) as plan:
            twiddles = self._transform_rows(first, plan)
            passes.multiply(plan.frequency, self._spectrum, first, layout.columns, self.radix)
            plan.backward()
            passes.scatter(plan.time, first, twiddles, layout.columns, self.work[:limbs])

    def _transform_rows(self, first: int, plan: fft.Plan) -> np.ndarray:
        twiddles = self._twiddles.value
        passes.fill_twiddles(twiddles, *self._twiddle_factors, first, self.layout.length, self.layout.columns)
        passes.gather(self.work[: len(plan.time)], first, twiddles, plan.time)
        plan.forward()
        return twiddles

    def finish_columns(self, index: int, limb: int, use: Callable[[np.ndarray], Any]) -> Any:
        """Pass 3: transform a tile back up the columns, and hand the sums at its used places to `use`."""
        with fft.borrow((self.layout.rows,), self.layout.width) as plan:
            plan.frequency[:] = self.work[limb, index]
            plan.backward()
            return use(plan.time.reshape(-1)[: self.layout.used])
