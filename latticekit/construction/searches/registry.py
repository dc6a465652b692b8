"""The searches behind `search=`. Each turns a request into a generating vector, the same on every machine."""

import functools
import heapq
import itertools
import math
import random
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from latticekit.arithmetic import modular
from latticekit.checks import InputError
from latticekit.construction.loop import Request, component_by_component
from latticekit.construction.selection.partial_vector import TIE_BITS, Tally
from latticekit.construction.selection.scorer import Scorer
from latticekit.construction.selection.selection import TIE, LeastError


def cbc(request: Request) -> list[int]:
    """Each component is the best of all units."""
    if len(z := request.known()) == request.problem.dim:
        return z
    scorer = Scorer(request.problem, limit=request.limit)
    return component_by_component(request, lambda z, barred: LeastError(scorer, z, barred).choose())


def random_cbc(request: Request) -> list[int]:
    """Each component is the best of `tries` random units."""
    scorer, draw = Scorer(request.problem, fft=False), _Units(request)

    def pool(z: Sequence[int]) -> list[int]:
        return draw.different(request.tries or 1, request.barred(z)) if z else [1]

    known = request.known()
    for j in range(len(request.start), len(known)):  # the draws of an interrupted run
        pool(known[:j])
    return component_by_component(request, lambda z, barred: LeastError(scorer, z).choose(pool(z)))


def extend(request: Request) -> list[int]:
    """Each component is the best of those that equal the old rule's mod its n, so that the old points stay."""
    problem, old, old_n = request.problem, request.start, request.start_n or 1
    scorer = Scorer(problem, fft=False)

    def choose(z: Sequence[int], barred: Collection[int]) -> int:
        lifts = [c for c in range(old[len(z)], problem.n, old_n) if math.gcd(c, problem.n) == 1]
        return LeastError(scorer, z).choose([c for c in lifts if modular.fold(c, problem.n) not in barred] or lifts)

    return component_by_component(replace(request, start=()), choose)


def korobov(request: Request) -> list[int]:
    """The best vector (1, a, a², …), over all a or over `tries` random ones."""
    n, dim = request.problem.n, request.problem.dim
    if request.tries is None and n > 10**6:
        raise InputError(f"Trying every Korobov vector takes time n², too long at n = {n:,}. Give a number of tries.")
    bases = _Units(request).different(request.tries or n, ())
    return _best(request, ([pow(a, j, n) for j in range(dim)] for a in bases), len(bases))


def best_random(request: Request) -> list[int]:
    """The best of `tries` random vectors."""
    draw, quiet = _Units(request), Request(request.problem, request.start or (1,), request.distinct)
    tries = request.tries or 1
    vectors = (component_by_component(quiet, lambda z, barred: draw.different(1, barred)[0]) for _ in range(tries))
    return _best(request, vectors, tries)


def beam(request: Request) -> list[int]:
    """CBC that keeps the `tries` best vectors after each component. The plain CBC vector is always among them."""
    problem, width = request.problem, request.tries or 1
    scorer = Scorer(problem, limit=request.limit)

    def children(parent: Tally) -> Iterator[Tally]:
        """Yield the continuations of a vector, the best first."""
        barred = request.barred(parent.z)
        while 2 * len(barred) < modular.totient(problem.n) or not barred:
            contest = LeastError(scorer, parent.z, barred)
            winner = contest.choose()
            yield parent.branch(winner, contest.increments(winner)[problem.n])
            barred = {*barred, winner}

    branches = [Tally(problem, z) for z in request.checkpoint.read() or [request.start or (1,)]]
    while (length := len(branches[0].z)) < problem.dim:
        streams = [children(branch) for branch in branches]
        branches = [next(streams[0])]
        ranked = heapq.merge(*streams, key=functools.cmp_to_key(_rank))
        for child in itertools.islice(ranked, 4 * (width - 1)):
            # Past the tie at z₂, a vector that ties with another is as a rule that one with coordinates swapped.
            if length == 1 or all(_compare(child, other) for other in branches):
                branches.append(child)
            if len(branches) == width:
                break
        request.checkpoint.keep([branch.z for branch in branches])
        request.progress((length + 1) / problem.dim)
    return min(branches, key=functools.cmp_to_key(_rank)).z


def _compare(a: Tally, b: Tally) -> int:
    """Return the sign of the difference in e², or 0 for a tie."""
    length = len(a.z)
    x, y = a.after(length), b.after(length)
    if abs(x.value - y.value) <= x.error + y.error + 2 * TIE * abs(x.value):
        a.sharpen(length, TIE_BITS)
        b.sharpen(length, TIE_BITS)
        x, y = a.after(length), b.after(length)
    return 0 if abs(x.value - y.value) <= TIE * min(x.value, y.value) else 1 if x.value > y.value else -1


def _rank(a: Tally, b: Tally) -> int:
    return _compare(a, b) or (a.z > b.z) - (a.z < b.z)


def _best(request: Request, vectors: Iterable[list[int]], count: int) -> list[int]:
    """Return the vector with the least e². Double precision rules most of them out."""
    best: Tally | None = None
    for done, z in enumerate(vectors, 1):
        tally = Tally(request.problem, z)
        best = tally if best is None or _rank(tally, best) < 0 else best
        request.progress(done / count)
    assert best is not None
    return best.z


class _Units:
    """Draws units up to n/2. Python keeps the stream of `random()` the same in every version."""

    def __init__(self, request: Request) -> None:
        self._n, self._random = request.problem.n, random.Random(request.seed).random

    def different(self, count: int, barred: Collection[int]) -> list[int]:
        """Return `count` different units that are not barred, or all if there are no more than that."""
        n, found = self._n, set[int]()
        if 2 * (count + len(barred)) >= modular.totient(n):
            return [c for c in range(1, n // 2 + 1) if math.gcd(c, n) == 1 and c not in barred]
        while len(found) < count:
            c = 1 + int(self._random() * (n // 2))
            if math.gcd(c, n) == 1 and c not in barred:
                found.add(c)
        return sorted(found)


@dataclass(frozen=True)
class Search:
    """A search, the options that it takes, and its default number of tries."""

    run: Callable[[Request], list[int]]
    options: tuple[str, ...]
    tries: int | None = None


SEARCHES = {
    "cbc": Search(cbc, ("start", "distinct")),
    "beam": Search(beam, ("start", "distinct", "tries"), 8),
    "korobov": Search(korobov, ("tries", "seed")),
    "random-cbc": Search(random_cbc, ("start", "distinct", "tries", "seed"), 32),
    "random": Search(best_random, ("start", "distinct", "tries", "seed"), 32),
    "extend": Search(extend, ("start", "distinct")),
}
