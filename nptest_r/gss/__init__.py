"""The smoothing-spline ANOVA workflow of R's gss package, computed natively. No R is needed."""

from .._mirrors.r_calls import not_mirrored as _not_mirrored
from ._fit import SsanovaFit
from ._project import Projection
from ._ssanova import gssanova, ssanova, ssanova0, ssanova9

__all__ = ["Projection", "SsanovaFit", "gssanova", "ssanova", "ssanova0", "ssanova9"]

__getattr__ = _not_mirrored(
    "gss",
    {
        "gssanova0 gssanova1": "Use gssanova, which chooses λ by direct cross-validation.",
        "ssden ssden1 dssden pssden qssden cdssden cpssden cqssden sscden sscden1 dsscden psscden "
        "qsscden cdsscden cpsscden cqsscden": "Keep it in R, or for a kernel estimate of a density use "
        "statsmodels' KDEMultivariate or KDEMultivariateConditional.",
        "sshzd sshzd1 sshzd2d sshzd2d1 sscox hzdrate_sshzd hzdcurve_sshzd survexp_sshzd hzdrate_sshzd2d "
        "survexp_sshzd2d": "Keep it in R, or use statsmodels' PHReg. A piecewise constant hazard is "
        "gssanova with family='poisson' and the log of the time at risk as offset=.",
        "ssllrm": "Keep it in R, or fit a table of counts by gssanova with family='poisson'.",
        "sscopu sscopu2 dsscopu cdsscopu cpsscopu cqsscopu sscomp sscomp2": "Keep it in R.",
        "predict predict1 predict9": "Use a fit's own predict().",
        "project ngreg_proj": "Use a fit's own project().",
        "summary fitted residuals": "Use a fit's own summary(), fittedvalues or residuals().",
        "para_arma": "Use a fit's own para_arma().",
        "mkran mkran1": "Pass the formula itself, as in random='~1|a + 1|b'.",
        "mkcov_arma mkcov_long mkcov_known": "Pass ssanova9 a tuple, as in cov=('arma', (1, 0)).",
        "mkterm mkrk_cubic mkrk_tp mkphi_cubic mkphi_tp": "Use type=, or npt.KernelRidge for a kernel "
        "of your own.",
        "gauss_quad smolyak_quad smolyak_size": "Use numpy.polynomial.legendre.leggauss or scipy.integrate.",
        "nlm0": "Use scipy.optimize.minimize_scalar.",
    },
)
