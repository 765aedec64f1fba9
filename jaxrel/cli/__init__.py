"""The `jaxrel` command."""

from jaxrel.cli.commands import main

__all__ = ["main"]
