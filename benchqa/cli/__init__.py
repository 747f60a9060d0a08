"""The command line. A command imports its work inside its function, so that `--help` stays quick."""

from benchqa.cli.app import main

__all__ = ["main"]
