"""The `floqsparse` command. See docs/command.md."""

from .entry import main

__all__ = ["main"]
