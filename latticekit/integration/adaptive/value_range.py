"""The least and the largest values of the integrand among some points."""

from typing import NamedTuple

import numpy as np


class ValueRange(NamedTuple):
    """Arrays of shape (2, *shape of a value), for the real and the imaginary part."""

    least: np.ndarray
    largest: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "ValueRange":
        """Return the range of the finite ones among values of shape (…, count)."""
        parts = np.array([values.real, values.imag] if values.dtype.kind == "c" else [values], float)
        finite = np.isfinite(parts)
        least, largest = np.full((2, *values.shape[:-1]), np.inf), np.full((2, *values.shape[:-1]), -np.inf)
        least[: len(parts)] = parts.min(axis=-1, where=finite, initial=np.inf)
        largest[: len(parts)] = parts.max(axis=-1, where=finite, initial=-np.inf)
        return cls(least, largest)
