"""Check each regressor of a fitted statsmodels model."""

from ._check import linearity
from ._result import Linearity

__all__ = ["Linearity", "linearity"]
