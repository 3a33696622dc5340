"""The package's errors and warnings."""

import inspect
import os
import warnings


class InputError(ValueError):
    """The data or the options cannot give a trustworthy answer.

    The message names the cause and the mend.
    """


class RError(RuntimeError):
    """R, rpy2 or an R package is missing or failed. The message names the mend."""


class ExtrapolationWarning(UserWarning):
    """A prediction was asked for outside the model's domain."""


class AccuracyWarning(UserWarning):
    """An iteration did not converge, or the basis is too coarse for the fit."""


# Tracebacks and pickles name them where users import them from.
InputError.__module__ = ExtrapolationWarning.__module__ = AccuracyWarning.__module__ = "nptest_r"
RError.__module__ = "nptest_r.r"


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    package = os.path.dirname(__file__)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
