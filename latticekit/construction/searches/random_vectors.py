"""The best of `tries` random vectors."""

from latticekit.construction.loop import Request, component_by_component
from latticekit.construction.selection.partial_vector import best_vector

from .random_units import RandomUnits


def search(request: Request) -> list[int]:
    units = RandomUnits(request.problem.n, request.seed)
    one_vector = Request(request.problem, request.start or (1,), request.distinct)
    tries = request.tries or 1
    vectors = (component_by_component(one_vector, lambda z, barred: units.draw(1, barred)[0]) for _ in range(tries))
    return best_vector(request.problem, vectors, lambda done: request.progress(done / tries))
