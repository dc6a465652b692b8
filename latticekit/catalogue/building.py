"""Building the vectors of a catalogue, here or on workers. Only this process writes the file."""

import contextlib
import math
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from latticekit import checks
from latticekit.checks import InputError
from latticekit.construction.build import Job, plan_vector
from latticekit.construction.correlation.memory_plan import Limit
from latticekit.parallel.workers import Parcel, Workers, dask_worker
from latticekit.spaces.space import Space
from latticekit.system import memory

from .catalogue import Catalogue, check_writable, existing

# Dask pauses a worker at this share of its memory limit, and soon after ends it.
_DASK_PAUSES = 0.8
_one_at_a_time: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)


def build_catalogue(
    sizes: Iterable[int],
    dim: int,
    space: Space | None = None,
    *,
    path: str | os.PathLike[str] | None = None,
    executor: Any = None,
    threads: int | None = None,
    distinct: bool = False,
    search: str = "cbc",
    tries: int | None = None,
    seed: int | None = None,
    memory: float | str | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> Catalogue:
    """Construct a vector for each of some sizes, and return them with their errors.

    Parameters
    ----------
    path
        A catalogue file to which each vector is added as soon as it is finished. Those in it are not built again.
    executor
        A Dask client or a `concurrent.futures.Executor`, whose workers take the sizes, the largest first. A Dask worker
        builds one at a time on all its threads, within its memory limit. Other workers use one thread by default.

    The other parameters are those of `build_vector`, and hold for each worker.

    Examples
    --------
    >>> build_catalogue([101, 1009], 5)
    <Catalogue: n = 101 … 1009 (2 rules), dim 5, KorobovSpace(alpha=1, weights=0.2)>
    """
    if isinstance(sizes, str) or not isinstance(sizes, Iterable) or not (sizes := list(sizes)):
        raise InputError(f"sizes must list one or more numbers of points, such as [1021, 65521], not {sizes!r}.")
    options: dict[str, Any] = {"distinct": distinct, "search": search, "tries": tries, "seed": seed}
    jobs = [
        plan_vector(n, dim, space, threads=threads, memory=memory, scratch=scratch, **options)
        for n in sorted({checks.whole(n, "Each size", 2) for n in sizes})
    ]
    workers = None if executor is None else Workers(executor)
    built = build_rows(jobs, None if path is None else Path(path), workers=workers, own_threads=threads is None)
    return Catalogue._joined(row.catalogue for row in built)


class Built(NamedTuple):
    """A catalogue of one rule, and the seconds that it took: None if the file held it already."""

    catalogue: Catalogue
    seconds: float | None

    def in_space(self, space: Space | None) -> "Built":
        """Set the catalogue's space, and keep its errors."""
        return self._replace(catalogue=self.catalogue._fill(space, self.catalogue._rows.values()))


def work_of(n: int) -> float:
    """Return a measure of the time that a size takes."""
    return n * math.log(n)


def build_rows(
    jobs: Sequence[Job],
    path: Path | None,
    *,
    overwrite: bool = False,
    workers: Workers | None = None,
    own_threads: bool = True,
    progress: Callable[[Job, float], object] = lambda job, fraction: None,
) -> Iterator[Built]:
    """Yield the result of each job, once it is saved. With `own_threads`, workers choose their number of threads."""
    problem, stored = jobs[0].request.problem, None
    if path:
        check_writable(path)
        stored = None if overwrite else existing(path, problem.space, problem.dim)
    waiting = [job for job in jobs if not (stored and _is_stored(job, stored, path))]
    for job in () if workers else reversed(waiting):
        job.check_room()
    yield from (Built(stored._only(job.n), None) for job in jobs if stored and job.n in stored)
    results = _spread(waiting, workers, own_threads) if workers else ((job, _build(job, progress)) for job in waiting)
    with contextlib.closing(results):  # type: ignore[type-var]
        for job, built in results:
            if path:
                built.catalogue.save(path, overwrite=overwrite)
            overwrite = False
            job.finish(built.catalogue[job.n])
            yield built


def _is_stored(job: Job, stored: Catalogue, path: Path | None) -> bool:
    if job.n in stored and (stored[job.n].recipe, stored[job.n].min_n) != (job.recipe, job.min_n):
        raise InputError(
            f"{path} already holds a vector for n = {job.n} from another search, start or options. "
            "Choose another output file, or pass --overwrite on the command line."
        )
    return job.n in stored


def _build(job: Job, progress: Callable[[Job, float], object] = lambda job, fraction: None) -> Built:
    began, problem = time.perf_counter(), job.request.problem
    progress(job, 0.0)
    rule = job.run(lambda part: progress(job, 0.85 * part))  # the rest of the time goes on the exact errors
    return Built(Catalogue([rule], problem.space, threads=problem.threads), time.perf_counter() - began)


def _spread(jobs: Sequence[Job], workers: Workers, own_threads: bool) -> Iterator[tuple[Job, Built]]:
    """With no more jobs under way than workers, whichever is free takes the largest that is left."""
    jobs = sorted(jobs, key=lambda job: -job.n)
    for job in jobs:
        job.request.problem.forget()
    calls = [(workers.parcel(job, "The space"), own_threads) for job in jobs]
    with contextlib.closing(workers.run(_on_worker, calls, workers.count)) as results:  # type: ignore[type-var]
        for number, built in results:
            yield jobs[number], built.in_space(jobs[number].request.problem.space)


def _on_worker(parcel: Parcel, own_threads: bool) -> Built:
    job, worker = parcel.opened(), dask_worker()
    with _one_at_a_time[worker.address] if worker else contextlib.nullcontext():
        if own_threads:
            job.request.problem.threads = worker.state.nthreads if worker else 1
        if worker and (total := worker.memory_manager.memory_limit):
            cap, given = memory.room_under(int(_DASK_PAUSES * total)), job.request.limit
            limit = Limit(min(cap, given.memory or cap), given.scratch or Path(worker.local_directory))
            job = replace(job, request=replace(job.request, limit=limit))
        built = _build(job)
    job.checkpoint.discard()
    return built.in_space(None)  # a plain pickle cannot take every space, and the client has it
