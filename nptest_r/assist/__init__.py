"""The ssr workflow of R's assist package, computed natively. No R is needed."""

from .._mirrors.r_calls import not_mirrored as _not_mirrored
from ._anova import SsrAnova
from ._fit import SsrFit, hat_ssr
from ._kernels import (
    cubic,
    cubic2,
    kron,
    linear,
    linear2,
    periodic,
    quintic,
    quintic2,
    rk_prod,
    septic,
    septic2,
    shrink0,
    shrink1,
    tp,
    tp_pseudo,
)
from ._read_rk import INSTEAD as _INSTEAD
from ._ssr import ssr

__all__ = [
    "SsrAnova",
    "SsrFit",
    "cubic",
    "cubic2",
    "hat_ssr",
    "kron",
    "linear",
    "linear2",
    "periodic",
    "quintic",
    "quintic2",
    "rk_prod",
    "septic",
    "septic2",
    "shrink0",
    "shrink1",
    "ssr",
    "tp",
    "tp_pseudo",
]

__getattr__ = _not_mirrored(
    "assist",
    {
        **_INSTEAD,
        "slm": "For random intercepts use ssr with correlation='corCompSymm(form=~1|id)', or "
        "npt.gss.ssanova with random=.",
        "snr snr_control snm snm_control nnr nnr_control intervals": "Keep nonlinear models in R. "
        "Where the curve enters linearly, use ssr.",
        "inc": "Keep it in R, or use scipy.optimize.isotonic_regression.",
        "dsidr dmudr gdsidr gdmudr": "Use ssr, or npt.KernelRidge for a kernel matrix of your own.",
        "dcrdr dsms": "Use a fit's own predict(), whose pstd they serve.",
        "ssr_control": "ssr keeps its defaults; limnla= and search= steer the search.",
        "predict anova summary plot": "Use the fit's own method of that name.",
        "deviance": "Use (fit.resid**2).sum() for an unweighted Gaussian fit, or npt.gss.gssanova.",
        "tp_linear": "Write it in ssr's rk, as in 'rk.prod(tp.linear(list(a, b)), cubic(t))'.",
        "corAR1 corARMA corCompSymm": "Pass ssr the call as text, as in correlation='corAR1()'.",
        "ident": "Use ssr's scale=True, or (x - x.min()) / (x.max() - x.min()).",
        "alogit": "Use scipy.special.expit.",
        "bdiag": "Use scipy.linalg.block_diag.",
        "chol_new": "Use numpy.linalg.eigh, and scale each vector by the root of its value.",
        "xyplot2": "Use a fit's own plot(), or matplotlib.",
    },
)
