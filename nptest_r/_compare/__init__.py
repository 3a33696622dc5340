"""Compare curves between groups."""

from ._model import NULLS, Grouping
from ._test import TEST_OPTIONS, compare_curves

__all__ = ["NULLS", "TEST_OPTIONS", "Grouping", "compare_curves"]
