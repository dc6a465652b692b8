"""The options that go with a SOURCE of vectors."""

from collections.abc import Callable
from pathlib import Path

import click

from latticekit.checks import InputError

from .sizes import Size


def source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `import_vectors`."""
    table = click.option("--table", metavar="NAME", help="One table of a C++ header that has several.")
    n = click.option("--n", type=Size(), help="The n of a file that does not say it; or the one size to take.")
    return n(table(command))


def check_not_source(path: Path, source: str, *, unless_catalogue: bool = False) -> None:
    """Refuse an output that would replace the source. `unless_catalogue` lets a catalogue be saved to its own file."""
    from latticekit.catalogue.store import SIGNATURE

    if not (path.exists() and Path(source).exists() and path.samefile(source)):
        return
    if unless_catalogue and path.read_bytes().startswith(SIGNATURE):
        return
    raise InputError(f"{path} is the source itself. Choose another --output.")
