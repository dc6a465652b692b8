"""Each component is the best of `tries` candidates in one coset of a subgroup."""

from collections.abc import Collection, Sequence

from latticekit.construction.correlation import cosets
from latticekit.construction.loop import Request, component_by_component
from latticekit.construction.selection.coset_scorer import CosetScorer
from latticekit.construction.selection.least_error import LeastError
from latticekit.construction.selection.second_component import best_seconds
from latticekit.construction.subgroups import subgroup_for
from latticekit.worst_case import pair
from latticekit.worst_case.error import Problem

from . import cbc

# If the pair of the first two coordinates weighs less than this beside the second alone, the tie rule takes part.
_LEAST_WEIGHT_OF_A_PAIR = 1e-18


def search(request: Request) -> list[int]:
    problem = request.problem
    subgroup = subgroup_for(problem.n, request.tries)
    if subgroup.tries == problem.n // 2:
        return cbc.search(request)
    scorer = CosetScorer(problem, subgroup, request.seed, request.limit)

    def choose(z: Sequence[int], barred: Collection[int]) -> int:
        problem.adder.progress = lambda fraction: request.progress((len(z) + fraction) / problem.dim)
        selection = LeastError(scorer, z, barred)
        if len(z) == 1 and _second_has_closed_form(problem):
            alpha = pair.degree_of(problem.kernel) // 2
            return selection.choose_among(
                best_seconds(alpha, z[0], scorer.candidates(z, barred), problem.n, problem.threads)
            )
        return selection.choose()

    try:
        return component_by_component(request, choose)
    finally:
        cosets.release()


def _second_has_closed_form(problem: Problem) -> bool:
    recurrence = problem.recurrence()
    return (
        pair.has_closed_form(problem.kernel)
        and problem.second_state(1)[0] > _LEAST_WEIGHT_OF_A_PAIR * recurrence.constants[1]
    )
