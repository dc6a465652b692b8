"""Random candidates that are the same on every machine."""

import math
import random
from collections.abc import Collection

from latticekit.arithmetic import modular


class RandomUnits:
    """Draws units up to n/2. Python keeps the stream of `random()` the same in every version."""

    def __init__(self, n: int, seed: int) -> None:
        self._n = n
        self._random = random.Random(seed).random

    def draw(self, count: int, barred: Collection[int] = ()) -> list[int]:
        """Return `count` different units that are not barred, or all if there are no more than that."""
        n = self._n
        if 2 * (count + len(barred)) >= modular.totient(n):
            return list(modular.folded_units(n, barred))
        found: set[int] = set()
        while len(found) < count:
            c = 1 + int(self._random() * (n // 2))
            if math.gcd(c, n) == 1 and c not in barred:
                found.add(c)
        return sorted(found)
