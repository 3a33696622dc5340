"""Compare curves between groups."""

from ._model import NULLS, Grouping
from ._test import compare_curves

__all__ = ["NULLS", "Grouping", "compare_curves"]
