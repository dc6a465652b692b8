"""`latticekit import`."""

from pathlib import Path
from typing import Any

import click

from latticekit.checks import InputError

from .sizes import Size
from .source_options import source_options
from .space_options import given_space, space_options


@click.command("import")
@click.argument("file")
@source_options
@space_options
@click.option("--dim", type=Size(), help="Keep only this many components.")
@click.option("-o", "--output", "path", type=Path, metavar="FILE", default="vectors.h5", show_default=True)
@click.option("--overwrite", is_flag=True, help="Replace the output file, instead of adding to it.")
def import_(file: str, n: int | None, table: str | None, path: Path, overwrite: bool, **options: Any) -> None:
    """Save the vectors of another program's FILE in a catalogue.

    The format is recognised by the content. The space is stored as unknown, unless an option describes it.
    """
    from latticekit.arithmetic.modular import check_units
    from latticekit.catalogue.catalogue import Catalogue, check_writable
    from latticekit.catalogue.exchange import import_vectors
    from latticekit.catalogue.store import SIGNATURE
    from latticekit.checks import warn, whole
    from latticekit.rule import LatticeRule

    catalogue = import_vectors(file, n=n, table=table)
    space = given_space(options, catalogue.space)
    check_writable(path)
    if path.exists() and Path(file).exists() and path.samefile(file) and not path.read_bytes().startswith(SIGNATURE):
        raise InputError(f"{path} is the source itself. Choose another --output.")
    try:
        for rule in catalogue.values():
            check_units(rule.z, rule.n, "the vector")
    except ValueError as error:
        warn(str(error))
    if space or options["dim"] is not None:
        dim = catalogue.dim if options["dim"] is None else whole(options["dim"], "--dim", 1, catalogue.dim)
        cut = (r if dim == r.dim else LatticeRule(r.n, r.z[:dim], min_n=r.min_n) for r in catalogue.values())
        catalogue = Catalogue(cut, space or catalogue.space)
    catalogue.save(path, overwrite=overwrite)
    click.echo(f"Saved in {path}: {repr(catalogue).strip('<>').removeprefix('Catalogue: ')}.", err=True)
