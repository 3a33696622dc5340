"""Compare curves between groups."""

from ._test import compare_curves

__all__ = ["compare_curves"]
