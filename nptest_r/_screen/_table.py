"""From a table of responses to a table of results."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from .._checks import fixed_seed, require_choice, require_count
from .._compare import NULLS
from .._compare import TEST_OPTIONS as COMPARISON_OPTIONS
from .._errors import AccuracyWarning, InputError, warn
from .._input import columns as cols
from .._input.rows import Rows
from .._limits import batches
from .._models.plan import TEST_OPTIONS, split_options
from .._parallel import one_blas_thread, run_tasks
from ._chunk import screen_chunk
from ._plan import Job, default_chunk_size


def screen(
    Y: Any,
    x: Any,
    null: Any = "linear",
    *,
    by: Any = None,
    fdr: str = "bh",
    chunk_size: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Test each column of Y against the same x, as `SmoothingSpline.test` would.

    The complete columns share one decomposition of the design. Each pattern of missing values gets
    one of its own, in each chunk where it occurs.

    Parameters
    ----------
    Y : DataFrame, array or scipy sparse matrix
        A row for each x and a column for each response. A memmap is read, and a sparse Y made dense,
        one chunk at a time. Masked values are missing.
    x : array_like
    null
        As in `SmoothingSpline.test`. With `by`, "equal" or "parallel".
    by : array_like, optional
        Each row's condition. The conditions' curves are then compared, as by `compare_curves`.
    fdr : {"bh", "by"}
        Benjamini-Hochberg, or Benjamini-Yekutieli, which holds under any dependence.
    chunk_size : int, optional
        Columns in one task; by default about a million values, or fewer if the tests are slow.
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
    # A sparse matrix in DOK format is a dict, and would pass for a table.
    table: Any = cols.as_frame(Y, "Y") if cols.is_table(Y) and not issparse(Y) else Y
    table = table if hasattr(table, "shape") else cols.as_array(Y, "Y")
    if len(table.shape) != 2 or not table.shape[1] or np.ndim(x) and table.shape[0] != len(x):
        raise InputError(
            f"Y must have a row for each x and a column for each response; its shape is {table.shape}. "
            "If each response is a row, pass Y.T."
        )
    rows, count = table.shape
    model_options, test_options = split_options(options)
    test_options["rng"] = fixed_seed(test_options.get("rng", 0))
    if (by is None) == (isinstance(null, str) and null in NULLS):
        raise InputError(
            "To compare conditions, give both by= and the null 'equal' or 'parallel', as in "
            "screen(Y, x, 'equal', by=condition)."
        )
    if by is not None:
        for name in {*options} & {"errors", *TEST_OPTIONS} - {*COMPARISON_OPTIONS}:
            raise InputError(f"A comparison takes no option {name!r}.")
        by = Rows.shared_by({"Y": Y, "x": x, "by": by}, rows).column(by, "by")
    job = Job(x, cols.index_of(Y), null, model_options, test_options, by)
    with one_blas_thread():
        complete = job.prepare(np.zeros(rows, dtype=bool))

    table = table.tocsc() if issparse(table) else table  # the format whose columns slice quickly
    sliced = table.iloc if isinstance(table, pd.DataFrame) else table
    if chunk_size is None:
        chunk_size = default_chunk_size(complete.first, sliced, rows, count)
    chunks = batches(count, 1, require_count("chunk_size", chunk_size))
    tasks = ((job, complete, sliced[:, chunk].copy()) for chunk in chunks)
    parts = run_tasks(screen_chunk, tasks, len(chunks), n_jobs, progress)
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
    reject = adjusted <= complete.first.plain.settings.alpha
    columns = {"statistic": statistic, "pvalue": pvalue, "pvalue_fdr": adjusted, "reject": reject}
    columns |= {"h": h, "nobs": nobs.astype(int)}
    reasons = np.concatenate([reasons for _, reasons in parts])
    return pd.DataFrame(columns | {"reason": reasons}, getattr(table, "columns", None))
