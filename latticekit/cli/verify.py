"""`latticekit verify`."""

from typing import Any

import click

from latticekit.system.progress import progress_bar

from .source_options import source_options
from .space_options import given_space, space_options


@click.command()
@click.argument("source")
@source_options
@space_options
@click.option(
    "--choices", is_flag=True, help="Also check that each component is its search's choice. As slow as a build."
)
@click.option("--threads", type=int, help="[default: every core]")
def verify(source: str, n: int | None, table: str | None, choices: bool, threads: int | None, **options: Any) -> None:
    """Recompute the stored errors of SOURCE, and check the CBC bound. A fault gives the exit status 1.

    SOURCE is a catalogue, the name of a shipped one, or a vector file.
    """
    from latticekit.catalogue.exchange import import_vectors
    from latticekit.diagnostics.verify import faults

    catalogue = import_vectors(source, n=n, table=table)
    with progress_bar(sum(catalogue)) as update:

        def starting(size: int) -> None:
            update(f"n = {size:,}", sum(other for other in catalogue if other < size))

        found = list(faults(catalogue, given_space(options, catalogue.space), choices, threads, starting))
    for fault in found:
        click.echo(fault)
    if found:
        raise click.ClickException(
            f"{source} has {len(found)} fault{'s' * (len(found) > 1)}. Restore or rebuild those rows."
        )
    checked = [
        "no common factor with n",
        *["every stored e²", "the bound where it is guaranteed"] * bool(catalogue.space),
    ]
    checked += ["every choice"] * choices
    unknown = "" if catalogue.space else " No e² is stored, since the space is unknown."
    click.echo(
        f"{source}: {len(catalogue)} vector{'s' * (len(catalogue) > 1)} checked for {', '.join(checked)}.{unknown}"
    )
