"""CBC that keeps the `tries` best vectors after each component. The plain CBC vector is always among them.

It grows several vectors at once, so it has a loop of its own around the same selection.
"""

import heapq
import itertools
from collections.abc import Iterator

from latticekit.arithmetic import modular
from latticekit.construction.loop import Request
from latticekit.construction.selection.least_error import LeastError
from latticekit.construction.selection.partial_vector import PartialVector, by_error, ties
from latticekit.construction.selection.scorer import FFTScorer


def search(request: Request) -> list[int]:
    problem, width = request.problem, request.tries or 1
    scorer = FFTScorer(problem, limit=request.limit)

    def continuations(parent: PartialVector) -> Iterator[PartialVector]:
        """Yield the vector with each next component, the best first."""
        barred = request.barred(parent.z)
        while 2 * len(barred) < modular.totient(problem.n) or not barred:
            selection = LeastError(scorer, parent.z, barred)
            winner = selection.choose()
            yield parent.branch(winner, selection.increments(winner)[problem.n])
            barred = {*barred, winner}

    branches = [PartialVector(problem, z) for z in request.checkpoint.read() or [request.start or (1,)]]
    for length in range(len(branches[0].z), problem.dim):
        streams = [continuations(branch) for branch in branches]
        branches = [next(streams[0])]
        for child in itertools.islice(heapq.merge(*streams, key=by_error), 4 * (width - 1)):
            # Past the tie at z₂, a vector that ties with another is as a rule that one with coordinates swapped.
            if length == 1 or not any(ties(child, other) for other in branches):
                branches.append(child)
            if len(branches) == width:
                break
        request.checkpoint.keep([branch.z for branch in branches])
        request.progress((length + 1) / problem.dim)
    return min(branches, key=by_error).z
