"""The `regiongraph` command."""

from regiongraph.cli.app import main

__all__ = ["main"]
