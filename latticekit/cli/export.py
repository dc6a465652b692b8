"""`latticekit export`."""

from pathlib import Path

import click

from .sizes import Size
from .source_options import check_not_source, source_options


@click.command()
@click.argument("source")
@click.option(
    "--format",
    required=True,
    metavar="NAME",
    help="For many vectors: qmc (a C++ header), json, csv, npz. For one: lddata, qmcpy, latnetbuilder, kuo, plain, "
    "mps, dakota, latticerules.",
)
@source_options
@click.option("--dim", type=Size(), help="Write only this many components.")
@click.option("--comment", default="", metavar="TEXT", help="A note, for the formats that have comments.")
@click.option("-o", "--output", "path", type=Path, metavar="FILE", required=True)
@click.option("--overwrite", is_flag=True, help="Replace the output file.")
def export(
    source: str,
    n: int | None,
    table: str | None,
    format: str,
    dim: int | None,
    comment: str,
    path: Path,
    overwrite: bool,
) -> None:
    """Write the vectors of SOURCE in another program's format.

    SOURCE is a catalogue, the name of a shipped one, or a vector file.
    """
    from latticekit.catalogue.exchange import export_vectors, import_vectors
    from latticekit.catalogue.formats.writing import FORMATS

    catalogue = import_vectors(source, n=n, table=table)
    check_not_source(path, source)
    export_vectors(catalogue, path, format, dim=dim, comment=comment, overwrite=overwrite)
    message = f"Wrote {path}."
    if not FORMATS[format.lower()].holds_n:
        message += f" It does not say that n = {max(catalogue)}."
    click.echo(message, err=True)
