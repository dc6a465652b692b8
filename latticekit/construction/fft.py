"""The FFT engine: single-threaded pyFFTW plans on buffers that fit in cache. No other module knows FFTW."""

import math
import os
import threading
from collections import OrderedDict
from typing import Any

import numpy as np
import pyfftw

from ..support.memory import aligned_zeros

_IDLE_BYTES = 2**25


class Plan:
    """Unnormalised complex transforms between two buffers: `forward` reads `time` and writes `frequency`.

    Both buffers are float64 of shape (*outer, line), and hold complex numbers as pairs. Down the "columns", the
    transform runs along the last outer axis. Along the "rows", each line starts with an array of shape `inner`, and
    all of its axes are transformed.
    """

    def __init__(self, outer: tuple[int, ...], line: int, inner: tuple[int, ...] | None) -> None:
        self.time, self.frequency = aligned_zeros(*outer, line), aligned_zeros(*outer, line)
        views = [buffer.view(np.complex128) for buffer in (self.time, self.frequency)]
        axes = [len(outer) - 1]
        if inner is not None:
            views = [view[..., : math.prod(inner)].reshape(*outer, *inner) for view in views]
            axes = list(range(len(outer), len(outer) + len(inner)))
        options: dict[str, Any] = {"axes": axes, "flags": ["FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"], "threads": 1}
        self.forward = pyfftw.FFTW(*views, **options).execute
        self.backward = pyfftw.FFTW(*views[::-1], direction="FFTW_BACKWARD", **options).execute


# Plans are made and destroyed under one lock, since FFTW's planner is not thread-safe.
_lock = threading.Lock()
_idle: OrderedDict[Any, list[Plan]] = OrderedDict()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class borrow:
    """A context that lends this thread a `Plan` of the given shape. What its buffers hold is finite, but arbitrary."""

    def __init__(self, outer: tuple[int, ...], line: int, inner: tuple[int, ...] | None = None) -> None:
        self._shape = (outer, line, inner)

    def __enter__(self) -> Plan:
        try:
            self._plan = _idle[self._shape].pop()
        except (KeyError, IndexError):
            with _lock:
                while sum(2 * plan.time.nbytes for plans in list(_idle.values()) for plan in plans) > _IDLE_BYTES:
                    _idle.popitem(last=False)
                self._plan = Plan(*self._shape)
        return self._plan

    def __exit__(self, *_: object) -> None:
        _idle.setdefault(self._shape, []).append(self._plan)
