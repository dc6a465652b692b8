"""The options that go with a SOURCE of vectors."""

from collections.abc import Callable
from typing import Any

import click

from .sizes import Size


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options of `import_vectors`."""
    table = click.option("--table", metavar="NAME", help="One table of a C++ header that has several.")
    n = click.option("--n", type=Size(), help="The n of a file that does not say it; or the one size to take.")
    return n(table(command))
