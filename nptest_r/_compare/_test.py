"""Do several groups share one curve?"""

from dataclasses import fields
from typing import Any

import pandas as pd

from .._checks import require_choice
from .._core.testing.settings import Settings
from .._errors import InputError
from .._input import columns as cols
from .._input.rows import Rows
from .._models import wording
from .._models.curve_result import result_of
from .._models.plan import MODEL_OPTIONS, SAMPLING_OPTIONS
from .._models.spline import SmoothingSpline
from ._model import NULLS, Grouping
from ._result import ComparisonResult, label_text

TEST_OPTIONS = ("alpha", "n_resamples", "rng")
_OPTIONS = (
    *(name for name in MODEL_OPTIONS if name not in ("covariates", "errors")),
    "missing",
    "subset",
)


def _place_of(reference: Any, grouping: Grouping) -> int:
    """A label may also be given as its text, as on the command line."""
    for code, label in enumerate(grouping.labels):
        if reference is None or str(reference) in (str(label), label_text(label)):
            return code
        if pd.api.types.is_scalar(reference) and reference == label:
            return code
    labels = ", ".join(map(repr, grouping.labels))
    raise InputError(
        f"reference={reference!r} is not a group of {grouping.name}. Use one of {labels}."
    )


def compare_curves(
    formula: str, data: Any, by: Any, null: str = "equal", *, reference: Any = None, **options: Any
) -> ComparisonResult:
    """Test whether two or more groups have the same curve, or parallel ones.

    The groups may differ in their x and in their noise. The result's `departure` and `regions` have a
    `group` column, and are of that group's curve less the reference's, where both have data. Its
    `pairs` tests each pair of groups.

    Parameters
    ----------
    formula : str
        As for `SmoothingSpline.from_formula`, without the grouping variable. Of several curves the first
        is compared, and the groups share the others.
    data : DataFrame
    by : str or array_like
        Each row's group. The groups are sorted, or in the order of their categories.
    null : {"equal", "parallel"}
    reference : optional
        The label of the group with which the others are compared; by default the first. The p-value
        does not depend on it.
    **options
        Those of `SmoothingSpline.from_formula` except `errors`, and the `alpha`, `n_resamples` and `rng`
        of its test. `groups` names the subjects of repeated measures. With `correlation` and no `groups`,
        each group is a series of its own.

    Examples
    --------
    >>> import numpy as np, nptest_r as npt
    >>> x, g = np.linspace(0, 1, 200), np.arange(200) % 2
    >>> y = np.sin(6 * x) + 0.5 * g + np.random.default_rng(0).normal(0, 0.3, 200)
    >>> data = {"x": x, "y": y, "g": g}
    >>> [npt.compare_curves("y ~ x", data, "g", null).reject for null in ("equal", "parallel")]
    [True, False]
    """
    require_choice("null", null, NULLS)
    for option in options.keys() - {*_OPTIONS, *TEST_OPTIONS}:
        raise InputError(
            f"There is no option {option!r}. The options are {', '.join(_OPTIONS + TEST_OPTIONS)}."
        )
    settings = Settings(**{name: options.pop(name) for name in TEST_OPTIONS if name in options})
    table = cols.as_frame(data)
    column = Rows.of(table).column(by, "by")
    given = (SmoothingSpline.from_formula.__kwdefaults__ or {}) | options
    per_row = {
        key: given[key] for key in ("weights", "time", "groups", "offset", *SAMPLING_OPTIONS)
    } | {"by": column}
    rest = [
        "missing",
        "family",
        "m",
        "periodic",
        "domain",
        "sigma",
        "errors",
        "variance",
        "correlation",
    ]
    model = SmoothingSpline._unchecked(
        formula, table, per_row, *(given[key] for key in rest), subset=given["subset"]
    )._first_curve()
    grouping = Grouping.of(model._spec, column)
    place, name = _place_of(reference, grouping), grouping.name
    spec, notes = grouping.tested(parallel=null == "parallel")
    result = result_of(model, spec, "constant", settings)
    subject = f"the curves of {spec.dataset.y_name} against {spec.dataset.x_words}"
    if spec.family and not spec.family.is_linear and null == "parallel":
        null = f"parallel on the {spec.family.link.name} scale"
    own = {each.name: getattr(result, each.name) for each in fields(result)}
    own |= {
        "null_hypothesis": f"{subject} are {null} in the groups of {name}",
        "alternative_hypothesis": "they differ" + " in shape" * (null != "equal"),
        "pvalue_kind": "approximate",
        "_model_words": wording.model_words(spec),
        "_own_notes": (*result._own_notes, *notes),
    }
    return ComparisonResult(**own, _reference_code=place)
