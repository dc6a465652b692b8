"""`latticekit show`."""

from typing import TYPE_CHECKING

import click

from . import output

if TYPE_CHECKING:
    from ..rule import LatticeRule

_SHOWN = 5


@click.command()
@click.argument("source")
@click.option("--json", "as_json", is_flag=True, help="Print only a list of n, z and squared_error.")
def show(source: str, as_json: bool) -> None:
    """Describe SOURCE: a catalogue, or the name of a shipped one."""
    from ..catalogue.sources import open_source

    catalogue = open_source(source)
    if as_json:
        output.print_json((catalogue, n) for n in catalogue)
        return
    versions = sorted({rule.recipe.version for rule in catalogue.values()} - {""})
    click.echo(f"{source}: {len(catalogue)} vector{'s' * (len(catalogue) > 1)} of dimension {catalogue.dim}")
    click.echo(f"Space: {catalogue.space or 'unknown'}")
    click.echo(f"Built by latticekit {', '.join(versions)}\n" if versions else "")
    rows = [
        (
            str(n),
            output.error_text(catalogue, n),
            _method(rule),
            ", ".join(map(str, rule.z[:_SHOWN])) + ", …" * (rule.dim > _SHOWN),
        )
        for n, rule in catalogue.items()
    ]
    output.print_table(("n", "e", "search", "z"), rows, left=2)


def _method(rule: "LatticeRule") -> str:
    notes = [name if value is True else f"{name}={value}" for name, value in rule.recipe.options if value]
    notes += [f"{len(rule.recipe.start)} given"] * bool(rule.recipe.start)
    notes += [f"sequence in base {rule.base} from {rule.min_n}"] * bool(rule.min_n)
    return rule.recipe.search + (f" ({', '.join(notes)})" if notes else "")
