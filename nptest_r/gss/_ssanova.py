"""ssanova, ssanova0 and gssanova, with gss's arguments."""

from typing import Any

from .._checks import require_choice, require_positive
from .._input.r_arguments import criterion_for, refuse_unsupported, require_noise
from .._models.search_notes import SEARCHES
from ._fit import SsanovaFit
from ._model import AnovaModel
from ._read import read_model
from ._search import PRECISION, smoothing_parameters


def _gaussian(
    model: AnovaModel, method: str, alpha: float, varht: float, skip_iter: bool, search: str
) -> SsanovaFit:
    require_choice("search", search, SEARCHES)
    n, p = model.design.n, model.design.p
    criterion = criterion_for("method", method, n, p, varht, require_positive("alpha", alpha))
    require_noise(model.design, model.response)
    chosen = smoothing_parameters(model, criterion, alpha, skip_iter, search)
    return SsanovaFit(*chosen, method, alpha, model, varht, skip_iter, search)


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
        For each variable "cubic", "linear", "per", "linear.per" or "nominal", alone or with a
        domain: ``{"x": ("per", (0, 24))}``. The default is cubic on the range extended by 5%.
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
    refuse_unsupported("ssanova", unsupported, {"random": None})
    rows = {"weights": weights, "subset": subset, "offset": offset, "na_action": na_action}
    basis = {"id_basis": id_basis, "nbasis": nbasis, "seed": seed}
    model = read_model(formula, data, "gaussian", type=type, partial=partial, **rows, **basis)  # type: ignore[arg-type]
    return _gaussian(model, method, alpha, varht, skip_iter, search)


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
    shared = _split_off(options, _MODEL_ARGUMENTS)
    refuse_unsupported("ssanova0", options, {"prec": PRECISION, "maxiter": 30})
    model = read_model(formula, data, "gaussian", id_basis="all", whole=True, **shared)
    return _gaussian(model, method, 1.0, varht, False, search)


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
    """Fit counts as R's ``gss::gssanova`` does.

    Parameters
    ----------
    formula : str
        For the binomial family the response is 0 or 1, or ``cbind(successes, failures)``.
    data : DataFrame
    family : {"binomial", "poisson"}
    alpha : float, optional
        By default 1 for binomial and 1.4 for Poisson.
    skip_iter : bool
    search : {"local", "global"}
        As in `ssanova`.
    **options
        type, weights, subset, offset, na_action, partial, id_basis, nbasis and seed, as in `ssanova`.
    """
    require_choice("family", family, ("binomial", "poisson"))
    require_choice("search", search, SEARCHES)
    shared = _split_off(options, (*_MODEL_ARGUMENTS, "id_basis", "nbasis", "seed"))
    refuse_unsupported("gssanova", options, {"random": None, "nu": None})
    default = {"binomial": 1.0, "poisson": 1.4}[family]
    alpha = default if alpha is None else require_positive("alpha", alpha)
    model = read_model(formula, data, family, **shared)
    model.design.reduced()  # names a collinear term before Newton's method trips on it
    chosen = smoothing_parameters(model, None, alpha, skip_iter, search)
    return SsanovaFit(*chosen, None, alpha, model, None, skip_iter, search)


_MODEL_ARGUMENTS = ("type", "weights", "subset", "offset", "na_action", "partial")


def _split_off(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}
