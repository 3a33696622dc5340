"""The ssr workflow of R's assist package, computed natively. No R is needed."""

from ._anova import SsrAnova
from ._fit import SsrFit
from ._kernels import (
    cubic,
    cubic2,
    linear,
    linear2,
    periodic,
    quintic,
    quintic2,
    septic,
    septic2,
    tp,
    tp_pseudo,
)
from ._ssr import ssr

__all__ = [
    "SsrAnova",
    "SsrFit",
    "cubic",
    "cubic2",
    "linear",
    "linear2",
    "periodic",
    "quintic",
    "quintic2",
    "septic",
    "septic2",
    "ssr",
    "tp",
    "tp_pseudo",
]
