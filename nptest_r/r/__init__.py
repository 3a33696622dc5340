"""The bridge to R's gss and assist. It needs R and rpy2, and starts R on first use."""

from .._errors import RError
from ._baseline import REigensystem, RPlrt, bandwidth, eigensystem, kernel_matrix, plrt, test
from ._cross_check import cross_check
from ._from_r import from_r
from ._report import CrossCheck
from ._session import Status, status

__all__ = [
    "CrossCheck",
    "REigensystem",
    "RError",
    "RPlrt",
    "Status",
    "bandwidth",
    "cross_check",
    "eigensystem",
    "from_r",
    "kernel_matrix",
    "plrt",
    "status",
    "test",
]
