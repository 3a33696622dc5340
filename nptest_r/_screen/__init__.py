"""Test many responses on one design."""

from ._table import screen

__all__ = ["screen"]
