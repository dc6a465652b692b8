"""`latticekit build-vectors`."""

import contextlib
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from latticekit.checks import InputError
from latticekit.system.progress import progress_bar

from . import output
from .sizes import Size, parse_sizes
from .space_options import NAMES, make_space, space_options

if TYPE_CHECKING:
    from latticekit.catalogue.building import Built
    from latticekit.catalogue.catalogue import Catalogue
    from latticekit.construction.build import Job


@click.command("build-vectors")
@click.option("--n", "sizes", type=Size(many=True), multiple=True, help="Exact sizes, such as 1021,2^16,1e6.")
@click.option("--min-n", type=Size(), help="Start of a ladder of primes, or of a sequence.  [default: 1e3, or 2^10]")
@click.option("--max-n", type=Size(), help="Its end.  [default: 1e6, or 2^20]")
@click.option("--ratio", type=float, help="Step between the sizes of a ladder.  [default: 1.5]")
@click.option("--next-prime", is_flag=True, help="In a ladder take simply the next prime, not one with a cheap FFT.")
@click.option("--sequence", is_flag=True, help="Build one embedded vector for every power from --min-n to --max-n.")
@click.option("--base", type=int, help="The prime base of a sequence.  [default: that of the sizes, or 2]")
@click.option("--dim", type=Size(), default=20, show_default=True, help="Number of components.")
@space_options
@click.option("--start", metavar="TEXT", help="Components to keep, such as 1,629, or a catalogue to continue.")
@click.option("--start-n", type=Size(), help="With --search extend, the n that the components of --start belong to.")
@click.option("--distinct", is_flag=True, help="Skip candidates that are already in the vector.")
@click.option("--search", default="cbc", show_default=True, help="cbc, beam, korobov, random-cbc, random or extend.")
@click.option("--tries", type=Size(), help="Branches of a beam, or samples of a random search.")
@click.option("--seed", type=int, help="Seed of a random search.  [default: 0]")
@click.option("--threads", type=int, help="[default: every core]")
@click.option("--memory", metavar="SIZE", help="A cap such as 16GB. What does not fit goes to scratch files.")
@click.option("--scratch", type=Path, metavar="FOLDER", help="Where those go.  [default: the temporary folder]")
@click.option("--scheduler", metavar="ADDRESS", help="Spread the sizes over the workers of this Dask scheduler.")
@click.option("-o", "--output", "path", type=Path, metavar="FILE", default="vectors.h5", show_default=True)
@click.option("--overwrite", is_flag=True, help="Replace the output file, instead of adding to it.")
@click.option("--json", "as_json", is_flag=True, help="Print only a list of n, z and squared_error.")
def build_vectors(path: Path, overwrite: bool, as_json: bool, scheduler: str | None, **options: Any) -> None:
    """Build generating vectors and save them in an HDF5 catalogue.

    Each vector is saved as soon as it is finished. Run the same command again to carry on after an interruption.
    """
    from latticekit.catalogue import building
    from latticekit.parallel.workers import Workers, connect

    if options["memory"] is not None:
        options["memory"] = _cap(options["memory"], here=scheduler is None)
    if path.suffix.lower() in (".hpp", ".h", ".txt", ".csv", ".json", ".npz"):
        click.echo(f"{path} will be an HDF5 catalogue. `latticekit export` writes other formats from it.", err=True)
    jobs, found = _plan(**options), dict[int, "Built"]()
    with contextlib.ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        if client and not client.nthreads():
            click.echo("The scheduler has no workers yet. Waiting for them.", err=True)
        update, done = stack.enter_context(progress_bar(sum(building.work_of(job.n) for job in jobs))), 0.0
        rows = building.build_rows(
            jobs,
            path,
            overwrite=overwrite,
            workers=client and Workers(client),
            own_threads=options["threads"] is None,
            progress=lambda job, part: update(f"n = {job.n:,}", done + part * building.work_of(job.n)),
        )
        try:
            for built in stack.enter_context(contextlib.closing(rows)):  # type: ignore[type-var]
                found[n := min(built.catalogue)] = built
                update(f"{len(found)} of {len(jobs)}", done := done + building.work_of(n))
        except KeyboardInterrupt:
            again = "the same command without --overwrite" if overwrite and found else "the same command"
            click.echo(
                f"Stopped with {len(found)} of {len(jobs)} vectors in {path}. Run {again} to carry on.", err=True
            )
            raise SystemExit(130) from None
    _report([(job.n, *found[job.n]) for job in jobs], path, as_json)


def _cap(typed: str, *, here: bool) -> int:
    """Return what a search may take, if this whole process is to stay under --memory."""
    from latticekit import checks
    from latticekit.system import memory

    total = memory.check_size(typed, "--memory")
    if here and (cap := memory.room_under(total)) <= memory.LITTLE:
        checks.warn(
            f"Python and its libraries alone need about {memory.size_text(memory.base())}, so --memory {typed} cannot "
            f"cover them. The search adds at most {memory.size_text(cap)}."
        )
    return cap if here else total


def _report(rows: list[tuple[int, "Catalogue", float | None]], path: Path, as_json: bool) -> None:
    if as_json:
        output.print_json((catalogue, n) for n, catalogue, _ in rows)
        return
    cells = [(str(n), output.error_text(c, n), "stored" if time is None else f"{time:.2f} s") for n, c, time in rows]
    output.print_table(("n", "e", "time"), cells)
    click.echo(f"Saved in {path}: dimension {rows[0][1].dim}, {rows[0][1].space}.", err=True)


def _plan(
    sizes: tuple[list[int], ...],
    min_n: int | None,
    max_n: int | None,
    ratio: float | None,
    next_prime: bool,
    sequence: bool,
    base: int | None,
    dim: int,
    start: str | None,
    start_n: int | None,
    **options: Any,
) -> list["Job"]:
    """Return a checked job for each size, in ascending order."""
    from latticekit.catalogue.catalogue import Catalogue
    from latticekit.checks import whole
    from latticekit.construction.build import plan_sequence, plan_vector
    from latticekit.spaces.space import LARGEST_DIM

    ranged, stepped = min_n is not None or max_n is not None, ratio is not None or next_prime
    extending = options["search"] == "extend"
    for wrong, message in (
        (sizes and ranged, "Give either --n, or a range with --min-n and --max-n."),
        (sizes and (stepped or sequence), "--sequence, --ratio and --next-prime take --min-n and --max-n, not --n."),
        (sequence and stepped, "A sequence takes every power of its base. Leave out --ratio and --next-prime."),
        (sequence and options["search"] != "cbc", "A sequence is built by CBC only. Leave out --search."),
        (base is not None and not sequence, "--base belongs to a sequence. Add --sequence, or leave it out."),
        (start_n is not None and not extending, "--start-n belongs to --search extend. Add that, or leave it out."),
        (extending and not sizes, "--search extend needs the new sizes. Give them with --n."),
    ):
        if wrong:
            raise click.UsageError(message)
    space = make_space(*(options.pop(name) for name in NAMES)).for_dim(whole(dim, "--dim", 1, LARGEST_DIM))
    from_file = start is not None and (os.path.exists(start) or start.endswith((".h5", ".hdf5")))
    given = Catalogue.open(str(start)) if from_file else parse_sizes(start) if start else []

    if sequence:
        power = max(base or 2, 2)
        low = min(power ** round(10 / math.log2(power)), max_n or 2**62) if min_n is None else min_n
        high = max(power ** round(20 / math.log2(power)), low) if max_n is None else max_n
        return [plan_sequence(low, high, dim, space, base=base, start=_start(given, high, None, False), **options)]
    chosen = sorted({n for part in sizes for n in part})
    if not chosen:
        chosen = list(given) if from_file and not (ranged or stepped) else _ladder(min_n, max_n, ratio, next_prime)
    return [plan_vector(n, dim, space, start=_start(given, n, start_n, extending), **options) for n in chosen]


def _ladder(min_n: int | None, max_n: int | None, ratio: float | None, next_prime: bool) -> list[int]:
    from latticekit.checks import whole
    from latticekit.construction.ladders import ladder
    from latticekit.worst_case.omega import LARGEST_N

    low = max(min(1000, (max_n or 10**6) // 10), 2) if min_n is None else whole(min_n, "--min-n", 2, LARGEST_N)
    high = whole(max(10**6, 2 * low) if max_n is None else max_n, "--max-n", low, LARGEST_N)
    if ratio is not None and not 1 < ratio < math.inf:
        raise InputError(f"--ratio must be a number above 1, such as 1.1, not {ratio:g}.")
    return ladder(low, high, ratio or 1.5, next_prime=next_prime)


def _start(given: "Catalogue | list[int]", n: int, start_n: int | None, extending: bool) -> Any:
    """Return the start for one size: the typed components, or the matching rule of a catalogue."""
    from latticekit.rule import LatticeRule

    if isinstance(given, list):
        if extending and not (given and start_n):
            raise InputError("--search extend needs the old rule: --start with --start-n, or a catalogue as --start.")
        return LatticeRule(start_n, given) if start_n else given
    matches = [old for old in given if (n % old == 0 and start_n in (None, old) if extending else old == n)]
    if not matches:
        raise InputError(
            f"The catalogue given as --start has no vector for {'a divisor of ' * extending}n = {n}. "
            "Ask for sizes that it has; `latticekit show` lists them."
        )
    return given[matches[-1]]
