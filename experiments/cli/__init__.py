"""The `epiecon` command: its arguments and flags, its output and its exit codes."""

from experiments.cli.parser import main

__all__ = ["main"]
