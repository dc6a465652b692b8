"""Lets `python -m latticekit` stand for the `latticekit` command."""

from latticekit.cli import main

main(prog_name="latticekit")
