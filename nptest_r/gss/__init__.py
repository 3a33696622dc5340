"""The smoothing-spline ANOVA workflow of R's gss package, computed natively. No R is needed."""

from ._fit import SsanovaFit
from ._project import Projection
from ._ssanova import gssanova, ssanova, ssanova0

__all__ = ["Projection", "SsanovaFit", "gssanova", "ssanova", "ssanova0"]
