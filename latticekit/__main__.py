"""Lets `python -m latticekit` stand for the `latticekit` command."""

from .cli import main

main(prog_name="latticekit")
