"""Smoothing splines and finite-sample nonparametric tests."""

from . import _legacy, assist, gss, power, r, simulate, theory
from ._compare import compare_curves
from ._errors import AccuracyWarning, ExtrapolationWarning, InputError
from ._linearity import Linearity, linearity
from ._models.fit_result import SmoothFit
from ._models.prediction import Prediction
from ._models.result import TestResult
from ._models.ridge import KernelRidge
from ._models.spline import SmoothingSpline
from ._screen import screen

_legacy.register_old_paths()

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ExtrapolationWarning",
    "InputError",
    "KernelRidge",
    "Linearity",
    "Prediction",
    "SmoothFit",
    "SmoothingSpline",
    "TestResult",
    "assist",
    "compare_curves",
    "gss",
    "linearity",
    "power",
    "r",
    "screen",
    "simulate",
    "theory",
]
