"""`latticekit diagnose`."""

import dataclasses
import functools
import io
import json
from pathlib import Path
from typing import Any

import click

from latticekit.checks import InputError

from . import report
from .sizes import Size
from .source_options import source_options
from .space_options import given_space, space_options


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
def diagnose(sources: tuple[str, ...], n: int | None, table: str | None, plot: Path | None, **options: Any) -> None:
    """Say how good the vectors of SOURCE are, and why.

    One rule, or --n, gets the full report. A catalogue gets its rate of convergence and its unlucky sizes. Several
    sources are compared in one space. A SOURCE is a catalogue, the name of a shipped one, or a vector file.
    """
    from latticekit.catalogue.exchange import as_catalogue, whole_source
    from latticekit.diagnostics import curves, diagnosis

    dim, figure = options["dim"], plot and _new_figure(plot)
    catalogues = [whole_source(source, n, table) for source in sources]
    space = given_space(options, catalogues[0].space)
    if len(sources) == 1 and (n or len(catalogues[0]) == 1):
        found: Any = diagnosis.diagnose(catalogues[0], space, n=n, dim=dim)
        data = report.rule_data(found, options["coordinates"], options["among"])
        show, draw = report.print_rule, functools.partial(_draw_rule, found, data)
    else:
        if options["coordinates"] or options["among"]:
            click.echo("--coordinates and --among look at one rule. Choose one with --n.", err=True)
        picked = [as_catalogue(catalogue, n) for catalogue in catalogues]
        found = curves.compare(*picked, space=space, dim=dim, max_n=options["max_n"])
        found = [dataclasses.replace(curve, name=source) for curve, source in zip(found, sources, strict=True)]
        data, show = report.curves_data(found), report.print_curves
        draw = functools.partial(_draw_curves, found, picked)
    if not space and not any(catalogue.space for catalogue in catalogues):
        click.echo(
            "The space is unknown, so this is for the default one. --kernel and --weights set another.", err=True
        )
    if options["as_json"]:
        click.echo(json.dumps(report.finite(data)))
    else:
        show(data)
    if plot:
        draw(figure)
        _save(figure, plot)


def _new_figure(path: Path) -> Any:
    from latticekit.catalogue.catalogue import check_writable
    from latticekit.system.optional import require

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must end in .png, .svg or .pdf, not {path.name!r}.")
    check_writable(path)
    return require("matplotlib.figure", "plot").Figure(layout="constrained", dpi=110)


def _draw_rule(found: Any, data: dict[str, Any], figure: Any) -> None:
    from latticekit import plots

    worst = data["worst_pairs"]["terms"]
    figure.set_size_inches(14 if worst else 6, 4.4)
    axes = figure.subplots(1, 3 if worst else 1, squeeze=False)[0]
    plots.error_against_dim(found, axes[0])
    if worst:
        plots.pairs(found, axes[1])
        plots.projection(found.rule, worst[0]["coordinates"], axes[2])
        axes[2].set_title(f"The worst pair\n{axes[2].get_title()}", fontsize="medium")


def _draw_curves(curves: list[Any], catalogues: list[Any], figure: Any) -> None:
    """Draw e against n; or, if the sources have one size between them, against the dimension."""
    from latticekit import plots
    from latticekit.diagnostics import diagnosis

    if len(sizes := {int(n) for curve in curves for n in curve.n}) > 1:
        plots.error_against_n(curves, figure.subplots())
        return
    pairs = zip(curves, catalogues, strict=True)
    named = {curve.name: diagnosis.diagnose(c, curve.space, n=min(sizes), dim=curve.dim) for curve, c in pairs}
    plots.error_against_dim(named, figure.subplots())


def _save(figure: Any, path: Path) -> None:
    from latticekit.system import files

    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower())
    files.replace(path.resolve(), buffer.getvalue())
