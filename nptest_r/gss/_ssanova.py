"""ssanova, ssanova0 and gssanova, with gss's arguments."""

from typing import Any

from .._checks import require_choice, require_positive
from .._errors import InputError
from .._mirrors.r_arguments import criterion_for, refuse_unsupported, require_noise
from .._mirrors.r_calls import in_r_order
from .._mirrors.search_notes import SEARCHES
from ._fit import SsanovaFit
from ._model import AnovaModel
from ._read import read_model
from ._search import PRECISION, smoothing_parameters

_ROWS = "subset offset na_action partial"
_BASIS = "id_basis nbasis seed"
_ALPHAS = {"binomial": 1.0, "poisson": 1.4, "nbinomial": 1.0, "Gamma": 1.4}
_ELSEWHERE = {
    "inverse.gaussian": "Use npt.SmoothingSpline with statsmodels' InverseGaussian family.",
    **dict.fromkeys(("polr", "weibull", "lognorm", "loglogis"), "Keep this fit in R."),
}


def _model_options(
    function: str, options: dict[str, Any], names: str, r_defaults: dict[str, Any]
) -> dict[str, Any]:
    """The options that are among the `names`. Any other must be one of R's, at its default."""
    known = {name: options.pop(name) for name in names.split() if name in options}
    refuse_unsupported(function, options, r_defaults)
    return known


def _fit(
    model: AnovaModel, method: Any, alpha: float, varht: Any, skip_iter: bool, search: str
) -> SsanovaFit:
    require_choice("search", search, SEARCHES)
    design, criterion, weight = model.design, None, require_positive("alpha", alpha)
    if model.family == "gaussian":
        criterion = criterion_for("method", method, design.n, design.p, varht, weight)
        require_noise(design, model.response)
    design.reduced()  # names a collinear term before Newton's method trips on it
    chosen = smoothing_parameters(model, criterion, weight, skip_iter, search)
    free = model.family == "nbinomial" and model.size is None
    blank = SsanovaFit(0.0, chosen.theta, method, weight, model, varht, skip_iter, search, (), free)
    return blank._at(chosen)


@in_r_order(f"formula type data weights {_ROWS} method alpha varht {_BASIS} random skip_iter")
def ssanova(
    formula: str,
    data: Any,
    *,
    type: Any = None,
    weights: Any = None,
    subset: Any = None,
    offset: Any = None,
    na_action: str = "omit",
    partial: str | None = None,
    method: str = "v",
    alpha: float = 1.4,
    varht: float = 1.0,
    id_basis: Any = None,
    nbasis: int | None = None,
    seed: int | None = None,
    random: str | None = None,
    skip_iter: bool = False,
    search: str = "local",
    **unsupported: Any,
) -> SsanovaFit:
    """Fit a smoothing-spline ANOVA model as R's ``gss::ssanova`` does.

    Parameters
    ----------
    formula : str
        Main effects and interactions, such as ``"log10(y) ~ x1 * x2 + g"``. It is run as Python.
    data : DataFrame
    type : dict, optional
        For each variable "cubic", "linear", "per", "linear.per", "tp", "nominal" or "ordinal", alone
        or with a domain, as in ``{"x": ("per", (0, 24))}``, or for "tp" an order. The default is cubic on
        the range extended by 5%; thin-plate for ``cbind(a, b)``; and ordinal for an ordered factor.
    weights : array_like or str, optional
        Inverse variances, all positive.
    subset : str or array_like, optional
        A condition, a boolean mask or 0-based rows.
    offset : array_like or str, optional
    na_action : {"omit", "fail"}
    partial : str, optional
        Terms that enter linearly, such as ``"~ z"``.
    method : {"v", "m", "u"}
        GCV, GML or UBR.
    alpha : float
        The weight on degrees of freedom in GCV and UBR; above 1 it guards against undersmoothing.
    varht : float
        The error variance, for UBR.
    id_basis : array_like or "all", optional
        The rows, counted from 0, at which the kernel is centred.
    nbasis, seed : int, optional
        Otherwise `nbasis` rows, by default max(30, 10 n^(2/9)), are drawn with this seed, by
        default 0. They are not the rows that R draws with the same seed.
    random : str, optional
        Random intercepts: ``"~1|id"``; ``"~g|id"``, with a variance for each level of g; or a sum of
        such terms. The fit's `b` holds them.
    skip_iter : bool
        Keep the starting values of the kernels' weights.
    search : {"local", "global"}
        "local" descends from R's starting values to R's fit. "global" also tries other valleys of the
        score, and its fit is often rougher. The fit's `notes` say when that scores clearly better.

    Examples
    --------
    >>> import nptest_r as npt
    >>> from statsmodels.datasets import statecrime
    >>> data = statecrime.load_pandas().data
    >>> fit = npt.gss.ssanova("log(violent) ~ single + urban", data, id_basis="all")
    >>> fit.term_labels
    ['1', 'single', 'urban']
    >>> fit.test(term="single").reject
    True
    """
    refuse_unsupported("ssanova", unsupported, {})
    rows = {"weights": weights, "subset": subset, "offset": offset, "na_action": na_action}
    basis = {"id_basis": id_basis, "nbasis": nbasis, "seed": seed}
    model = read_model(
        formula, data, "gaussian", type=type, partial=partial, random=random, **rows, **basis
    )  # type: ignore[arg-type]
    return _fit(model, method, alpha, varht, skip_iter, search)


@in_r_order(f"formula type data weights {_ROWS} method varht prec maxiter")
def ssanova0(
    formula: str,
    data: Any,
    *,
    method: str = "v",
    varht: float = 1.0,
    search: str = "local",
    **options: Any,
) -> SsanovaFit:
    """Fit as R's ``gss::ssanova0`` does: every row in the basis, and alpha = 1.

    Its standard errors include the uncertainty between the data points. The `options` are type,
    weights, subset, offset, na_action and partial. They and `search` are as in `ssanova`.
    """
    r_defaults = {"prec": PRECISION, "maxiter": 30}
    shared = _model_options("ssanova0", options, f"type weights {_ROWS}", r_defaults)
    model = read_model(formula, data, "gaussian", id_basis="all", whole=True, **shared)
    return _fit(model, method, 1.0, varht, False, search)


@in_r_order(f"formula type data {_ROWS} method alpha varht {_BASIS} cov skip_iter")
def ssanova9(
    formula: str,
    data: Any,
    *,
    cov: Any,
    method: str = "v",
    alpha: float = 1.4,
    varht: float = 1.0,
    skip_iter: bool = False,
    search: str = "local",
    **options: Any,
) -> SsanovaFit:
    """Fit correlated data as R's ``gss::ssanova9`` does, choosing the correlation along with λ.

    Parameters
    ----------
    cov : tuple
        ``("arma", (p, q))`` for rows in order of time, evenly spaced; ``("long", subjects)``, with a
        label for each row or a column's name; or ``("known", matrix)``, the covariance up to a factor.
    **options
        type, subset, offset, na_action, partial, id_basis, nbasis and seed. They and the others are as
        in `ssanova`.
    """
    shared = _model_options("ssanova9", options, f"type {_ROWS} {_BASIS}", {})
    model = read_model(formula, data, "gaussian", cov=() if cov is None else cov, **shared)
    return _fit(model, method, alpha, varht, skip_iter, search)


@in_r_order(f"formula family type data weights {_ROWS} alpha nu {_BASIS} random skip_iter")
def gssanova(
    formula: str,
    data: Any,
    *,
    family: str,
    alpha: float | None = None,
    skip_iter: bool = False,
    search: str = "local",
    **options: Any,
) -> SsanovaFit:
    """Fit binary, count or positive data as R's ``gss::gssanova`` does.

    Parameters
    ----------
    formula : str
        A binomial response is 0 or 1, proportions with their trials as `weights`, or
        ``cbind(successes, failures)``. A negative binomial one is counts, or ``cbind(counts, sizes)``.
    data : DataFrame
    family : {"binomial", "poisson", "nbinomial", "Gamma"}
        As in R, the negative binomial's curve is the logit of its success probability: it **falls**
        as the mean, nu·exp(−curve), rises.
    alpha : float, optional
        By default 1 for binomial and nbinomial, and otherwise 1.4.
    skip_iter : bool
    search : {"local", "global"}
        As in `ssanova`.
    **options
        type, weights, subset, offset, na_action, partial, id_basis, nbasis, seed and random, as in
        `ssanova`.
    """
    if isinstance(family, str) and family in _ELSEWHERE:
        raise InputError(f"gssanova's family {family!r} is not mirrored. {_ELSEWHERE[family]}")
    require_choice("family", family, _ALPHAS)
    if options.pop("nu", None) is not None:
        raise InputError(
            "R ignores nu in these families. To fix a size, write cbind(y, size) as the response."
        )
    shared = _model_options("gssanova", options, f"type weights {_ROWS} {_BASIS} random", {})
    model = read_model(formula, data, family, **shared)
    return _fit(model, None, _ALPHAS[family] if alpha is None else alpha, None, skip_iter, search)
