"""Each component is the best of those that equal the old rule's mod its n, so that the old points stay."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from latticekit.arithmetic import modular
from latticekit.construction.loop import Request, component_by_component
from latticekit.construction.selection.least_error import LeastError
from latticekit.construction.selection.scorer import Scorer


def search(request: Request) -> list[int]:
    n, old, old_n = request.problem.n, request.start, request.start_n or 1
    scorer = Scorer(request.problem)

    def choose(z: Sequence[int], barred: Collection[int]) -> int:
        lifts = [c for c in range(old[len(z)], n, old_n) if math.gcd(c, n) == 1]
        allowed = [c for c in lifts if modular.fold(c, n) not in barred]
        return LeastError(scorer, z).choose_among(allowed or lifts)

    return component_by_component(replace(request, start=()), choose)
