"""The ``tankloop`` command. Each subcommand is a thin call into the Python API."""

from cosim.cli.app import main

__all__ = ["main"]
