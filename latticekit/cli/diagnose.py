"""`latticekit diagnose`."""

import dataclasses
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from latticekit.checks import InputError

from . import report
from .sizes import Size
from .source_options import source_options
from .space_options import SpaceOptions, given_space, space_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from latticekit.diagnostics.curves import ErrorCurve
    from latticekit.diagnostics.diagnosis import Diagnosis


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@source_options
@space_options
@click.option("--dim", type=Size(), help="Look at only this many components.")
@click.option("--coordinates", type=Size(many=True), help="Up to 8, for the dual lattice.  [default: the first 6]")
@click.option("--among", type=Size(), help="Search projections among this many first coordinates.  [default: by cost]")
@click.option("--max-n", type=Size(), help="The largest size of a catalogue to look at.  [default: by cost]")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the findings in a .png, .svg or .pdf file.")
@click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
def diagnose(
    sources: tuple[str, ...],
    n: int | None,
    table: str | None,
    dim: int | None,
    coordinates: list[int] | None,
    among: int | None,
    max_n: int | None,
    plot: Path | None,
    as_json: bool,
    **described: Unpack[SpaceOptions],
) -> None:
    """Say how good the vectors of SOURCE are, and why.

    One rule, or --n, gets the full report. A catalogue gets its rate of convergence and its unlucky sizes. Several
    sources are compared in one space. A SOURCE is a catalogue, the name of a shipped one, or a vector file.
    """
    from latticekit.catalogue.exchange import as_catalogue, read_source
    from latticekit.diagnostics import curves, diagnosis

    figure = None if plot is None else _new_figure(plot)
    catalogues = [read_source(source, n, table) for source in sources]
    space = given_space(described, catalogues[0].space)
    unknown_space = space is None and all(catalogue.space is None for catalogue in catalogues)

    def print_findings(data: report.Findings, as_tables: Callable[[report.Findings], None]) -> None:
        if unknown_space:
            click.echo(
                "The space is unknown, so this is for the default one. --kernel and --weights set another.", err=True
            )
        if as_json:
            click.echo(json.dumps(report.finite(data)))
        else:
            as_tables(data)

    if len(sources) == 1 and (n or len(catalogues[0]) == 1):
        found = diagnosis.diagnose(catalogues[0], space, n=n, dim=dim)
        data = report.rule_data(found, coordinates, among)
        print_findings(data, report.print_rule)
        if figure is not None:
            _draw_rule(found, data, figure)
    else:
        if coordinates or among:
            click.echo("--coordinates and --among look at one rule. Choose one with --n.", err=True)
        picked = [as_catalogue(catalogue, n) for catalogue in catalogues]
        unnamed = curves.compare(*picked, space=space, dim=dim, max_n=max_n)
        named = [dataclasses.replace(curve, name=source) for curve, source in zip(unnamed, sources, strict=True)]
        print_findings(report.curves_data(named), report.print_curves)
        if figure is not None:
            _draw_curves(named, figure)
    if plot is not None:
        _save(figure, plot)


def _new_figure(path: Path) -> "Figure":
    from latticekit.catalogue.catalogue import check_writable
    from latticekit.system.optional import require

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must end in .png, .svg or .pdf, not {path.name!r}.")
    check_writable(path)
    return require("matplotlib.figure", "plot").Figure(layout="constrained", dpi=110)


def _draw_rule(found: "Diagnosis", data: report.Findings, figure: "Figure") -> None:
    from latticekit import plots

    worst = data["worst_pairs"]["terms"]
    if not worst:
        figure.set_size_inches(6, 4.4)
        plots.error_against_dim(found, figure.subplots())
        return
    figure.set_size_inches(14, 4.4)
    left, middle, right = figure.subplots(1, 3)
    plots.error_against_dim(found, left)
    plots.pairs(found, middle)
    plots.projection(found.rule, worst[0]["coordinates"], right)
    right.set_title(f"The worst pair\n{right.get_title()}", fontsize="medium")


def _draw_curves(curves: list["ErrorCurve"], figure: "Figure") -> None:
    """Draw e against n; or, if the sources have one size between them, against the dimension."""
    from latticekit import plots
    from latticekit.diagnostics.diagnosis import diagnose_smallest

    sizes = {int(n) for curve in curves for n in curve.n}
    if len(sizes) > 1:
        plots.error_against_n(curves, figure.subplots())
    else:
        plots.error_against_dim({curve.name: diagnose_smallest(curve) for curve in curves}, figure.subplots())


def _save(figure: "Figure", path: Path) -> None:
    from latticekit.system import files

    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower())
    files.replace(path.resolve(), buffer.getvalue())
