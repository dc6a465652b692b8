"""Each component is the best of `tries` random units."""

from collections.abc import Sequence

from latticekit.construction.loop import Request, component_by_component
from latticekit.construction.selection.least_error import LeastError
from latticekit.construction.selection.scorer import Scorer

from .random_units import RandomUnits


def search(request: Request) -> list[int]:
    scorer = Scorer(request.problem)
    units = RandomUnits(request.problem.n, request.seed)

    def candidates(z: Sequence[int]) -> list[int]:
        return units.draw(request.tries or 1, request.barred(z)) if z else [1]

    known = request.known()
    for j in range(len(request.start), len(known)):  # repeat the draws of an interrupted run
        candidates(known[:j])
    return component_by_component(request, lambda z, barred: LeastError(scorer, z).choose_among(candidates(z)))
