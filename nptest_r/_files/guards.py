"""The refusals that every format shares: too large, damaged, or in need of a library."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from .._errors import InputError
from .._limits import FILE_BYTES

WAY_OUT = "Save only the rows and columns you need, or read it with pandas and call the library."


def require_size(size: int, what: str = "The file unpacks to") -> None:
    if size > FILE_BYTES:
        raise InputError(f"{what} a size above the limit of {FILE_BYTES:,} bytes. {WAY_OUT}")


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Report any failure inside as a damaged file of this kind, and silence warnings.

    The libraries have no error class for a damaged file, and warn of things that we do not read.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"The file is not a readable {kind} ({cause}). Copy it again, or save it as CSV."
        ) from None


def library(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {kind} needs {package} ({error}). Run: pip install {package}"
        ) from None
