"""Test many responses on one design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._checks import fixed_seed, require_choice, require_count
from ._core.response.family import Binomial
from ._errors import AccuracyWarning, InputError, warn
from ._input import columns as cols
from ._input.family import binomial_response
from ._limits import batches
from ._models.prepared import Prepared, split_options
from ._models.prepared_family import prepared_for
from ._models.spline import SmoothingSpline
from ._models.wording import is_sparse_count
from ._parallel import one_blas_thread, run_tasks
from ._types import Array

_CHUNK_VALUES = 1_000_000


@dataclass(frozen=True)
class _Job:
    x: Any
    index: pd.Index | None
    null: Any
    model_options: dict[str, Any]
    test_options: dict[str, Any]

    def prepare(self, missing: Array) -> Prepared:
        """The test for the columns that lack these rows."""
        placeholder: Any = np.where(missing, np.nan, 1.0)
        if self.index is not None:
            placeholder = pd.Series(placeholder, self.index)
        model = SmoothingSpline(placeholder, self.x, missing="drop", **self.model_options)
        return prepared_for(model._spec, self.null, model._settings(**self.test_options))


def _read_chunk(chunk: Any, binomial: bool) -> tuple[Array, Array, Array]:
    """Floats, each column's rounding unit, and the reason why a column cannot be read."""
    count = chunk.shape[1]
    reasons = np.full(count, "", dtype=object)
    dtypes = set(chunk.dtypes) if isinstance(chunk, pd.DataFrame) else {chunk.dtype}
    dtype = dtypes.pop()
    if not dtypes and isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values: Array = np.array(np.ma.filled(np.ma.asarray(chunk, dtype=float), np.nan), order="C")
        reasons[np.isinf(values).any(axis=0)] = "endog is infinite in some row."
        return values, np.full(count, cols.rounding_unit(pd.Series(dtype=dtype))), reasons
    values, rounding = np.full(chunk.shape, np.nan), np.zeros(count)
    for j, column in enumerate(cols.split_columns(chunk, "Y")):
        try:
            if binomial:
                column = pd.Series(binomial_response(column)[0])
            values[:, j], rounding[j] = cols.to_floats(column, "endog"), cols.rounding_unit(column)
        except InputError as error:
            reasons[j] = str(error)
    return values, rounding, reasons


def _test_group(prepared: Prepared, values: Array, rounding: Array) -> tuple[Array, Array]:
    """[column, (statistic, p-value, h, nobs, sparse)] and reasons, for columns that lack the same rows."""
    spec, kept = prepared.spec, prepared.spec.dataset.kept
    y = (values if kept is None else values[kept])[spec.used]
    numbers, (outcome, reasons) = np.full((y.shape[1], 5), np.nan), prepared.run_each(y, rounding)
    numbers[:, 3], numbers[:, 4] = len(y), spec.family is None and is_sparse_count(y)
    if outcome is not None:
        h = spec.smoother.bandwidth(outcome.at_best(outcome.lams))
        statistics = outcome.at_best(outcome.statistics)
        numbers[reasons == "", :3] = np.column_stack([statistics, outcome.pvalue, h])
    return numbers, reasons


def _test_chunk(job: _Job, complete: Prepared, chunk: Any) -> tuple[Array, Array]:
    values, rounding, reasons = _read_chunk(chunk, isinstance(complete.spec.family, Binomial))
    missing = np.isnan(values)
    numbers = np.full((values.shape[1], 5), np.nan)
    numbers[:, 3] = np.sum(~missing, axis=0)
    groups: dict[bytes, list[int]] = {}
    patterns = np.packbits(missing, axis=0).T
    for j in np.flatnonzero(reasons == "").tolist():
        groups.setdefault(patterns[j].tobytes(), []).append(j)
    for group in groups.values():
        absent = missing[:, group[0]]
        try:
            prepared = job.prepare(absent) if absent.any() else complete
            numbers[group], reasons[group] = _test_group(
                prepared, values[:, group], rounding[group]
            )
        except InputError as error:
            reasons[group] = str(error)
    return numbers, reasons


def screen(
    Y: Any,
    x: Any,
    null: Any = "linear",
    *,
    fdr: str = "bh",
    chunk_size: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Test each column of Y against the same x, as `SmoothingSpline.test` would.

    The design is decomposed once, and once more in each chunk for each pattern of missing values.

    Parameters
    ----------
    Y : DataFrame or array
        A row for each x and a column for each response. A memmap is read one chunk at a time.
    x : array_like
    null
        As in `SmoothingSpline.test`.
    fdr : {"bh", "by"}
        Benjamini-Hochberg, or Benjamini-Yekutieli, which holds under any dependence.
    chunk_size : int, optional
        Columns in one task; by default about a million values.
    n_jobs : int, optional
        For joblib. The result is the same for any number of jobs, on loky, threads or Dask.
    progress : bool
        Show a progress bar once the run has taken two seconds.
    **options
        Those of `SmoothingSpline` and of its `test`. For a matrix of counts pass `family`, and the log
        of each row's library size as `offset`. Simulated calibrations cannot give a p-value
        below 1 / (n_resamples + 1), which limits the adjustment; the default has no such floor.

    Returns
    -------
    DataFrame
        A row for each column of Y: `statistic`, `pvalue`, `pvalue_fdr`, `reject` (whether
        `pvalue_fdr` is at most alpha), `h`, `nobs`, and `reason`, which is empty unless the column
        could not be tested. Such columns are left out of the adjustment.

    Examples
    --------
    >>> import numpy as np
    >>> import nptest_r as npt
    >>> x = np.linspace(0, 1, 40)
    >>> Y = np.random.default_rng(0).normal(size=(40, 500))
    >>> Y[:, 7] += 4 * np.sin(9 * x)
    >>> npt.screen(Y, x).query("pvalue_fdr < 0.001").index.tolist()
    [7]
    """
    from scipy.stats import false_discovery_control  # slow to import

    require_choice("fdr", fdr, ("bh", "by"))
    if hasattr(Y, "toarray"):
        raise InputError("Y is sparse. Pass Y.toarray(), or a dense memmap.")
    table = cols.as_frame(Y, "Y") if cols.is_table(Y) else Y
    table = table if hasattr(table, "shape") else np.array(Y, dtype=object)
    if len(table.shape) != 2 or not table.shape[1] or np.ndim(x) and table.shape[0] != len(x):
        raise InputError(
            f"Y must have a row for each x and a column for each response; its shape is {table.shape}. "
            "If each response is a row, pass Y.T."
        )
    rows, count = table.shape
    model_options, test_options = split_options(options)
    test_options["rng"] = fixed_seed(test_options.get("rng", 0))
    job = _Job(x, cols.index_of(Y), null, model_options, test_options)
    with one_blas_thread():
        complete = job.prepare(np.zeros(rows, dtype=bool))

    size = _CHUNK_VALUES if chunk_size is None else rows * require_count("chunk_size", chunk_size)
    chunks = batches(count, rows, size)
    sliced = table.iloc if isinstance(table, pd.DataFrame) else table
    tasks = ((job, complete, sliced[:, chunk].copy()) for chunk in chunks)
    parts = run_tasks(_test_chunk, tasks, len(chunks), n_jobs, progress)
    statistic, pvalue, h, nobs, sparse = np.vstack([numbers for numbers, _ in parts]).T
    adjusted, tested = np.full(count, np.nan), ~np.isnan(pvalue)
    if sparse_columns := int(np.sum(sparse[tested])):
        warn(
            f"{sparse_columns:,} columns are counts that are mostly zero. Their p-values, which assume "
            "roughly Gaussian errors, may be far too small. Pass family='poisson' or 'binomial'.",
            AccuracyWarning,
        )
    if tested.any():
        adjusted[tested] = false_discovery_control(pvalue[tested], method=fdr)
    reject = adjusted <= complete.test.settings.alpha
    columns = {"statistic": statistic, "pvalue": pvalue, "pvalue_fdr": adjusted, "reject": reject}
    columns |= {"h": h, "nobs": nobs.astype(int)}
    reasons = np.concatenate([reasons for _, reasons in parts])
    return pd.DataFrame(columns | {"reason": reasons}, getattr(table, "columns", None))
