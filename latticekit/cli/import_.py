"""`latticekit import`."""

from pathlib import Path
from typing import Any

import click

from .source_options import source_options
from .space_options import given_space, space_options


@click.command("import")
@click.argument("file")
@source_options
@space_options
@click.option("-o", "--output", "path", type=Path, metavar="FILE", default="vectors.h5", show_default=True)
@click.option("--overwrite", is_flag=True, help="Replace the output file, instead of adding to it.")
def import_(file: str, n: int | None, table: str | None, path: Path, overwrite: bool, **options: Any) -> None:
    """Save the vectors of another program's FILE in a catalogue.

    The format is recognised by the content. The space is stored as unknown, unless an option describes it.
    """
    from ..catalogue.catalogue import Catalogue, check_writable
    from ..catalogue.exchange import import_vectors
    from ..modular import check_units
    from ..support.checks import warn

    catalogue, space = import_vectors(file, n=n, table=table), given_space(options)
    check_writable(path)
    try:
        for rule in catalogue.values():
            check_units(rule.z, rule.n, "the vector")
    except ValueError as error:
        warn(str(error))
    if space:
        catalogue = Catalogue(catalogue.values(), space)
    catalogue.save(path, overwrite=overwrite)
    click.echo(f"Saved in {path}: {repr(catalogue).strip('<>').removeprefix('Catalogue: ')}.", err=True)
