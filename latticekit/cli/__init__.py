"""The command line. Each command imports the library only when it runs, so that `--help` is quick."""

import warnings
from typing import Any

import click

from latticekit.checks import LatticeWarning
from latticekit.version import __version__

from .build_vectors import build_vectors
from .diagnose import diagnose
from .export import export
from .import_ import import_
from .show import show
from .verify import verify


class _Group(click.Group):
    """Turns what the library raises for bad input into one message, and its warnings into plain lines."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", LatticeWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (ValueError, TypeError, OSError, ImportError) as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                raise click.ClickException("The memory ran out. Choose a smaller n or dimension.") from error


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="latticekit")
def main() -> None:
    """Build, inspect and exchange generating vectors for rank-1 lattice rules."""


for _command in (build_vectors, show, verify, diagnose, export, import_):
    main.add_command(_command)
